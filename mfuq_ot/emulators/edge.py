"""The guide's selector: the fit of one response that is most accurate near some thresholds.

It is not cross-fitted, since the runs that correct it are drawn after it is made.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array
from .._scipy import special
from .candidates import CHUNK, sign_of
from .coordinates import Coordinates
from .learners import LearningSetup
from .protocol import Fit, Learner, Score, Task
from .ridge_process import RidgeProcess
from .warps import Logarithm, Tamed, Warp

# Policy: the folds of a learner that has no formula for its left-out residuals.
FOLDS = 4
# Policy: the share of the runs that count as near a threshold.
NEAR_SHARE = 0.3
# Policy: a run more than this many usual distances from the threshold calls for a tamed scale.
OUTLYING = 4.0
# Policy: a factor on a local fit's error, since runs crowd at the edge and miss its other errors.
LOCAL_FIT_HANDICAP = 2.0
# Policy: the error that an exact fit is given, as a share of the response's standard deviation.
LEAST_SPREAD = 1e-7
# Policy: the number of runs whose residuals give the local error; fewer make it erratic.
ERROR_NEIGHBOURS = 5
# Policy: this share of the held-out variance remains beside a run, as noise would.
ERROR_AT_A_RUN = 0.15
# Policy: the variance grows by at most this factor far from all runs, or the search is lost there.
MOST_ERROR_GROWTH = 100.0


@dataclass(frozen=True, eq=False)
class EdgeRuns:
    """Runs: `inputs` ``(n, d)``, `values` ``(n,)``, and a cheap model's if it is to help."""

    inputs: Array
    values: Array
    thresholds: Array
    cheap: Array | None = None
    is_noisy: bool = False

    @cached_property
    def width(self) -> float:
        """The distance from a threshold within which a run counts as near it."""
        distances = np.abs(self.values[:, None] - self.thresholds).min(axis=1)
        return float(max(np.quantile(distances, NEAR_SHARE), 0.02 * distances.mean())) or 1.0

    def error(self, predicted: Array) -> float:
        """A mean squared error in which a run counts the less, the further it is from the edge."""
        seen, guessed = (
            np.arctan((values[:, None] - self.thresholds) / self.width)
            for values in (self.values, predicted)
        )
        return float(np.mean((seen - guessed) ** 2))


class _View:
    """The runs on one warp and one set of coordinates."""

    def __init__(self, runs: EdgeRuns, warp: Warp, coordinates: Coordinates) -> None:
        self.runs, self.warp, self._line = runs, warp, np.array([1.0, 0.0])
        if runs.cheap is not None:
            has_sign = isinstance(warp, Logarithm) and sign_of(runs.cheap) == warp.sign
            if not has_sign and np.ptp(runs.cheap) > 0:
                slope = np.cov(runs.cheap, runs.values)[0, 1] / runs.cheap.var(ddof=1)
                self._line = np.array([slope, np.mean(runs.values - slope * runs.cheap)])
            feature = warp(np.polyval(self._line, runs.cheap))
            self._centre, self._scale = feature.mean(), feature.std() or 1.0
        columns = self.columns(len(runs.values), runs.cheap)
        self.task = Task(
            inputs=runs.inputs,
            coordinates=coordinates,
            target=warp(runs.values),
            columns=columns,
            training=np.arange(len(runs.values)) % FOLDS != np.arange(-1, FOLDS)[:, None],
            uses=np.ones((1 + FOLDS, len(columns)), dtype=bool),
            at_edge=True,
        )

    def columns(self, rows: int, cheap: Array | None) -> Array:
        """A constant, and the cheap values on the scale of the target."""
        if self.runs.cheap is None or cheap is None:
            return np.ones((1, rows))
        feature = (self.warp(np.polyval(self._line, cheap)) - self._centre) / self._scale
        return np.array([np.ones(rows), feature])


@dataclass(frozen=True, eq=False)
class EdgeFit:
    """Predictions of the warped response, with their errors.

    `trend` takes the physical inputs and the standardised ones, and `metric` maps the latter.
    `held_out` has each run's prediction by a fit without it.
    """

    learner: str
    view: _View
    slopes: Array
    trend: Callable[[Array, Array], Array]
    held_out: Array
    metric: Array | None = None

    @property
    def warp(self) -> Warp:
        return self.view.warp

    @cached_property
    def error(self) -> float:
        """The held-out `EdgeRuns.error`, with a handicap if the fit resolves only the edge."""
        is_local = isinstance(self.warp, Tamed) or self.learner == RidgeProcess.name
        error = self.view.runs.error(self.warp.inverse(self.held_out))
        return error * (LOCAL_FIT_HANDICAP if is_local else 1.0)

    @property
    def held_out_spread(self) -> Array:
        """The error that each run's neighbours suggest for it."""
        return self._local.at_runs

    def __call__(self, inputs: Array, cheap: Array | None = None) -> tuple[Array, Array]:
        mean, spread = self.slopes @ self.view.columns(len(inputs), cheap), np.empty(len(inputs))
        for start in range(0, len(inputs), CHUNK):
            rows = slice(start, start + CHUNK)
            standardised = self.view.task.coordinates(inputs[rows])
            mean[rows] += self.trend(inputs[rows], standardised)
            spread[rows] = self._local(standardised)
        return mean, spread

    def spread(self, inputs: Array) -> Array:
        """The error alone, which needs no cheap values."""
        parts = np.array_split(inputs, -(-len(inputs) // CHUNK))
        return np.concatenate([self._local(self.view.task.coordinates(part)) for part in parts])

    @cached_property
    def _local(self) -> LocalError:
        task = self.view.task
        metric = np.eye(task.coordinates.dimension) if self.metric is None else self.metric
        least = LEAST_SPREAD * (task.target.std() or 1.0)
        residuals = task.target - self.held_out
        noise = self.view.runs.is_noisy * np.median(np.abs(residuals)) / special.ndtri(0.75)
        return LocalError(metric, task.standardised, residuals, least, noise)


def fit_edge(learners: LearningSetup, runs: EdgeRuns, *, is_thorough: bool = True) -> EdgeFit:
    """The best of the learners by held-out error. The costly ones need `is_thorough`."""
    views = _views(learners, runs)
    fits = [_edge_fit("a plane", view, _plane(view.task)) for view in views]
    if learners.can_learn and np.ptp(runs.values) > 0:
        for learner in learners.chosen(costly=False):
            for view in views:
                fits += _attempt(learner, [view], fits)
        if is_thorough:
            fits += _costly_fits(learners, views, fits)
    best = _best(fits)
    metrics = (fit.metric for fit in [best, *fits] if fit.metric is not None)
    return replace(best, metric=next(metrics, None))


def _views(learners: LearningSetup, runs: EdgeRuns) -> list[_View]:
    views, known = [_View(runs, Warp(), learners.plain)], np.r_[runs.values, runs.thresholds]
    if sign := sign_of(known):
        views.append(_View(runs, Logarithm(sign, np.abs(known).min() / 1e3), learners.logarithmic))
    if learners.has_skewed_inputs:
        views.append(_View(runs, Warp(), learners.logarithmic))
    centre = float(runs.thresholds.mean())
    width = max(2 * runs.width, np.ptp(runs.thresholds), np.median(np.abs(runs.values - centre)))
    if np.abs(runs.values - centre).max() > OUTLYING * width:
        views.append(_View(runs, Tamed(centre, width), views[-1].task.coordinates))
    return views


def _best(fits: list[EdgeFit]) -> EdgeFit:
    return min(fits, key=lambda fit: fit.error)


def _costly_fits(
    learners: LearningSetup, views: list[_View], quick: list[EdgeFit]
) -> list[EdgeFit]:
    """The costly learners' fits, and the mean of the first one's with its best quick rival.

    The first gets the best view so far and any tamed view, and the others get the one it prefers.
    """
    tamed = [view for view in views if isinstance(view.warp, Tamed)]
    promising, leader = list(dict.fromkeys([_best(quick).view, *tamed])), None
    fits: list[EdgeFit] = []
    for learner in learners.chosen(costly=True):
        fits += _attempt(learner, [leader.view] if leader else promising, quick + fits)
        if fits and leader is None:
            leader = _best(fits)
    if leader is None:
        return []
    rival = _best([fit for fit in quick if fit.view is leader.view])
    mean = replace(
        leader,
        learner=f"{leader.learner} and {rival.learner}",
        slopes=(leader.slopes + rival.slopes) / 2,
        trend=lambda *points: (leader.trend(*points) + rival.trend(*points)) / 2,
        held_out=(leader.held_out + rival.held_out) / 2,
    )
    return [*fits, mean]


def _attempt(learner: Learner, views: list[_View], fits: list[EdgeFit]) -> list[EdgeFit]:
    so_far = [Score(fit.learner, fit.error) for fit in fits]
    views = [view for view in views if learner.applies(view.task, so_far)]
    return [_edge_fit(learner.name, view, learner.fit(view.task)) for view in views]


def _edge_fit(name: str, view: _View, fit: Fit) -> EdgeFit:
    """The fit to all the rows, with held-out predictions from its formula or its other masks."""
    task = view.task

    def trend(inputs: Array, standardised: Array, mask: int = 0) -> Array:
        return fit.trends[mask](inputs.T if fit.is_physical else standardised)

    held_out = np.empty(len(task.target)) if fit.left_out is None else task.target - fit.left_out
    if fit.left_out is None:
        for mask, unseen in enumerate(~task.training[1:], start=1):
            held_out[unseen] = fit.slopes[mask] @ task.columns[:, unseen]
            held_out[unseen] += trend(task.inputs[unseen], task.standardised[:, unseen], mask)
    return EdgeFit(name, view, fit.slopes[0], trend, held_out, fit.metric)


def _plane(task: Task) -> Fit:
    """Least squares, with a small ridge so that it holds for more inputs than runs."""
    columns, centre = np.vstack([task.columns, task.standardised]), task.target.mean()
    ridge = 1e-9 if len(task.target) > 2 * len(columns) else 1.0
    solved = np.linalg.solve(columns @ columns.T + ridge * np.eye(len(columns)), columns)
    coefficients, leverage = solved @ (task.target - centre), (columns * solved).sum(axis=0)
    coefficients[0] += centre
    residuals = (task.target - coefficients @ columns) / np.maximum(1 - leverage, 1e-6)
    slopes, gradient = np.split(coefficients, [len(task.columns)])
    return Fit(slopes[None], [lambda points: gradient @ points], left_out=residuals)


class LocalError:
    """Any learner's error at a point, from the residuals of the runs near it and their distance.

    `metric` maps the `runs` ``(dimension, n)`` to coordinates whose distances matter to the fit.
    `at_runs` has the error that each run's neighbours alone suggest for it. No error is below the
    deviation of the `noise`, which a run nearby does not remove.
    """

    def __init__(
        self, metric: Array, runs: Array, residuals: Array, least: float, noise: float = 0.0
    ) -> None:
        self._noise = noise
        self._metric, places = metric, metric @ runs
        self._halves, self._places = (places**2).sum(axis=0) / 2, places
        distances = self._halves[:, None] + self._halves - places.T @ places
        np.fill_diagonal(distances, np.inf)
        count = min(ERROR_NEIGHBOURS, len(residuals) - 1)
        nearest = np.argsort(distances, axis=1, kind="stable")[:, :count]
        gaps, squares = np.maximum(distances.min(axis=1), 0.0), residuals**2 + least**2
        around = squares[nearest].mean(axis=1)
        self._variances = (count * around + squares) / (count + 1)
        self._gaps = (gaps[nearest].sum(axis=1) + gaps) / (count + 1) + 1e-3 * gaps.mean() + 1e-12
        self.at_runs = np.maximum(np.sqrt(around * _growth(gaps / self._gaps)), noise)

    def __call__(self, standardised: Array) -> Array:
        places = self._metric @ standardised
        closeness = places.T @ self._places
        closeness -= self._halves
        nearest = closeness.argmax(axis=1)
        gaps = (places**2).sum(axis=0) / 2 - closeness[np.arange(len(nearest)), nearest]
        variances = self._variances[nearest] * _growth(gaps / self._gaps[nearest])
        return np.maximum(np.sqrt(variances), self._noise)


def _growth(relative_gaps: Array) -> Array:
    """The factor on the variance, from the squared distance over the usual one between runs."""
    gaps = np.clip(relative_gaps, 0.0, MOST_ERROR_GROWTH)
    return np.asarray(ERROR_AT_A_RUN + (1 - ERROR_AT_A_RUN) * gaps)
