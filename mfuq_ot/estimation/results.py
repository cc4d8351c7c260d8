"""What an estimate returns."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._arrays import Array, divide
from .._json import Saved
from .._report import MAX_ROWS, Report, Table, to_precision
from ..allocation.plan import Plan
from ..errors import InputError
from ..models.runs import Runs


class Interval(NamedTuple):
    """The ends of confidence intervals, each in the shape of the estimate."""

    low: Array
    high: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Report, Saved):
    """Values with their error bars.

    Attributes
    ----------
    value, standard_error, degrees_of_freedom : arrays of one shape
    bounds : pair of floats
        The range of the true value, to which intervals are cut.
    """

    value: Array
    standard_error: Array
    degrees_of_freedom: Array
    bounds: tuple[float, float] = (-np.inf, np.inf)

    def confidence_interval(self, level: float = 0.95) -> Interval:
        """Student's interval for each value."""
        from scipy.special import stdtrit

        quantile = (1 + _checks.fraction("level", level)) / 2
        reach = stdtrit(np.minimum(self.degrees_of_freedom, 1e12), quantile) * self.standard_error
        return Interval(
            np.clip(self.value - reach, *self.bounds), np.clip(self.value + reach, *self.bounds)
        )

    def _cells(self) -> list[list[str]]:
        """For each value in turn: itself, its standard error and its interval, as text."""
        arrays = (self.value, self.standard_error, *self.confidence_interval())
        return [
            [
                to_precision(value, error),
                f"{error:.2g}",
                f"[{to_precision(low, error)}, {to_precision(high, error)}]",
            ]
            for value, error, low, high in zip(*(one.ravel()[:MAX_ROWS].tolist() for one in arrays))
        ]

    def _table(self, label: str, names: Any) -> list[str | Table]:
        rows = [[name, *cells] for name, cells in zip(names, self._cells())]
        more = (
            [f"... and {self.value.size - MAX_ROWS:,} more."] if self.value.size > MAX_ROWS else []
        )
        return [Table([label, "value", "standard error", "95% interval"], rows), *more]

    def _parts(self) -> list[str | Table]:
        return self._table("", (", ".join(map(str, i)) for i in np.ndindex(self.value.shape)))


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseReport(Saved):
    """The noise, and what it costs (Reuter et al., Theorem 1).

    The variance of the estimate is that of noise-free Monte Carlo on the same fine rows, times
    ``noise_free + fine_loss + cheap_loss``.

    Attributes
    ----------
    variance : (outputs, models) array
        Each model's variance between replicas.
    noise_free, fine_loss, cheap_loss : (outputs,) arrays
    """

    variance: Array
    noise_free: Array
    fine_loss: Array
    cheap_loss: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Account(Report, Saved):
    """What a study ran and spent. The fields are described in `Result`."""

    statistic: str
    cost: float
    evaluations: Array
    speedup: float
    plan: Plan
    stop_reason: str
    trusted: bool
    costs: Array
    costs_measured: bool
    reused: Array
    correlations: Array
    failures: Array
    dropped_rows: int
    noise: NoiseReport | None
    model_names: tuple[str, ...]
    model_notes: tuple[str, ...]
    output_names: tuple[str, ...]
    output_shape: tuple[int, ...]
    notes: tuple[str, ...]

    def _account(self) -> list[str | Table]:
        spent = (self.evaluations - self.reused) * np.nan_to_num(self.costs)
        correlations = np.take_along_axis(
            self.correlations, np.abs(self.correlations).argmin(axis=0)[None], 0
        )[0]
        rows = [
            [
                name,
                f"{self.evaluations[i]:,}",
                f"{self.reused[i]:,}" if self.reused.any() else "",
                f"{self.failures[i]:,}" if self.failures.any() else "",
                str(self.plan.replicas[i]) if self.noise else "",
                f"{np.sqrt(self.noise.variance[:, i].max()):.3g}" if self.noise else "",
                f"{self.costs[i]:.3g}",
                f"{divide(spent[i], self.cost):.1%}",
                f"{correlations[i]:.6f}" if i and np.isfinite(correlations[i]) else "",
                self.model_notes[i],
            ]
            for i, name in enumerate(self.model_names)
        ]
        header = [
            "model",
            "runs",
            "given",
            "failed",
            "replicas",
            "noise",
            "cost of a run",
            "share",
            "correlation",
            "note",
        ]
        stop = {
            "running": "The study is not finished.",
            "pilot": "Only the pilot was run.",
        }.get(self.stop_reason, f"Stopped by: {self.stop_reason}.")
        summary = (
            f"Cost {self.cost:.4g}{' s' if self.costs_measured else ''}. "
            f"Speedup {self.speedup:.3g}: "
            f"Monte Carlo needs that many times the cost for this error. {stop}"
        )
        return [Table(header, rows), summary, *self._noise_note(), *self.notes]

    def _noise_note(self) -> list[str]:
        if self.noise is None:
            return []
        parts = np.stack([self.noise.noise_free, self.noise.fine_loss, self.noise.cheap_loss])
        _, fine, cheap = divide(parts, parts.sum(axis=0)).mean(axis=1)
        return [
            f"Of the variance, the fine model's noise makes {fine:.0%} "
            f"and the cheap ones' {cheap:.0%}."
        ]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Refinement(Saved):
    """How `estimate_refined` split its error.

    Attributes
    ----------
    level : int
        The finest level used.
    bias, sampling_error, total_error : (outputs,) arrays
        The estimated discretisation bias, the standard error, and the root of their squares'
        sum. For a field, one value each, in the norm.
    rate : (outputs,) array
        The factor by which the bias falls from one level to the next.
    met : bool
        Whether the total error is within the target.
    """

    level: int
    bias: Array
    sampling_error: Array
    total_error: Array
    rate: Array
    met: bool


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Estimate, Account):
    """An estimate of a mean, a variance or a probability, and how it was reached.

    Attributes
    ----------
    value, standard_error : (outputs,) arrays
        Outputs of several axes are flattened; `output_shape` is their shape.
    cost : float
        Of all runs, the pilot's and failed ones included, and given ones not.
    evaluations, reused, failures : (models,) arrays
        The runs of each model, those among them that were given, and those that failed.
    speedup : float
        The cost at which Monte Carlo would reach the same error, over the cost of all runs.
    plan : Plan
        The groups, rows and average weights that were used.
    stop_reason : str
        ``"budget"``, ``"tolerance"``, ``"max_evaluations"``, ``"pilot"`` or ``"running"``.
    trusted : bool
        Whether the error bar rests on 30 fine rows or more, or on a known covariance.
    costs : (models,) array
        Of one run, given or measured.
    covariance : (outputs, models, models) array
        Of the statistic's terms, without noise.
    correlations : (outputs, models) array
        Of those terms with the fine model's.
    mean, variance : Estimate or None
        From the same runs, where the statistic has them; the mean of a field has both.
    norm_error : float or None
        For a field, the root mean squared error in its norm.
    noise : NoiseReport or None
    refinement : Refinement or None
    dropped_rows : int
    model_notes, notes : tuples of str
        Why a model went unused, and anything else that the reader should know.
    """

    covariance: Array
    known_means: tuple[int, ...]
    mean: Estimate | None = None
    variance: Estimate | None = None
    norm_error: float | None = None
    refinement: Refinement | None = None
    _mesh: Any = field(default=None)
    _pilot: Runs | None = field(default=None)

    @property
    def standard_deviation(self) -> Estimate:
        """The root of the variance, with its error to first order."""
        if self.variance is None:
            raise InputError(
                f"A result of the {self.statistic} holds no variance. Use estimate_variance."
            )
        root, error = np.sqrt(np.maximum(self.variance.value, 0.0)), self.variance.standard_error
        return Estimate(
            value=root,
            standard_error=np.minimum(divide(error, 2 * root, np.inf), np.sqrt(error)),
            degrees_of_freedom=self.variance.degrees_of_freedom,
            bounds=(0.0, np.inf),
        )

    def to_field(self, values: Array | None = None, mesh: Any = None) -> Any:
        """An ``ot.Field`` of `values`, by default `value`, on `mesh`, by default the fine
        model's.
        """
        import openturns as ot

        mesh = self._mesh if mesh is None else mesh
        values = np.array(self.value if values is None else values, dtype=float)
        if mesh is None or values.size % mesh.getVerticesNumber():
            raise InputError(f"There is no mesh that fits {values.size} values. Pass mesh=.")
        return ot.Field(mesh, ot.Sample(values.reshape(mesh.getVerticesNumber(), -1)))

    def _pilot_runs(self) -> Runs:
        if self._pilot is None:
            raise InputError("This result holds no pilot. Pass the result of run_pilot, or Runs.")
        return self._pilot

    def _planning_options(self) -> dict[str, Any]:
        return {"known_means": self.known_means} | (
            {"noise": self.noise.variance} if self.noise else {}
        )

    def _parts(self) -> list[str | Table]:
        title = f"{self.statistic.capitalize()} of {self.model_names[0]}, by {self.plan.method}"
        if self.norm_error is None:
            parts = self._table("output", self.output_names)
        else:
            parts = [
                f"A field of {self.value.size:,} values from {self.value.min():.4g} to "
                f"{self.value.max():.4g}. Error in the norm "
                f"{self.norm_error:.3g}; largest standard "
                f"error at a node {self.standard_error.max():.3g}."
            ]
        if self.refinement is not None:
            split = self.refinement
            parts.append(
                f"Finest level {split.level}: bias {split.bias.max():.2g}, sampling error "
                f"{split.sampling_error.max():.2g}, total error {split.total_error.max():.2g}. "
                "Intervals cover the sampling error only."
            )
        return [title, *parts, *self._account()]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SobolResult(Account):
    """Sobol' indices, which are not clipped to [0, 1].

    It also has the `cost`, `evaluations`, `plan` and the other accounts of a `Result`.

    Attributes
    ----------
    first_order, total_order : Estimate
        ``(outputs, inputs)``, or groups of inputs. A field has one row: its aggregated indices.
    second_order : Estimate or None
        ``(outputs, inputs, inputs)``, symmetric, with a zero diagonal.
    aggregated_first_order, aggregated_total_order, aggregated_second_order : Estimate
        Partial variances summed over the outputs, over the summed variance.
    mean, variance : Estimate
        ``(outputs,)``, from the same runs.
    input_names : tuple of str
    """

    first_order: Estimate
    total_order: Estimate
    aggregated_first_order: Estimate
    aggregated_total_order: Estimate
    mean: Estimate
    variance: Estimate
    input_names: tuple[str, ...]
    second_order: Estimate | None = None
    aggregated_second_order: Estimate | None = None

    def _parts(self) -> list[str | Table]:
        parts: list[str | Table] = [
            f"Sobol' indices of {self.model_names[0]}, by {self.plan.method}"
        ]
        orders = self.first_order, self.total_order, self.second_order
        outputs = len(self.first_order.value)
        for output in range(outputs if outputs <= 6 else 0):
            label = (
                self.output_names[output] if outputs == len(self.output_names) else "Over the field"
            )
            parts += self._section(label, *(one and _part(one, output) for one in orders))
        if outputs > 1:
            aggregated = self.aggregated_first_order, self.aggregated_total_order
            parts += self._section("All outputs", *aggregated, self.aggregated_second_order)
        return [*parts, *self._account()]

    def _section(
        self, label: str, first: Any, total: Any, second: Estimate | None
    ) -> list[str | Table]:
        names = self.input_names
        rows = [
            [name, *one, *other] for name, one, other in zip(names, _marked(first), _marked(total))
        ]
        tables = [Table([label, "first order", "95% interval", "total", "95% interval"], rows)]
        if second is not None and len(names) > 1:
            pairs = np.triu_indices(len(names), 1)
            rows = [
                [f"{names[i]}, {names[j]}", *one]
                for i, j, one in zip(*pairs, _marked(_part(second, pairs)))
            ]
            tables.append(Table(["pair", "second order", "95% interval"], rows))
        notes = []
        if len(names) > MAX_ROWS:
            notes.append(f"Only the first {MAX_ROWS} inputs are shown.")
        if any(cell.endswith("*") for table in tables for row in table.rows for cell in row[1:]):
            notes.append("* cannot be told from zero.")
        for order, estimate in (("first-order", first), ("total", total)):
            if ties := [f"{names[i]} and {names[j]}" for i, j in _undecided(estimate)]:
                notes.append(
                    f"The {order} ranking is undecided between "
                    f"{'; '.join(ties[:10])}{' and more' * (len(ties) > 10)}."
                )
        return [*tables, *([" ".join(notes)] if notes else [])]


def _part(estimate: Estimate, where: Any) -> Estimate:
    return Estimate(
        value=estimate.value[where],
        standard_error=estimate.standard_error[where],
        degrees_of_freedom=estimate.degrees_of_freedom[where],
    )


def _marked(estimate: Estimate) -> list[list[str]]:
    low, high = estimate.confidence_interval()
    return [
        [value + ("*" if zero else " "), interval]
        for (value, _, interval), zero in zip(estimate._cells(), (low <= 0) & (high >= 0))
    ]


def _undecided(estimate: Estimate) -> list[tuple[int, int]]:
    """Neighbours in the ranking whose intervals overlap, unless neither differs from zero."""
    low, high = estimate.confidence_interval()
    order = np.argsort(-estimate.value).tolist()
    return [
        (i, j)
        for i, j in itertools.pairwise(order)
        if low[i] <= high[j] and max(low[i], low[j]) > 0
    ]
