"""Runs as table files: those that a study hands out, and earlier ones."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ... import _checks
from ...errors import InputError
from ...models.ensemble import Ensemble, resolve
from ...models.runs import Runs
from ...tables.cells import parse_id
from ...tables.columns import (
    ID,
    check_one_model,
    find_outputs,
    other_columns,
    output_columns,
    warn_of_failed_jobs,
)
from ...tables.headers import WantedNames, column_key, quoted_names
from ...tables.sources import read_table
from ...tables.table import Table
from ...tables.text import write_table
from ..loop import Engine
from .ask_tell import PendingRuns
from .matching import differing_inputs


def write_pending(engine: Engine, runs: PendingRuns, folder: Path) -> Path:
    """The file is named after its first id and its size, so that it replaces no other."""
    ensemble, member = engine.ensemble, engine.runner.members[runs.model]
    inputs = [ensemble.input_names[i] for i in member.inputs]
    outputs = output_columns(ensemble, member, engine.runner.counts.shapes)
    header = [ID, *inputs, *outputs]
    if len(set(map(column_key, header)) - {""}) < len(header):
        raise InputError(
            f"The columns {quoted_names(header)} need names of their own. Set input_names or "
            "output_names."
        )
    name = re.sub(r"[^\w-]+", "_", member.name).strip("_-")[:60] or "model"
    path = folder / f"{name}-{runs.ids[0]}-{len(runs)}.csv"
    folder.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        blank = [""] * len(outputs)
        rows = zip(runs.ids.tolist(), runs.inputs.tolist())
        write_table(path, header, ([i, *row, *blank] for i, row in rows))
    elif not _holds(path, inputs, outputs, runs):
        # It may have outputs by now, so it is never written over.
        raise InputError(f"{path} exists and holds other runs. Move it, or choose another folder.")
    return path


def _holds(path: Path, inputs: list[str], outputs: list[str], runs: PendingRuns) -> bool:
    """Whether a file has these ids with these inputs, and no other input."""
    table = read_table(path, WantedNames([[ID]], [*inputs, *outputs]))
    columns = _columns(table, [ID, *inputs])
    if len(columns) <= len(inputs):
        return False
    ids = np.array([parse_id(row[columns[0]]) or 0 for row in table.rows])
    if not np.array_equal(np.sort(ids), np.sort(runs.ids)):
        return False
    values = table.numbers(columns[1:], None)[0][np.argsort(ids)]
    expected = runs.inputs[np.argsort(runs.ids)]
    is_same = ~differing_inputs(values, expected, expected.std(axis=0)) & np.isfinite(values)
    first_output, last_input = table.find(outputs[0]), max(columns)
    has_more = columns == list(range(len(columns))) and (first_output or 0) > last_input + 1
    return bool(is_same.all()) and not has_more


def _columns(table: Table, names: Sequence[str]) -> list[int]:
    return [column for name in names if (column := table.find(name)) is not None]


def read_runs(
    path: Any,
    ensemble: Ensemble,
    *,
    outputs: Mapping[Any, str | Sequence[str]] | None = None,
    decimal: str | None = None,
) -> Runs:
    """Read a table of earlier runs, to pass as ``pilot=`` or ``fine_runs=``.

    Columns are found by name, in any order and letter case, with or without a unit. The separator,
    the encoding and the decimal mark are detected.

    Parameters
    ----------
    path : path, pandas.DataFrame or ot.Sample
        A text file, or with the extra ``excel`` an .xlsx workbook.
    ensemble : Ensemble
        Its `input_names` name the columns of inputs.
    outputs : dict, optional
        ``{model index or name: its column or columns}``. By default a column named after a model
        holds that model's output, and the fine model's are those named as the ensemble's outputs.
        If the ensemble names none, it is the only column left.
    decimal : "." or ",", optional
        For a file that does not show which.
    """
    resolved = resolve(ensemble)
    shapes = resolved.declared_shapes()
    fine_names = output_columns(resolved, resolved.members[0], shapes)
    asked = {}
    for key, names in (outputs or {}).items():
        model = resolved.model_index(key)
        asked[model] = [names] if isinstance(names, str) else _checks.listed("outputs", names)
    needed = [*ensemble.input_names, *(name for names in asked.values() for name in names)]
    table = read_table(path, WantedNames([needed], [*ensemble.names, *fine_names]))
    if not table.rows:
        raise table.error(table.header_line, "there are no runs under this header. Add them.")

    inputs = _columns(table, ensemble.input_names)
    columns = {model: _columns(table, names) for model, names in asked.items()}
    if not asked:
        taken = {*inputs, *_columns(table, fine_names)}
        named = {m: _columns(table, [name]) for m, name in enumerate(ensemble.names)}
        columns = {m: match for m, match in named.items() if match and match[0] not in taken}
        if 0 not in columns:
            others = other_columns(table, [*inputs, *(match[0] for match in columns.values())])
            is_sized = resolved.output_size(shapes) is not None
            columns[0] = find_outputs(
                table, fine_names, ensemble.names[0], others, is_sized=is_sized
            )
    every = [*inputs, *(column for match in columns.values() for column in match)]
    if (cut := table.cut_line(every)) is not None:
        raise InputError(cut)
    check_one_model(table, every)
    values = table.numbers(every, decimal)[0]
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        cell = table.rows[row][every[column]].strip()
        raise table.error(
            table.lines[row],
            f"{table.header.names[every[column]]!r} is {cell or 'empty'}, and only finite numbers "
            "can be used. Run it again, or remove the row.",
        )
    warn_of_failed_jobs(table, every, range(len(values)))
    parts = np.split(values, np.cumsum([len(inputs), *map(len, columns.values())])[:-1], axis=1)
    return Runs(parts[0], dict(zip(columns, parts[1:])))
