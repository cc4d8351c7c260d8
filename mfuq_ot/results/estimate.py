"""Values with their error bars."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .. import _checks
from .._arrays import Array
from .._report import MAX_ROWS, Report, Table, to_precision
from ..errors import InputError
from ..storage.json_format import Saved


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
    _mesh: Any = None

    def confidence_interval(self, level: float = 0.95) -> Interval:
        """Student's interval for each value."""
        from scipy.special import stdtrit

        quantile = (1 + _checks.fraction("level", level)) / 2
        reach = stdtrit(np.minimum(self.degrees_of_freedom, 1e12), quantile) * self.standard_error
        return Interval(
            np.clip(self.value - reach, *self.bounds), np.clip(self.value + reach, *self.bounds)
        )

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


_Kind = TypeVar("_Kind", bound=Estimate)


def on_mesh(estimate: _Kind, mesh: Any) -> _Kind:
    """The estimate of a field, with the ``ot.Mesh`` that it is drawn and converted on."""
    return replace(estimate, _mesh=mesh)


def mesh_of(estimate: Estimate) -> Any:
    return estimate._mesh
