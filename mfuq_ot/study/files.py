"""Runs as table files: those that a study hands out and takes back, and earlier ones."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from ..errors import InputError
from ..models.ensemble import Ensemble, resolve
from ..models.member import Member
from ..models.resolved import ResolvedEnsemble
from ..models.runs import Runs
from ..storage.cells import parse_id
from ..storage.tables import TableFile, column_key, read_table, write_table
from . import ask_tell
from .loop import Engine

ID = "id"
INPUT_DIGITS = 1e-3  # how far a spreadsheet may have rounded an input, against its size


def _output_columns(
    ensemble: ResolvedEnsemble, member: Member, shapes: Mapping[int, tuple[int, ...]]
) -> list[str]:
    """The names of a model's outputs; there is one until more are known of."""
    if member.transfer is not None:
        own = (
            math.prod(shapes.get(member.index, ()))
            if callable(member.transfer)
            else member.transfer.shape[1]
        )
        return [f"y{i}" for i in range(own)]
    names = ensemble.output_names(ensemble.output_size(shapes) or 1 + max(member.outputs or [0]))
    return list(names) if member.outputs is None else [names[i] for i in member.outputs]


def write_pending(engine: Engine, runs: ask_tell.PendingRuns, folder: Path) -> Path:
    """The file is named after its first id and its size, so that it replaces no other."""
    ensemble, member = engine.ensemble, engine.runner.members[runs.model]
    inputs = [ensemble.input_names[i] for i in member.inputs]
    outputs = _output_columns(ensemble, member, engine.runner.counts.shapes)
    header = [ID, *inputs, *outputs]
    if len(set(map(column_key, header))) < len(header):
        raise InputError(
            f"The columns {header} need names of their own. Set input_names or output_names."
        )
    name = re.sub(r"[^\w-]+", "_", member.name).strip("_-")[:60] or "model"
    path = folder / f"{name}-{runs.ids[0]}-{len(runs)}.csv"
    folder.mkdir(parents=True, exist_ok=True)
    if path.exists():
        _check_own(path, header, runs)
    else:
        blank = [""] * len(outputs)
        write_table(
            path,
            header,
            ([i, *row, *blank] for i, row in zip(runs.ids.tolist(), runs.inputs.tolist())),
        )
    return path


def _check_own(path: Path, header: list[str], runs: ask_tell.PendingRuns) -> None:
    """A file from an earlier call may hold outputs by now, so it is never written over."""
    table = read_table(path, [ID], header)
    column = table.find(header[1])
    found = None if column is None else np.sort(table.numbers([column], None)[0][:, 0])
    expected = np.sort(runs.inputs[:, 0])
    if (
        found is None
        or found.shape != expected.shape
        or not np.allclose(found, expected, INPUT_DIGITS, INPUT_DIGITS * expected.std())
    ):
        raise InputError(f"{path} exists and holds other runs. Move it, or choose another folder.")


def tell_file(engine: Engine, path: str | os.PathLike[str], decimal: str | None) -> int:
    ensemble, shapes = engine.ensemble, engine.runner.counts.shapes
    helpful = [*ensemble.input_names, *ensemble.output_names(engine.runner.size or 1)]
    table = read_table(path, [ID], helpful)
    id_column = table.find(ID)
    assert id_column is not None
    inputs = {
        i: column
        for i, name in enumerate(ensemble.input_names)
        if (column := table.find(name)) is not None
    }
    others = table.others([id_column, *inputs.values()])
    named = [
        column for column in others if column_key(table.header[column]) in map(column_key, helpful)
    ]
    if not others or not table.rows:
        raise table.error(table.header_line, "there are no outputs under this header. Add them.")
    table = table.where(
        [any(row[column].strip() for column in named or others) for row in table.rows]
    )
    if not table.rows:
        return 0

    def where(row: int) -> str:
        return f"{table.path}, line {table.lines[row]}"

    ids = [parse_id(row[id_column]) for row in table.rows]
    if None in ids:
        row = ids.index(None)
        cell = table.rows[row][id_column].strip()
        what = f"the id {cell!r} is not a whole number" if cell else "the id is missing"
        raise table.error(
            table.lines[row], f"{what}. Give each row the id that it was handed out with."
        )
    model, places = ask_tell.locate(engine, np.array(ids), lambda row: f"{where(row)}: the ")
    member = engine.runner.members[model]
    is_sized = engine.runner.size is not None or member.outputs is not None
    outputs = _find_outputs(
        table, _output_columns(ensemble, member, shapes), others, extra_allowed=is_sized
    )
    values, blank = table.numbers([*outputs, *inputs.values()], decimal)
    for row, column in np.argwhere(blank[:, : len(outputs)])[:1]:
        raise table.error(
            table.lines[row],
            f"the output {table.header[outputs[column]]!r} is empty. Fill it in, or write NaN for "
            "a failed run.",
        )
    for batch, rows, positions in places:
        expected, found = batch.at(model, positions)[:, list(inputs)], values[rows, len(outputs) :]
        slack = INPUT_DIGITS * (np.abs(expected) + 10 * batch.points.std(axis=0)[list(inputs)])
        for row, column in np.argwhere(np.abs(found - expected) > slack)[:1]:
            raise table.error(
                table.lines[rows[row]],
                f"{ensemble.input_names[list(inputs)[column]]} is {found[row, column]:g}, but id "
                f"{ids[rows[row]]} was handed out with {expected[row, column]:g}. Check that the "
                "file is of this study, and that its rows were kept together.",
            )
    values = values[:, : len(outputs)]
    shape = shapes.get(model, values.shape[1:])
    ask_tell.take(engine, model, places, values.reshape(-1, *shape), where)
    return len(values)


def _find_outputs(
    table: TableFile, names: Sequence[str], others: list[int], *, extra_allowed: bool = True
) -> list[int]:
    """The columns of these names. A single output may have any name, if nothing else is left."""
    found = [column for name in names if (column := table.find(name)) is not None]
    if len(names) == 1 == len(others):
        return others
    if len(found) == len(names) and (
        extra_allowed
        or not any(
            re.fullmatch(r"y\d+", column_key(table.header[c])) for c in set(others) - set(found)
        )
    ):
        return found
    raise table.error(
        table.header_line,
        f"it is ambiguous which of the columns {[table.header[i] for i in others][:12]} are the "
        f"outputs {list(names)[:12]}. Name them so, or give the ensemble these output_names.",
    )


def read_runs(
    path: str | os.PathLike[str],
    ensemble: Ensemble,
    *,
    outputs: Mapping[Any, str | Sequence[str]] | None = None,
    decimal: str | None = None,
) -> Runs:
    """Read a table of earlier runs, to pass as ``pilot=`` or ``fine_runs=``.

    Columns are found by name, in any order and letter case. The separator, the encoding and the
    decimal mark are detected.

    Parameters
    ----------
    path : path
    ensemble : Ensemble
        Its `input_names` name the columns of inputs.
    outputs : dict, optional
        ``{model index or name: its column or columns}``. By default a column named after a model
        holds that model's output, and the fine model's are those named as the ensemble's outputs,
        or the only column left.
    decimal : {".", ","}, optional
        For a file that does not show which.
    """
    resolved = resolve(ensemble)
    shapes = resolved.declared_shapes()
    own = _output_columns(resolved, resolved.members[0], shapes)
    asked = {
        resolved.model_index(key): [names]
        if isinstance(names, str)
        else _checks.listed("outputs", names)
        for key, names in (outputs or {}).items()
    }
    needed = [*ensemble.input_names, *(name for names in asked.values() for name in names)]
    table = read_table(path, needed, [*ensemble.names, *own])
    inputs = _find_outputs(table, ensemble.input_names, [])
    columns = {model: _find_outputs(table, names, []) for model, names in asked.items()}
    if not asked:
        columns = {
            m: [c] for m, name in enumerate(ensemble.names) if (c := table.find(name)) is not None
        }
        others = table.others([*inputs, table.find(ID), *(one[0] for one in columns.values())])
        if 0 not in columns:
            columns[0] = _find_outputs(
                table, own, others, extra_allowed=resolved.output_size(shapes) is not None
            )
    every = [*inputs, *(column for one in columns.values() for column in one)]
    if not table.rows:
        raise table.error(table.header_line, "there are no runs under this header. Add them.")
    values = table.numbers(every, decimal)[0]
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        cell = table.rows[row][every[column]].strip()
        raise table.error(
            table.lines[row],
            f"{table.header[every[column]]!r} is {cell or 'empty'}, and only finite numbers can be "
            "used. Run it again, or remove the row.",
        )
    parts = np.split(values, np.cumsum([len(inputs), *map(len, columns.values())])[:-1], axis=1)
    return Runs(parts[0], dict(zip(columns, parts[1:])))
