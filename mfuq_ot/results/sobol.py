"""What `estimate_sobol` returns."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._arrays import Group
from .._report import MAX_ROWS, Table
from ..core.figure import Figure
from ..core.notes import Kind, Note
from .base import BaseResult
from .estimate import Estimate, cells_of, estimate_fields, part_of, square_root

# Calibration: the standard errors by which a variance must pass zero before it may divide.
CLEAR_VARIANCE = 2.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SobolResult(BaseResult, tag="SobolResult"):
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
        Those of the inputs or their groups, in the order of the indices.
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

    @property
    def standard_deviation(self) -> Estimate:
        """The root of the variance, with its error to first order."""
        return square_root(self.variance)

    def _parts(self) -> list[str | Table]:
        title = f"Sobol' indices of {self.model_names[0]}, by {self.plan.method}"
        return [title, *index_tables(self, 6), *self._cost_report()]


class NamedInputs(Protocol):
    @property
    def input_names(self) -> tuple[str, ...]: ...


def make_sobol_result(
    ensemble: NamedInputs, *, groups: Sequence[Group], indices: Mapping[str, Figure], **fields: Any
) -> SobolResult:
    """`indices` holds a figure for each of the result's estimates of indices, by its name."""
    names = tuple("+".join(ensemble.input_names[i] for i in group) for group in groups)
    for name, figure in indices.items():
        outputs = [] if name.startswith("aggregated") else [fields["output_names"] or ("field",)]
        labels = (*outputs, *[names] * (figure.value.ndim - len(outputs)))
        fields[name] = Estimate(**estimate_fields(name, figure), labels=labels)
    return SobolResult(**fields, input_names=names)


def doubts_of_variance(variance: Estimate, names: tuple[str, ...]) -> list[Note]:
    """An index is a share of the variance, so it means nothing if that may be zero."""
    varies = variance.standard_error > 0
    is_doubted = varies & (variance.value <= CLEAR_VARIANCE * variance.standard_error)
    if not (is_doubted.any() if names else is_doubted.any() and is_doubted[varies].all()):
        return []
    listed = ", ".join(name for name, flag in zip(names[:MAX_ROWS], is_doubted) if flag)
    text = (
        f"The variance of {listed or 'the outputs'} cannot be told from zero, and the indices are "
        "divided by it. They may be wrong by any amount. Raise the budget."
    )
    return [Note(Kind.DOUBT, text)]


def _marked(estimate: Estimate) -> list[list[str]]:
    low, high = estimate.confidence_interval()
    return [
        [value + ("*" if zero else " "), interval]
        for (value, _, interval), zero in zip(cells_of(estimate), (low <= 0) & (high >= 0))
    ]


def _undecided(estimate: Estimate) -> list[tuple[int, int]]:
    """Neighbours in the ranking whose intervals overlap, unless neither differs from zero."""
    low, high = estimate.confidence_interval()
    neighbours = itertools.pairwise(np.argsort(-estimate.value).tolist())
    return [(i, j) for i, j in neighbours if low[i] <= high[j] and max(low[i], low[j]) > 0]


def index_tables(result: SobolResult, most_outputs: int) -> list[str | Table]:
    """The indices of each output, unless there are over `most_outputs`, and of all together."""
    parts: list[str | Table] = []
    orders = result.first_order, result.total_order, result.second_order
    outputs, names = len(result.first_order.value), result.input_names
    if outputs <= most_outputs:
        is_named = outputs == len(result.output_names)
        for k in range(outputs):
            label = result.output_names[k] if is_named else "Over the field"
            parts += _section(names, label, *(order and part_of(order, k) for order in orders))
    if outputs > 1:
        aggregated = result.aggregated_first_order, result.aggregated_total_order
        parts += _section(names, "All outputs", *aggregated, result.aggregated_second_order)
    return parts


def _section(
    names: tuple[str, ...], label: str, first: Any, total: Any, second: Estimate | None
) -> list[str | Table]:
    rows = [
        [name, *left, *right] for name, left, right in zip(names, _marked(first), _marked(total))
    ]
    tables = [Table([label, "first order", "95% interval", "total", "95% interval"], rows)]
    if second is not None and len(names) > 1:
        pairs = np.triu_indices(len(names), 1)
        marked = _marked(part_of(second, pairs))
        rows = [[f"{names[i]}, {names[j]}", *cells] for i, j, cells in zip(*pairs, marked)]
        tables.append(Table(["pair", "second order", "95% interval"], rows))
    notes = []
    if len(names) > MAX_ROWS:
        notes.append(f"Only the first {MAX_ROWS} inputs are shown.")
    if any(cell.endswith("*") for table in tables for row in table.rows for cell in row[1:]):
        notes.append("* cannot be told from zero.")
    for order, estimate in (("first-order", first), ("total", total)):
        if ties := [f"{names[i]} and {names[j]}" for i, j in _undecided(estimate)]:
            more = " and more" if len(ties) > 10 else ""
            notes.append(f"The {order} ranking is undecided between {'; '.join(ties[:10])}{more}.")
    return [*tables, *([" ".join(notes)] if notes else [])]
