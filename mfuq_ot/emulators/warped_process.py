"""A Gaussian process that learns the coordinates in which the response is simplest.

It bends each input, stretches one end of the output, and measures distance with a metric that
favours a few oblique directions. Otherwise its covariance is that of `gaussian_process`, from
whose fit the search starts. There are too many hyperparameters for a gradient search, so it takes
Newton steps with the average information ``(K_i w)' K^-1 (K_j w) / 2``, where ``w = K^-1 y``.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._arrays import Array
from .gaussian_process import (
    SLOPE_VARIANCE,
    VARIANCE_BOUNDS,
    Covariance,
    Posterior,
    Process,
    rational_quadratic,
)
from .lengths_process import LENGTH_SPREAD, LengthsProcess
from .process_fits import fitted_rows, tuned, tuning_rows
from .protocol import Fit, Score, Task
from .warps import Stretched, bend

# Policy: a fit that leaves less than this share of the variance is not worth a search's time.
WARPED_SHARE = 1e-7
# Policy: on fewer rows, in all or for each input, warps fit the rows and lose to plain lengths.
FEWEST_WARPED_ROWS = 32
WARPED_ROWS_PER_INPUT = 4
# Limit: the most inputs, which bounds the time of a Newton step.
MOST_WARPED_INPUTS = 24
# Policy: the oblique directions in a metric. Six predict no better, in more time.
OBLIQUE_DIRECTIONS = 3
# Policy: first weights of the main direction and of all others, which start near the plain fit.
FIRST_OBLIQUE_WEIGHT = 0.6
FIRST_OTHER_WEIGHT = 0.75
# Policy: the prior variance of the oblique directions' entries, and of the others' log weight.
METRIC_VARIANCE = 2.0
# Policy: the prior variance of a bend. A usual one triples the slope from end to end of an input.
BEND_VARIANCE = 0.1
# Policy: the prior variance of the logarithm of the slopes' ratio at the two ends of an output.
STRETCH_VARIANCE = 4.0
# Limit: the Newton steps of one search. Twice as many predict no better.
MOST_NEWTON_STEPS = 25
# Policy: a search ends after two steps that gain less log posterior, or once it needs more damping.
SETTLED_LOSS = 1.0
LARGEST_DAMPING = 1e4
# Policy: the step of the forward differences that differentiate the two warps.
STEP = 1e-5

LENGTHS = LengthsProcess()


class WarpedProcess:
    """A `Learner`. Its many hyperparameters are never tuned on a row that they are to predict."""

    name = "Gaussian process in learned coordinates"
    is_costly = True

    def applies(self, task: Task, so_far: Sequence[Score]) -> bool:
        if task.at_edge or len(task.joint) > MOST_WARPED_INPUTS:
            return False
        fewest = max(FEWEST_WARPED_ROWS, WARPED_ROWS_PER_INPUT * len(task.joint))
        has_rows = min(map(len, tuning_rows(task))) >= fewest
        return has_rows and min(score.error for score in so_far) > WARPED_SHARE

    def fit(self, task: Task) -> Fit:
        joint, target, trends, searches = task.joint, task.target, [], {}
        cheaper, starts = len(joint) - task.coordinates.dimension, tuned(task, LENGTHS, joint)
        for rows, tuning, start in zip(fitted_rows(task), tuning_rows(task), starts):
            if (key := tuning.tobytes()) not in searches:
                posterior = WarpedPosterior(joint[:, tuning], target[tuning], cheaper)
                searches[key] = posterior.span, posterior.tune(start)
            span, parameters = searches[key]
            posterior = WarpedPosterior(joint[:, rows], target[rows], cheaper, span)
            trends.append(_Trial(posterior, parameters).prediction())
        # The slopes act on the warped scale, so they are part of each trend.
        return Fit(np.zeros(task.uses.shape), trends, is_joint=True)


@dataclass(frozen=True)
class WarpedTrend:
    """The prediction from standardised inputs, whose last rows are the cheaper outputs."""

    bends: Array
    process: Process
    slopes: Array
    output: Stretched

    def __call__(self, standardised: Array) -> Array:
        cheaper = standardised[len(standardised) + 1 - len(self.slopes) :]
        trend = self.slopes[0] + self.slopes[1:] @ cheaper
        return self.output.inverse(trend + self.process(bend(standardised, self.bends)))


class WarpedPosterior:
    """The rows that teach a process, and the prior on its hyperparameters.

    These are, in order: the logarithms of the lengths, the bends, the oblique directions, the
    logarithm of the weight of all other directions, the stretch, and the logarithms of the four
    parts' variances.

    The last `cheaper` of the inputs ``(dimension, n)`` are cheaper outputs, each with a slope.
    `span` gives the range of the output to which a stretch refers, by default the target's.
    """

    def __init__(
        self, standardised: Array, target: Array, cheaper: int, span: Stretched | None = None
    ) -> None:
        d = len(standardised)
        self.inputs, self.target, self.dimension = standardised, target, d
        self.span = span or Stretched(target.min(), np.ptp(target) or 1.0, 0.0)
        self.forced = np.vstack([np.ones(len(target)), standardised[d - cheaper :]])
        self.regression = np.linalg.pinv(self.forced.T, rcond=1e-10)
        self.fixed = SLOPE_VARIANCE * self.forced.T @ self.forced
        self.rank = min(OBLIQUE_DIRECTIONS, d)
        variances = [np.inf, BEND_VARIANCE, METRIC_VARIANCE, STRETCH_VARIANCE, np.inf]
        self.precision = 1 / np.repeat(variances, [d, d, self.rank * d + 1, 1, 4])

    def tune(self, of_lengths: Array) -> Array:
        """The hyperparameters of highest posterior density, from those of a `LengthsProcess`."""
        d = self.dimension
        # Stretching a value that several rows share would raise the density without limit.
        stretch = 5.0 if len(np.unique(self.target)) == len(self.target) else 0.0
        kinds = [LENGTHS.bounds, (-1.5, 1.5), (-20.0, 20.0), (-6.0, 1.0), (-stretch, stretch)]
        bounds = np.vstack([np.repeat(kinds, [d, d, self.rank * d, 1, 1], axis=0), VARIANCE_BOUNDS])
        return descend(partial(_Trial, self), self.start(of_lengths), *bounds.T).parameters

    def start(self, of_lengths: Array) -> Array:
        """A start without warps, along the directions in which the fit of lengths changes most."""
        d = self.dimension
        process = Posterior(self.inputs, self.target, self.forced, LENGTHS).mean(of_lengths)[1]
        places = process.centres
        pull = rational_quadratic(places, places) ** 2 * process.weights
        slopes = places @ pull.T - places * pull.sum(axis=1)
        directions, sizes, _ = np.linalg.svd(slopes, full_matrices=False)
        directions *= FIRST_OBLIQUE_WEIGHT * np.sqrt(sizes / (sizes[0] or 1.0))
        metric = np.r_[directions.T[: self.rank].ravel(), np.log(FIRST_OTHER_WEIGHT)]
        return np.r_[of_lengths[:d], np.zeros(d), metric, 0.0, of_lengths[d:]]

    def residuals(self, stretch: float) -> tuple[Array, float, float]:
        """What the slopes leave of the warped target, in units of its scale.

        The scale follows, and then the logarithm of the whole map's Jacobian.
        """
        warp = replace(self.span, stretch=stretch)
        warped = warp(self.target)
        left = warped - self.regression @ warped @ self.forced
        scale = np.sqrt(left @ left / len(left)) or 1.0
        return left / scale, scale, warp.log_slopes(warped).sum() - len(left) * np.log(scale)


class _Trial:
    """Minus the logarithm of the posterior density at one set of hyperparameters."""

    def __init__(self, posterior: WarpedPosterior, parameters: Array) -> None:
        self.posterior, self.parameters, d = posterior, parameters, posterior.dimension
        self.lengths, self.bends = parameters[:d], parameters[d : 2 * d]
        others, self.stretch = np.exp(parameters[-6]), parameters[-5]
        self.variances = np.exp(parameters[-4:])
        directions = np.vstack([parameters[2 * d : -6].reshape(-1, d), others * np.eye(d)])
        self.matrix = directions * np.exp(-self.lengths)
        self.bent = bend(posterior.inputs, self.bends)
        _, linear, quadratic, _ = np.sqrt(self.variances / d)
        self.terms = np.vstack([linear * self.bent, quadratic * (self.bent**2 - 1)])
        parts = posterior.fixed, self.terms.T @ self.terms
        self.covariance = Covariance(self.matrix @ self.bent, self.variances, parts)
        self.places, self.kernel = self.covariance.places, self.covariance.kernel
        self.target, self.scale, self.jacobian = posterior.residuals(self.stretch)
        self.weights = self.covariance.solve(self.target)
        prior = LENGTHS.prior(self.lengths)[0] + posterior.precision @ parameters**2 / 2
        misfit = self.target @ self.weights / 2 + self.covariance.half_log_determinant
        self.loss = float(misfit + prior - self.jacobian)

    def derivatives(self) -> tuple[Array, Array]:
        """The gradient, and a positive semidefinite stand-in for the Hessian."""
        posterior, weights, d = self.posterior, self.weights, self.posterior.dimension
        inverse_factor = self.covariance.whitener()
        # The derivative of twice the loss with respect to the covariance matrix.
        derivative = inverse_factor.T @ inverse_factor
        derivative -= weights[:, None] * weights
        of_bends = (bend(posterior.inputs, self.bends + STEP) - self.bent) / STEP
        gradient, changes = self._of_distances(derivative, of_bends)

        signal, linear, quadratic, nugget = self.variances
        pushed, loads = self.terms @ derivative, self.terms @ weights
        moved = np.vstack(
            [np.sqrt(linear / d) * of_bends, np.sqrt(quadratic / d) * 2 * self.bent * of_bends]
        )
        gradient[d : 2 * d] += (pushed * moved).reshape(2, d, -1).sum(axis=(0, 2))
        of_terms = moved * loads[:, None] + self.terms * (moved @ weights)[:, None]
        changes[d : 2 * d] += of_terms[:d] + of_terms[d:]

        target, _, jacobian = posterior.residuals(self.stretch + STEP)
        of_target = (target - self.target) / STEP
        of_stretch = weights @ of_target - (jacobian - self.jacobian) / STEP
        traces = (pushed * self.terms).reshape(2, -1).sum(axis=1)
        traces = signal * np.vdot(derivative, self.kernel), *traces, nugget * derivative.trace()
        gradient = np.concatenate([gradient, [of_stretch], np.array(traces) / 2])
        of_parts = loads[:d] @ self.terms[:d], loads[d:] @ self.terms[d:]
        of_variances = signal * weights @ self.kernel, *of_parts, nugget * weights
        changes = np.vstack([changes, -np.sqrt(2) * of_target, *of_variances])

        whitened = changes @ inverse_factor.T
        curvature = whitened @ whitened.T / 2 + np.diag(posterior.precision)
        gradient += posterior.precision * self.parameters
        gradient[:d] += LENGTHS.prior(self.lengths)[1]
        curvature[:d, :d] += (np.eye(d) - 1 / d) / LENGTH_SPREAD
        return gradient, curvature

    def _of_distances(self, derivative: Array, of_bends: Array) -> tuple[Array, Array]:
        """The gradient, and each ``K_i w``, for the hyperparameters that move the kernel.

        Each changes half the squared distance of rows j and k by ``(p_j - p_k) (q_j - q_k)``, or
        by a sum of such products. So all follow from a few matrix products.
        """
        rank, d, weights = self.posterior.rank, self.posterior.dimension, self.weights
        pulled, others = self.matrix.T @ self.places, self.places[rank:]
        scaled = self.bent * np.exp(-self.lengths)[:, None]
        p = np.vstack([pulled, pulled, np.repeat(self.places[:rank], d, axis=0), others])
        q = np.vstack([-self.bent, of_bends, np.tile(scaled, (rank, 1)), others])
        slope, products = -self.variances[0] * self.kernel**2, p * q
        weighted = slope * derivative
        gradient = products @ weighted.sum(axis=0) - np.einsum("in,in->i", p @ weighted, q)
        slope *= weights[:, None]
        changes = (
            products * slope.sum(axis=0) + products @ slope - p * (q @ slope) - q * (p @ slope)
        )
        changes = np.vstack([changes[:-d], changes[-d:].sum(axis=0)])
        return np.add.reduceat(gradient, np.arange(len(changes))), changes

    def prediction(self) -> WarpedTrend:
        posterior = self.posterior
        warp, weights = replace(posterior.span, stretch=self.stretch), self.scale * self.weights
        matrix = np.linalg.qr(self.matrix)[1]  # the same distances from fewer rows
        process = Process(matrix, self.bent, self.variances, weights)
        slopes = posterior.regression @ warp(posterior.target)
        slopes += SLOPE_VARIANCE * posterior.forced @ weights
        return WarpedTrend(self.bends, process, slopes, warp)


def descend(attempt: Callable[[Array], _Trial], start: Array, low: Array, high: Array) -> _Trial:
    """The best trial that Levenberg and Marquardt's steps reach from `start`, within bounds."""
    best, damping, settled = attempt(np.clip(start, low, high)), 3.0, 0
    for _ in range(MOST_NEWTON_STEPS):
        gradient, curvature = best.derivatives()
        at = best.parameters
        free = np.flatnonzero(np.where(gradient > 0, at > low, at < high))
        curvature, step = curvature[np.ix_(free, free)], np.zeros(len(at))
        while True:
            step[free] = np.linalg.solve(curvature + damping * np.eye(len(free)), -gradient[free])
            trial = attempt(np.clip(at + step, low, high))
            if trial.loss < best.loss:
                break
            damping *= 5
            if damping > LARGEST_DAMPING:
                return best
        gain, best = best.loss - trial.loss, trial
        damping *= 0.4 if gain > -0.3 * (gradient @ step) else 1.5
        settled = settled + 1 if gain < SETTLED_LOSS else 0
        if settled == 2:
            break
    return best
