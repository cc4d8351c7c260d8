"""A fit of one response that is chosen for its accuracy near some thresholds, with a local error.

It is not cross-fitted, since the runs that correct it are drawn after it is made.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array
from .candidates import CHUNK, GAUSSIAN_PROCESS, POLYNOMIALS, REGRESSOR, RIDGE, sign_of
from .coordinates import Coordinates
from .gaussian_process import fit_process, left_out_residuals, tune
from .geometry import Geometry, Lengths, Ridge
from .learners import MOST_PROCESS_INPUTS, SKEWED, Learners
from .local_error import LocalError
from .polynomials import fit_expansions
from .regressor import fit_regressor
from .warps import Logarithm, Tamed, Warp

EDGE_TUNING_ROWS = 160  # set a process's hyperparameters, whose time is cubic in them
OUTLYING = 4.0  # usual distances from the threshold; a run further off calls for a tamed scale
LOCAL_FIT_HANDICAP = 2.0  # held-out runs crowd at the edge, and miss such a fit's errors elsewhere
EXACT_EDGE = 1e-7  # polynomials with this held-out error leave a Gaussian process nothing to add
RIDGE_EDGE = 1e-3  # a response that others fit this well has no sharp ridge
LEAST_SPREAD = 1e-7  # of a response's deviation: the error of a fit that is exact

PLANE = "a plane"
FOLDS = 4  # of the learners that have no formula for their left-out residuals


@dataclass(frozen=True, eq=False)
class EdgeRuns:
    """`inputs` ``(n, d)``, `values` ``(n,)``, and a cheap model's values there if it is to help."""

    inputs: Array
    values: Array
    thresholds: Array
    cheap: Array | None = None

    @cached_property
    def width(self) -> float:
        """The distance from a threshold within which a run counts as near it."""
        distances = np.abs(self.values[:, None] - self.thresholds).min(axis=1)
        return float(max(np.quantile(distances, 0.3), 0.02 * distances.mean())) or 1.0

    def error(self, predicted: Array) -> float:
        """A mean squared error in which a run counts the less, the further it is from the edge."""
        seen, guessed = (
            np.arctan((one[:, None] - self.thresholds) / self.width)
            for one in (self.values, predicted)
        )
        return float(np.mean((seen - guessed) ** 2))

    @cached_property
    def training(self) -> Array:
        """``(1 + FOLDS, n)``: all the rows, and then those outside each fold."""
        return np.arange(len(self.values)) % FOLDS != np.arange(-1, FOLDS)[:, None]


class _View:
    """The runs on one warp and one set of coordinates."""

    def __init__(self, runs: EdgeRuns, warp: Warp, coordinates: Coordinates) -> None:
        self.runs, self.warp, self.coordinates = runs, warp, coordinates
        self.standardised, self.target = coordinates(runs.inputs), warp(runs.values)
        self._line = np.array([1.0, 0.0])
        if runs.cheap is not None:
            has_sign = isinstance(warp, Logarithm) and sign_of(runs.cheap) == warp.sign
            if not has_sign and np.ptp(runs.cheap) > 0:
                slope = np.cov(runs.cheap, runs.values)[0, 1] / runs.cheap.var(ddof=1)
                self._line = np.array([slope, np.mean(runs.values - slope * runs.cheap)])
            feature = warp(np.polyval(self._line, runs.cheap))
            self._centre, self._scale = feature.mean(), feature.std() or 1.0
        self.forced = self.columns(len(self.target), runs.cheap)

    def columns(self, rows: int, cheap: Array | None) -> Array:
        """A constant, and the cheap values on the scale of the target."""
        if self.runs.cheap is None or cheap is None:
            return np.ones((1, rows))
        feature = (self.warp(np.polyval(self._line, cheap)) - self._centre) / self._scale
        return np.array([np.ones(rows), feature])


@dataclass(frozen=True, eq=False)
class _Fit:
    """`trend` takes the physical inputs and the standardised ones, and `metric` maps the latter."""

    learner: str
    view: _View
    slopes: Array
    trend: Callable[[Array, Array], Array]
    held_out: Array
    metric: Array | None = None

    @cached_property
    def error(self) -> float:
        """A fit that only resolves the edge must be clearly better there, to be preferred."""
        is_local = isinstance(self.view.warp, Tamed) or self.learner == RIDGE
        error = self.view.runs.error(self.view.warp.inverse(self.held_out))
        return error * (LOCAL_FIT_HANDICAP if is_local else 1.0)


class EdgeFit:
    """Predictions of the warped response, with their errors.

    Attributes
    ----------
    learner : str
    warp : Warp
    error : float
        `EdgeRuns.error` of the held-out predictions.
    held_out, held_out_spread : (n,) arrays
        Each run's prediction by a fit without it, and the error that its neighbours suggest.
    """

    def __init__(self, fit: _Fit, metric: Array) -> None:
        self._fit, self._metric, view = fit, metric, fit.view
        self.learner, self.warp, self.error = fit.learner, view.warp, fit.error
        least = LEAST_SPREAD * (view.target.std() or 1.0)
        self._local = LocalError(metric @ view.standardised, view.target - fit.held_out, least)
        self.held_out, self.held_out_spread = fit.held_out, self._local.at_runs

    def __call__(self, inputs: Array, cheap: Array | None = None) -> tuple[Array, Array]:
        fit, spread = self._fit, np.empty(len(inputs))
        mean = fit.slopes @ fit.view.columns(len(inputs), cheap)
        for start in range(0, len(inputs), CHUNK):
            rows = slice(start, start + CHUNK)
            standardised = fit.view.coordinates(inputs[rows])
            mean[rows] += fit.trend(inputs[rows], standardised)
            spread[rows] = self._local(self._metric @ standardised)
        return mean, spread

    def spread(self, inputs: Array) -> Array:
        """The error alone, which needs no cheap values."""
        parts = np.array_split(inputs, -(-len(inputs) // CHUNK))
        places = (self._metric @ self._fit.view.coordinates(part) for part in parts)
        return np.concatenate([self._local(one) for one in places])


def fit_edge(learners: Learners, runs: EdgeRuns, *, is_thorough: bool = True) -> EdgeFit:
    """The best of the learners by held-out error. Gaussian processes need `is_thorough`."""
    views = _views(learners, runs)
    fits = [_plane(view) for view in views]
    if learners.emulator is not None and learners.plain.dimension and np.ptp(runs.values) > 0:
        if not isinstance(learners.emulator, str):
            fits.append(_regressor(learners, views[0]))
        else:
            fits += [_polynomials(view) for view in views]
            if is_thorough and learners.plain.dimension <= MOST_PROCESS_INPUTS:
                fits += _processes(fits)
    best = min(fits, key=lambda fit: fit.error)
    measured = (fit.metric for fit in [best, *fits] if fit.metric is not None)
    return EdgeFit(best, next(measured, np.eye(learners.plain.dimension)))


def _views(learners: Learners, runs: EdgeRuns) -> list[_View]:
    views, known = [_View(runs, Warp(), learners.plain)], np.r_[runs.values, runs.thresholds]
    if sign := sign_of(known):
        views.append(_View(runs, Logarithm(sign, np.abs(known).min() / 1e3), learners.logarithmic))
    if np.any(learners.plain.skewness[learners.logarithmic.logged] > SKEWED):
        views.append(_View(runs, Warp(), learners.logarithmic))
    centre = float(runs.thresholds.mean())
    width = max(2 * runs.width, np.ptp(runs.thresholds), np.median(np.abs(runs.values - centre)))
    if np.abs(runs.values - centre).max() > OUTLYING * width:
        views.append(_View(runs, Tamed(centre, width), views[-1].coordinates))
    return views


def _processes(fits: list[_Fit]) -> list[_Fit]:
    """Gaussian processes on the most promising views, and the mean of the best with its rival."""
    best = min(fits, key=lambda fit: fit.error)
    if best.error < EXACT_EDGE:
        return []
    dimension, last = len(best.view.standardised), fits[-1].view
    views = dict.fromkeys([best.view, *[last] * isinstance(last.warp, Tamed)])
    found = [_process(view, Lengths(dimension)) for view in views]
    process = min(found, key=lambda fit: fit.error)
    if dimension > 2 and min(best.error, process.error) > RIDGE_EDGE:
        found.append(_process(process.view, Ridge(dimension)))
    rival = min((fit for fit in fits if fit.view is process.view), key=lambda fit: fit.error)

    def trend(inputs: Array, standardised: Array) -> Array:
        return (process.trend(inputs, standardised) + rival.trend(inputs, standardised)) / 2

    slopes, held_out = (process.slopes + rival.slopes) / 2, (process.held_out + rival.held_out) / 2
    name = f"{process.learner} and {rival.learner}"
    return [*found, _Fit(name, process.view, slopes, trend, held_out, process.metric)]


def _process(view: _View, geometry: Geometry) -> _Fit:
    rows = np.linspace(0, len(view.target) - 1, EDGE_TUNING_ROWS).astype(int)
    rows = np.unique(rows)
    parameters = tune(view.standardised[:, rows], view.target[rows], view.forced[:, rows], geometry)
    arguments = view.standardised, view.target, view.forced, geometry, parameters
    slopes, process = fit_process(*arguments)
    learner = RIDGE if isinstance(geometry, Ridge) else GAUSSIAN_PROCESS
    held_out = view.target - left_out_residuals(*arguments)
    return _Fit(learner, view, slopes, lambda _, places: process(places), held_out, process.matrix)


def _polynomials(view: _View) -> _Fit:
    training = view.runs.training
    targets = np.broadcast_to(view.target - view.target.mean(), training.shape)
    forced = np.repeat(view.forced[None], len(training), axis=0)
    slopes, (whole, *folds) = fit_expansions(
        view.coordinates, view.standardised, targets, training, forced
    )
    slopes[:, 0] += view.target.mean()
    held_out = np.empty(len(view.target))
    for seen, own, expansion in zip(training[1:], slopes[1:], folds):
        held_out[~seen] = own @ view.forced[:, ~seen] + expansion(view.standardised[:, ~seen])
    return _Fit(POLYNOMIALS, view, slopes[0], lambda _, places: whole(places), held_out)


def _plane(view: _View) -> _Fit:
    """Least squares, with a small ridge so that it holds for more inputs than runs."""
    columns, centre = np.vstack([view.forced, view.standardised]), view.target.mean()
    ridge = 1e-9 if len(view.target) > 2 * len(columns) else 1.0
    solved = np.linalg.solve(columns @ columns.T + ridge * np.eye(len(columns)), columns)
    coefficients, leverage = solved @ (view.target - centre), (columns * solved).sum(axis=0)
    coefficients[0] += centre
    residuals = (view.target - coefficients @ columns) / np.maximum(1 - leverage, 1e-6)
    slopes, gradient = np.split(coefficients, [len(view.forced)])
    return _Fit(PLANE, view, slopes, lambda _, places: gradient @ places, view.target - residuals)


def _regressor(learners: Learners, view: _View) -> _Fit:
    """The user's regressor, fitted to what a regression on the cheap values leaves."""
    slopes, inputs = np.linalg.lstsq(view.forced.T, view.target)[0], view.runs.inputs
    held_out = slopes @ view.forced
    whole, *folds = (
        fit_regressor(
            learners.emulator, inputs[seen].T, (view.target - held_out)[seen], learners.seed
        )
        for seen in view.runs.training
    )
    for seen, fitted in zip(view.runs.training[1:], folds):
        held_out[~seen] += fitted(inputs[~seen].T)
    return _Fit(REGRESSOR, view, slopes, lambda points, _: whole(points.T), held_out)
