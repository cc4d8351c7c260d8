"""Taking the outputs of runs that were handed out back from a table."""

from __future__ import annotations

import itertools
import re
from typing import Any

import numpy as np

from ..._arrays import Array
from ...errors import InputError, warn
from ...models.member import Member
from ...tables.cells import (
    COMPARED_ROWS,
    EVIDENCE,
    is_error,
    is_number,
    may_lack_exponent,
    parse_id,
    rounding,
)
from ...tables.columns import (
    ID,
    check_one_model,
    find_outputs,
    other_columns,
    output_columns,
    warn_of_failed_jobs,
)
from ...tables.headers import WantedNames
from ...tables.sources import read_table
from ...tables.table import Table
from ..loop import Engine
from . import ask_tell, matching

# Format: the relative error of three digits. An output that is told again may differ by no more.
THREE_DIGITS = 5e-3


def tell_table(engine: Engine, source: Any, model: Any, decimal: str | None) -> tuple[int, str]:
    """The number of runs taken, and the place of the table's header."""
    engine.catch_up()
    ensemble, shapes = engine.ensemble, engine.runner.counts.shapes
    table = _read(engine, source)
    if not table.rows:
        raise table.error(table.header_line, "there are no outputs under this header. Add them.")
    id_column, head = table.find(ID), table.place(table.header_line)
    member = _member(engine, table, model)
    columns = map(table.find, ensemble.input_names)
    inputs = {i: column for i, column in enumerate(columns) if column is not None}
    others = other_columns(table, [id_column, *inputs.values()])
    is_sized = engine.runner.size is not None or member.outputs is not None
    names = output_columns(ensemble, member, shapes)
    outputs = find_outputs(table, names, member.name, others, is_sized=is_sized)

    used = [*outputs, *inputs.values(), *([] if id_column is None else [id_column])]
    known = _earlier_values(engine, member, table, outputs)
    table = _finished_rows(table, outputs, others, used, known)
    if not table.rows:
        return 0, head

    def where(row: int) -> str:
        return table.place(table.lines[row])

    numbers, blank = table.numbers([*outputs, *inputs.values()], decimal)
    values, shown = np.hsplit(numbers, [len(outputs)])
    _check_cells(table, outputs, blank, values)
    if id_column is None:
        check_one_model(table, used)
        its_inputs = shown[:, [list(inputs).index(i) for i in member.inputs]]
        ids = matching.ids_by_inputs(engine, member.index, its_inputs, where)
    else:
        ids = np.array([_id(table, row, id_column) for row in range(len(table.rows))])

    told = matching.told_runs(engine, member.index, ids)
    new = _new_rows(ids, values, told, where)
    places: list[ask_tell.Place] = []
    if len(new):
        owner, places = ask_tell.locate(engine, ids[new], lambda k: f"{where(new[k])}: the ")
        if owner != member.index:
            raise InputError(
                f"{where(new[0])}: the id {ids[new[0]]} is not of {member.label}. Tell one model "
                "at a time."
            )
    _check_inputs(engine, member, ids, shown, list(inputs), places, new, told, where)
    if len(new):
        warn_of_failed_jobs(table, used, new[np.isfinite(values[new]).all(axis=1)])
        if not known:
            _warn_of_lone_open_line(table, outputs)
        shape = shapes.get(member.index, values.shape[1:])
        taken = values[new].reshape(-1, *shape)
        ask_tell.take(engine, member.index, places, taken, lambda k: where(new[k]))
    return len(new), head


def _read(engine: Engine, source: Any) -> Table:
    """A table that has ids, or all the inputs of a model that Python cannot call."""
    ensemble, outside = engine.ensemble, [m for m in engine.runner.members if m.external]
    inputs = dict.fromkeys(tuple(ensemble.input_names[i] for i in m.inputs) for m in outside)
    outputs = ensemble.output_names(engine.runner.size or 1)
    helpful = [*ensemble.input_names, *outputs, *ensemble.names]
    return read_table(source, WantedNames([[ID], *inputs], helpful))


def _member(engine: Engine, table: Table, model: Any) -> Member:
    """The model whose outputs a table holds."""
    members, names, column = engine.runner.members, engine.ensemble.input_names, table.find(ID)
    outside = [m for m in members if m.external]
    if model is not None:
        outside = [m for m in outside if m.index == engine.ensemble.model_index(model)]
    if not outside:
        which = "every model" if model is None else f"the model {model!r}"
        raise InputError(f"Python runs {which} itself. Only a Model(None) takes outputs.")
    if column is not None:
        first = next(filter(None, (parse_id(row[column]) for row in table.rows)), 0)
        owner = matching.model_of(engine, first)
        return next((m for m in outside if m.index == owner), outside[0])
    fitting = [m for m in outside if all(table.find(names[i]) is not None for i in m.inputs)]
    fitting = [m for m in fitting if table.find(m.name) is not None] or fitting
    if len(fitting) != 1:
        raise table.error(
            table.header_line,
            f"no header names the column(s) {ID!r}, and the inputs do not show which model ran. "
            "Add the ids, or all the inputs and model=.",
        )
    return fitting[0]


def _earlier_values(
    engine: Engine, member: Member, table: Table, outputs: list[int]
) -> list[float]:
    """Told values of the output in which a table stops with no line end, if it has few rows."""
    if table.open_column not in outputs or len(table.rows) > EVIDENCE:
        return []
    told = matching.told_runs(engine, member.index).outputs[-COMPARED_ROWS:]
    if told.shape[1] != len(outputs):
        return []
    values = told[:, outputs.index(table.open_column)]
    return list(values[np.isfinite(values)])


def _warn_of_lone_open_line(table: Table, outputs: list[int]) -> None:
    if len(table.rows) > 1 or table.open_column not in outputs:
        return
    if may_lack_exponent(cell := table.rows[0][table.open_column]):
        warn(
            f"{table.place(table.lines[0])}: the file stops at {cell.strip()!r} with no line end, "
            "and no other run shows whether that number is whole. It is taken. End every line."
        )


def _finished_rows(
    table: Table, outputs: list[int], others: list[int], used: list[int], known: list[float]
) -> Table:
    """The table less the rows that have no outputs yet, and a last line that is cut."""
    has_outputs = [any(row[column].strip() for column in outputs) for row in table.rows]
    strays = sorted(set(others) - set(outputs))
    if not any(has_outputs):
        empty = f"the output {table.header.names[outputs[0]]!r} is empty in every row"
        for (line, row), column in itertools.product(zip(table.lines, table.rows), strays):
            if is_number(row[column]):
                raise table.error(
                    line,
                    f"{empty}, while {table.header.names[column]!r} holds numbers. Put the outputs "
                    "under their names.",
                )
        # A batch file as it was handed out only shows that its job has not started.
        if not re.search(rf"-\d+-{len(table.rows)}\.csv$", table.source):
            warn(
                f"{table.place(table.header_line)}: {empty}, so no run is taken. Check that the "
                "jobs write to this table."
            )
    if has_outputs[-1] and (cut := table.cut_line(used, known)) is not None:
        warn(f"{cut} Its run stays pending.")
        has_outputs[-1] = False
    return table.where(has_outputs)


def _check_cells(table: Table, outputs: list[int], blank: Array, values: Array) -> None:
    if (is_empty := blank[:, : len(outputs)]).any():
        row, column = np.argwhere(is_empty)[0]
        raise table.error(
            table.lines[row],
            f"the output {table.header.names[outputs[column]]!r} is empty. Fill it in, or write "
            "NaN for a failed run.",
        )
    for row, column in np.argwhere(np.isnan(values)):
        if is_error(cell := table.rows[row][outputs[column]].strip()):
            warn(
                f"{table.place(table.lines[row])}: {cell!r} is an error of the spreadsheet, and "
                "counts as a failed run. Leave the cell empty if the run is not finished."
            )
            break


def _id(table: Table, row: int, column: int) -> int:
    cell = table.rows[row][column]
    if (number := parse_id(cell)) is None:
        what = f"the id {cell.strip()!r} is not a whole number" if cell.strip() else ""
        raise table.error(
            table.lines[row],
            f"{what or 'the id is missing'}. Give each row the id that it was handed out with.",
        )
    return number


def _new_rows(ids: Array, values: Array, told: matching.ToldRuns, where: ask_tell.Where) -> Array:
    """The rows that bring a run. One that repeats a run must repeat its outputs."""
    _, first, inverse = np.unique(ids, return_index=True, return_inverse=True)
    before, is_told = values[first[inverse]], np.isin(ids, told.ids)
    stored = told.outputs[np.searchsorted(told.ids, ids[is_told])]
    before[is_told] = stored if stored.shape[1] in (1, values.shape[1]) else np.inf
    has_failed = [~np.isfinite(y).all(axis=1) for y in (values, before)]
    with np.errstate(invalid="ignore"):
        slack = np.maximum(rounding(values), rounding(before))
        is_same = np.abs(values - before) <= np.minimum(slack, THREE_DIGITS * np.abs(values))
    for row in np.flatnonzero(~is_same.all(axis=1) & ~(has_failed[0] & has_failed[1])).tolist():
        column = is_same[row].argmin()
        earlier = "has been told already" if is_told[row] else "stands in an earlier row"
        raise InputError(
            f"{where(row)}: the id {ids[row]} is repeated with {values[row, column]:.10g}, and its "
            f"output {earlier} as {before[row, column]:.10g}. Remove the row that is wrong. "
            "Nothing was taken."
        )
    return np.sort(first[~is_told[first]])


def _check_inputs(
    engine: Engine,
    member: Member,
    ids: Array,
    shown: Array,
    inputs: list[int],
    places: list[ask_tell.Place],
    new: Array,
    told: matching.ToldRuns,
    where: ask_tell.Where,
) -> None:
    """The inputs that a table shows must be those that its ids were handed out with."""
    expected, is_told = np.full(shown.shape, np.nan), np.isin(ids, told.ids)
    expected[is_told] = told.points[np.searchsorted(told.ids, ids[is_told])][:, inputs]
    for batch, rows, positions in places:
        expected[new[rows]] = batch.at(member.index, positions)[:, inputs]
    points = np.vstack([told.points, *(place.batch.points for place in places)])
    differs = matching.differing_inputs(shown, expected, points.std(axis=0)[inputs])
    if differs.any():
        row, column = np.argwhere(differs)[0]
        raise InputError(
            f"{where(row)}: {engine.ensemble.input_names[inputs[column]]} is "
            f"{shown[row, column]:.8g}, but id {ids[row]} was handed out with "
            f"{expected[row, column]:.8g}. Check that the file is of this study, and that its rows "
            "were kept together."
        )
