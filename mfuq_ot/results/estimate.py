"""Values with their error bars."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .. import _checks
from .._arrays import Array, divide, frozen
from .._report import MAX_ROWS, Report, Table, to_precision
from .._scipy import special
from ..core.figure import Figure
from ..errors import InputError
from ..storage.json_format import Part, Saved

_BOUNDS = {
    "probability": (0.0, 1.0),
    "variance": (0.0, np.inf),
    "kurtosis": (1.0, np.inf),
    "correlation": (-1.0, 1.0),
}

# Calibration: the confidence levels at which asymmetric intervals are kept, to interpolate in.
TABULATED_LEVELS = 0.5, 0.8, 0.9, 0.95, 0.99, 0.999, 1 - 1e-6


class Interval(NamedTuple):
    """The ends of confidence intervals, each in the shape of the estimate."""

    low: Array
    high: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class IntervalEnds(Part, tag="IntervalEnds"):
    """Intervals that are not symmetric: `low` and `high` have a row for each confidence level."""

    levels: Array
    low: Array
    high: Array

    def at(self, level: float, value: Array) -> tuple[Array, Array]:
        """Between and beyond the levels, each end moves in step with the normal quantile."""
        places = special.ndtri((1 + np.r_[0.0, self.levels]) / 2)
        place = special.ndtri((1 + level) / 2)
        after = int(np.clip(np.searchsorted(places, place), 1, len(self.levels)))
        share = (place - places[after - 1]) / (places[after] - places[after - 1])

        def between(ends: Array) -> Array:
            inner, outer = ends[after - 2] if after > 1 else value, ends[after - 1]
            with np.errstate(invalid="ignore"):
                return np.where(np.isinf(outer), outer, outer + (1 - share) * (inner - outer))

        return between(self.low), between(self.high)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Report, Saved, tag="Estimate"):
    """Values with their error bars.

    Attributes
    ----------
    value, standard_error, degrees_of_freedom : arrays of one shape
        The estimates, their standard errors, and the degrees of freedom of those errors.
    bounds : pair of floats
        The range of the true value, to which intervals are cut.
    labels : tuple of tuples of str
        The names along each axis, such as those of the outputs; empty if there are none.
    ends : IntervalEnds or None
        What `confidence_interval` reads, where the intervals are not symmetric.
    """

    value: Array
    standard_error: Array
    degrees_of_freedom: Array
    bounds: tuple[float, float] = (-np.inf, np.inf)
    labels: tuple[tuple[str, ...], ...] = ()
    ends: IntervalEnds | None = None
    _mesh: Any = None

    def confidence_interval(self, level: float = 0.95) -> Interval:
        """The interval for each value: Student's, unless the estimate has its own `ends`."""
        level = _checks.fraction("level", level)
        if self.ends is not None:
            low, high = self.ends.at(level, self.value)
        else:
            reach = _student(self.degrees_of_freedom, level) * self.standard_error
            low, high = self.value - reach, self.value + reach
        return Interval(np.clip(low, *self.bounds), np.clip(high, *self.bounds))

    def to_field(self, values: Array | None = None, mesh: Any = None) -> Any:
        """An ``ot.Field`` of `value` on the fine model's mesh, or of other values on another."""
        import openturns as ot

        if isinstance(values, ot.Mesh):
            values, mesh = None, values
        mesh = self._mesh if mesh is None else mesh
        values = np.array(self.value if values is None else values, dtype=float)
        if mesh is None or values.size % mesh.getVerticesNumber():
            raise InputError(
                f"There is no mesh that fits {values.size} values; a saved result keeps none. "
                "Pass mesh=."
            )
        return ot.Field(mesh, ot.Sample(values.reshape(mesh.getVerticesNumber(), -1)))

    def _table(self, label: str, names: Any) -> list[str | Table]:
        rows = [[name, *cells] for name, cells in zip(names, cells_of(self))]
        table = Table([label, "value", "standard error", "95% interval"], rows)
        hidden = self.value.size - MAX_ROWS
        return [table, f"... and {hidden:,} more."] if hidden > 0 else [table]

    def _parts(self) -> list[str | Table]:
        axes = self.labels or [map(str, range(size)) for size in self.value.shape]
        return self._table("", map(", ".join, itertools.product(*axes)))


_Kind = TypeVar("_Kind", bound=Estimate)


def on_mesh(estimate: _Kind, mesh: Any) -> _Kind:
    """The estimate of a field, with the ``ot.Mesh`` that it is drawn and converted on."""
    return replace(estimate, _mesh=mesh)


def mesh_of(estimate: Estimate) -> Any:
    return estimate._mesh


def square_root(variance: Estimate) -> Estimate:
    """A standard deviation, with its error to first order."""
    root, error = np.sqrt(np.maximum(variance.value, 0.0)), variance.standard_error
    if ends := variance.ends:
        ends = replace(ends, low=np.sqrt(np.maximum(ends.low, 0.0)), high=np.sqrt(ends.high))
    return Estimate(
        value=frozen(root),
        standard_error=frozen(np.minimum(divide(error, 2 * root, np.inf), np.sqrt(error))),
        degrees_of_freedom=variance.degrees_of_freedom,
        bounds=(0.0, np.inf),
        labels=variance.labels,
        ends=ends,
        _mesh=variance._mesh,
    )


def part_of(estimate: Estimate, where: Any) -> Estimate:
    """Some of the values, by any index of arrays. A single row keeps the other axes' names."""
    index, ends = where if isinstance(where, tuple) else (where,), estimate.ends
    rows = (slice(None), *index)
    return Estimate(
        value=estimate.value[index],
        standard_error=estimate.standard_error[index],
        degrees_of_freedom=estimate.degrees_of_freedom[index],
        bounds=estimate.bounds,
        labels=estimate.labels[1:] if isinstance(where, int) else (),
        ends=ends and replace(ends, low=ends.low[rows], high=ends.high[rows]),
        _mesh=estimate._mesh,
    )


def cells_of(estimate: Estimate) -> list[list[str]]:
    """For each value in turn: itself, its standard error and its interval, as text."""
    arrays = (estimate.value, estimate.standard_error, *estimate.confidence_interval())
    cells = []
    for value, error, low, high in zip(*(array.ravel()[:MAX_ROWS].tolist() for array in arrays)):
        interval = f"[{to_precision(low, error)}, {to_precision(high, error)}]"
        cells.append([to_precision(value, error), f"{error:.2g}", interval])
    return cells


def estimate_fields(name: str, figure: Figure) -> dict[str, Any]:
    """The keywords of an `Estimate` of the statistic of this name."""
    fields: dict[str, Any] = {
        "value": frozen(figure.value),
        "standard_error": frozen(figure.standard_error),
        "degrees_of_freedom": frozen(figure.degrees_of_freedom),
        "bounds": _BOUNDS.get(name, (-np.inf, np.inf)),
    }
    if ends := figure.ends:
        fields["ends"] = tabulated(lambda level: ends(_student(figure.degrees_of_freedom, level)))
    return fields


def tabulated(interval: Callable[[float], tuple[Array, Array]]) -> IntervalEnds:
    """The ends that `interval` gives at each of the tabulated confidence levels."""
    low, high = zip(*map(interval, TABULATED_LEVELS))
    return IntervalEnds(levels=frozen(TABULATED_LEVELS), low=frozen(low), high=frozen(high))


def _student(degrees_of_freedom: Array, level: float) -> Array:
    return special.stdtrit(np.minimum(degrees_of_freedom, 1e12), (1 + level) / 2)
