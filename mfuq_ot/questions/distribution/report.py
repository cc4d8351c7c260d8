"""How a `Propagation` prints."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._report import MAX_ROWS, Table, to_precision
from ...errors import InputError
from ...results.estimate import Estimate, cells_of, part_of
from ...results.sobol import index_tables

if TYPE_CHECKING:
    from .propagation import Propagation

# Limit: the outputs that each get a table of their own in the report.
MOST_DETAILED_OUTPUTS = 4


def report(result: Propagation) -> list[str | Table]:
    """The statistics and the ranking of the inputs."""
    named = {"mean": result.mean, "standard deviation": result.standard_deviation}
    named |= {
        f"{100 * level:.10g}% quantile": part_of(result.planned_quantiles, index)
        for index, level in enumerate(result.quantile_levels)
    }
    parts: list[str | Table] = [f"Distribution of {result.model_names[0]}, by {result.plan.method}"]
    if not result.output_names:
        parts.append(_of_field(named))
    elif len(result.output_names) > MOST_DETAILED_OUTPUTS:
        parts += _by_output(named, result.output_names)
    else:
        named |= {"skewness": result.skewness, "kurtosis": result.kurtosis}
        for output, name in enumerate(result.output_names):
            rows = [[label, *cells_of(part_of(named[label], [output]))[0]] for label in named]
            parts.append(Table([name, "value", "standard error", "95% interval"], rows))
        if len(result.output_names) > 1:
            parts.append(_of_correlations(result))
    try:
        return [*parts, *index_tables(result._sobol(False, None)[0], MOST_DETAILED_OUTPUTS)]
    except InputError as error:
        return [*parts, f"The inputs are not ranked. {error}"]


def _of_field(named: dict[str, Estimate]) -> Table:
    rows = []
    for label, field in named.items():
        error = field.standard_error.max()
        ends = (to_precision(value, error) for value in (field.value.min(), field.value.max()))
        rows.append([label, *ends, f"{error:.2g}"])
    size = named["mean"].value.size
    return Table([f"over {size:,} values", "least", "greatest", "largest standard error"], rows)


def _by_output(named: dict[str, Estimate], names: tuple[str, ...]) -> list[str | Table]:
    cells = map(cells_of, named.values())
    columns = [[f"{value} ({error})" for value, error, _ in column] for column in cells]
    more = f" Only the first {MAX_ROWS} outputs are shown." if len(names) > MAX_ROWS else ""
    table = Table(["output", *named], [list(row) for row in zip(names, *columns)])
    return [table, f"Standard errors are in brackets.{more}"]


def _of_correlations(result: Propagation) -> Table:
    names = result.output_names
    pairs = np.triu_indices(len(names), 1)
    cells = cells_of(part_of(result.output_correlation, pairs))
    rows = [[f"{names[i]}, {names[j]}", *row] for i, j, row in zip(*pairs, cells)]
    return Table(["outputs", "correlation", "standard error", "95% interval"], rows)
