"""The moments of a single run's outputs, and the mean of any function of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, divide
from ...core.figure import Figure
from ...ladder.floors import beyond_runs, rounding_error, unseen_variance, with_borrowed_residuals
from ...ladder.rows import Rows
from ...ladder.sum import moment_of, stretched, telescoping_sum
from ...ladder.telescope import Telescope
from ...ladder.terms import Moment, Term
from ...ladder.trust import supporting_rows

# Calibration: the least standard error of a skewness or a kurtosis, which is that of rounding.
SHAPE_ERROR = 1e-9
# Limit: pairs of outputs times free rows, which bounds the time of a covariance.
PAIR_VALUES = 2**26


@dataclass(frozen=True)
class RunMoment(Moment):
    """A moment of one run's outputs, which for a noisy model hold its noise."""

    def of_runs(self, rows: Rows, replicas: Array) -> Array:
        return Term.of_runs(self, rows, replicas)


@dataclass(frozen=True)
class _Polynomial(Term):
    """A polynomial of each standardised output. `coefficients` has the highest power first."""

    centre: Array
    scale: Array
    coefficients: tuple[Array | float, ...]

    def __call__(self, rung: int, rows: Rows, values: Array) -> Array:
        standardised, terms = (values - self.centre) * self.scale, np.zeros(values.shape)
        for coefficient in self.coefficients:
            terms *= standardised
            terms += coefficient
        return terms


@dataclass(frozen=True)
class _Product(Term):
    """One standardised output times each of them, less `ratio` times the mean of their squares."""

    centre: Array
    scale: Array
    output: int
    ratio: Array | float

    def __call__(self, rung: int, rows: Rows, values: Array) -> Array:
        others = (values - self.centre) * self.scale
        column = others[:, self.output, None]
        return column * others - self.ratio / 2 * (column**2 + others**2)


def run_variance(telescope: Telescope, mean: Figure) -> Figure:
    # Deviations from the estimated mean fall short by the variance of that mean.
    variance = moment_of(telescope, RunMoment(mean.value, 2)).figure.plus(mean.variance)
    return stretched(replace(variance, value=np.maximum(variance.value, 0.0)))


def standardised_moment(telescope: Telescope, mean: Array, variance: Array, power: int) -> Figure:
    """The skewness or the kurtosis; NaN for a constant output.

    The error is that of the moment's influence, which allows for the estimated mean and variance.
    """
    scale = divide(1.0, np.sqrt(variance))

    def mean_of(*coefficients: Array | float) -> Figure:
        return telescoping_sum(telescope, _Polynomial(mean, scale, coefficients)).figure

    moment = skewness = mean_of(1, 0, 0, 0).value
    coefficients: tuple[Array | float, ...] = 1, -1.5 * moment, -3, 0.5 * moment
    if power == 4:
        moment = mean_of(1, 0, 0, 0, 0).value
        coefficients = 1, 0, -2 * moment, -4 * skewness, moment
    # The tails decide these two, far more than they do a variance.
    of_tails = beyond_runs(telescope, _Polynomial(mean, scale, coefficients))
    influence = mean_of(*coefficients).plus(variance=of_tails)
    undefined = np.where(variance > 0, 0.0, np.nan)
    figure = influence.plus(moment + undefined, undefined + SHAPE_ERROR**2)
    if power == 4:
        figure = replace(figure, value=np.maximum(figure.value, 1.0))
    return stretched(figure, least_size=1.0)


def covariances(telescope: Telescope, mean: Array, variance: Figure) -> tuple[Figure, Figure]:
    """The covariance and the correlation of the outputs, as ``(p, p)`` arrays.

    The correlation is positive semi-definite, and NaN for a constant output.
    """
    size, deviation = len(mean), np.sqrt(variance.value)
    telescope = telescope.thinned(PAIR_VALUES // size**2).of_outputs(slice(None))
    scale = divide(1.0, deviation)

    def means(ratios: Array) -> list[Array]:
        terms = (_Product(mean, scale, output, ratio) for output, ratio in enumerate(ratios))
        rows = (telescoping_sum(telescope, term).figure for term in terms)
        return [(matrix + matrix.T) / 2 for matrix in stacked_figures(rows, size)]

    products, of_products, degrees = means(np.zeros(size))
    first = np.clip(_with_unit_diagonal(products), -1, 1)
    step, of_step, degrees_of_step = means(first)
    sizes, axes = np.linalg.eigh(first + step)
    correlation = np.clip(_with_unit_diagonal(axes * np.maximum(sizes, 0) @ axes.T), -1, 1)

    units = np.outer(deviation, deviation)
    of_covariance = of_products * units**2
    np.fill_diagonal(of_covariance, variance.variance)
    np.fill_diagonal(degrees, variance.degrees_of_freedom)
    np.fill_diagonal(of_step, 0.0)
    undefined = np.where(units > 0, 0.0, np.nan)
    return (
        Figure(correlation * units, of_covariance, degrees),
        Figure(correlation + undefined, of_step + undefined, degrees_of_step),
    )


def stacked_figures(figures: Iterable[Figure], outputs: int) -> Array:
    """``(3, figures, outputs)``: their values, variances and degrees of freedom."""
    rows = [(figure.value, figure.variance, figure.degrees_of_freedom) for figure in figures]
    return np.reshape(rows, (-1, 3, outputs)).swapaxes(0, 1)


def _with_unit_diagonal(matrix: Array) -> Array:
    roots = np.sqrt(np.maximum(matrix.diagonal(), 0.0))
    scaled = divide((matrix + matrix.T) / 2, np.outer(roots, roots))
    np.fill_diagonal(scaled, 1.0)
    return scaled


@dataclass(frozen=True)
class FiniteFunction(Term):
    """A function that is finite on the fine runs, but need not be on their predictions.

    Where it is not, it is taken at the nearest outputs within the runs' `range`, or is `fallback`.
    It takes ``(n, p)`` outputs, and gives a new array ``(n, m)``.
    """

    function: Callable[[Array], Array]
    range: tuple[Array, Array]
    fallback: Array

    @classmethod
    def of(cls, function: Callable[[Array], Array], runs: Array) -> FiniteFunction:
        return cls(function, (runs.min(axis=0), runs.max(axis=0)), function(runs).mean(axis=0))

    def __call__(self, rung: int, rows: Rows, values: Array) -> Array:
        return self._of(values)

    def on_last_axis(self, values: Array) -> Array:
        """Its value at outputs of any shape, and NaN where they are."""
        ran = ~np.isnan(values[..., 0])
        terms = np.full((*ran.shape, len(self.fallback)), np.nan)
        terms[ran] = self._of(values[ran])
        return terms

    def _of(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            terms = self.function(values)
            undefined = ~np.isfinite(terms).all(axis=1)
            if undefined.any():
                again = self.function(np.clip(values[undefined], *self.range))
                again = np.where(np.isfinite(again), again, self.fallback)
                terms[undefined] = np.where(np.isfinite(terms[undefined]), terms[undefined], again)
        return terms


def expectation(telescope: Telescope, function: Callable[[Array], Array]) -> Figure:
    """`function` takes ``(n, p)`` outputs, and gives a new array ``(n, m)``."""
    term, seen = FiniteFunction.of(function, telescope.runs), function(telescope.runs)
    residuals = telescope.outputs - telescope.on_fine_rows[1]
    likely = term.on_last_axis(with_borrowed_residuals(telescope, residuals)[1])
    spread = np.maximum(seen.std(axis=0), likely.std(axis=0))
    # Where no run has left the flat part of the function, a few unseen rows may.
    supporting = supporting_rows(telescope.on_fine_rows, telescope.cheap_rows)
    elsewhere = (likely != seen[0]).mean(axis=0)
    is_doubted = (elsewhere * supporting < 1) & (np.ptp(seen, axis=0) == 0)
    unseen = is_doubted * divide(((likely - seen[0]) ** 2).mean(axis=0), elsewhere)
    floor = unseen_variance(telescope) * (unseen + telescope.is_copied * spread**2)
    floor += rounding_error(term.fallback, spread) ** 2
    return telescoping_sum(telescope, term).figure.plus(0.0, floor)
