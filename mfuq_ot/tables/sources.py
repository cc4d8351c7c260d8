"""Reading a table from a text file, a workbook, a pandas data frame or an OpenTURNS sample."""

from __future__ import annotations

import io
import numbers
import os
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from ..errors import InputError, InputTypeError
from ..models.interfaces import is_instance
from .cells import Typed
from .headers import HEADER_LINES, Header, WantedNames
from .table import Table, is_comment
from .text import read_text

# Limit: the largest file that is read as a table, 1 GiB.
MAX_BYTES = 2**30
_ZIP, _OLD_WORKBOOK, _GZIP = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b"


def read_table(source: Any, wanted: WantedNames) -> Table:
    if is_instance(source, "pandas", "Series"):
        source = source.to_frame("y0" if source.name is None else source.name)
    if is_instance(source, "pandas", "DataFrame"):
        levels = [name for name in source.index.names if name not in (None, *source.columns)]
        frame = source.reset_index(levels) if levels else source
        names = [" ".join(map(str, key)) if isinstance(key, tuple) else key for key in frame]
        return _of_object("The DataFrame", names, frame.to_numpy(object).tolist(), wanted)
    if is_instance(source, "openturns", "Sample"):
        return _of_object("The Sample", source.getDescription(), np.array(source).tolist(), wanted)
    if not isinstance(source, str | os.PathLike):
        raise InputTypeError(
            f"The table is {source!r:.60}. Pass the path of a file, a pandas DataFrame or an "
            "ot.Sample. For arrays, use Runs or Study.tell."
        )
    path = Path(source)
    try:
        _check_size(path, path.stat().st_size)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from error
    if data.startswith(_ZIP):
        return _of_workbook(path, data, wanted)
    if data.startswith((_OLD_WORKBOOK, _GZIP)):
        raise InputError(f"{path} is an old workbook or an archive. Save it as CSV or .xlsx.")
    return read_text(str(path), data, wanted)


def _check_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of 1 GiB. Split it into parts.")


def _cell(value: Any) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return Typed(int(value) if isinstance(value, numbers.Integral) else repr(float(value)))
    return "" if value is None or type(value).__name__ == "NAType" else str(value)


def _of_object(
    source: str, names: Iterable[Any], rows: list[list[Any]], wanted: WantedNames
) -> Table:
    header = Header(list(map(str, names)), wanted.known)
    if not wanted.score(header):
        remedy = "Name its columns so" + (", with setDescription" if source == "The Sample" else "")
        raise InputError(f"{source}: {wanted.lacking(', '.join(header.names), remedy)}")
    cells = [list(map(_cell, row)) for row in rows]
    return Table(source, header, header_line=None, rows=cells, lines=list(range(len(rows))))


def _of_workbook(path: Path, data: bytes, wanted: WantedNames) -> Table:
    """The one sheet that has the header."""
    sheets, candidates = _sheets(path, data), []
    for title, rows in sheets.items():
        headers = [Header(row, wanted.known) for row in rows[:HEADER_LINES]]
        scores = list(map(wanted.score, headers))
        if any(scores):
            start = scores.index(max(scores))
            candidates.append((scores[start], title, headers[start], start))
    if not candidates:
        first = next((row for rows in sheets.values() for row in rows if any(row)), [])
        raise InputError(f"{path}, line 1: {wanted.lacking(', '.join(first))}")
    best = [sheet for sheet in candidates if sheet[0] == max(score for score, *_ in candidates)]
    if len(best) > 1:
        raise InputError(
            f"{path} has such a table on the sheets {best[0][1]!r} and {best[1][1]!r}, which is "
            "ambiguous. Keep one, or pass pandas.read_excel(path, sheet_name=...)."
        )
    _, title, header, start = best[0]
    table = Table(f"{path}, sheet {title!r}", header, start + 1, rows=[], lines=[])
    for line, cells in enumerate(sheets[title][start + 1 :], start + 2):
        if not is_comment(cells):
            table.add_row(line, cells)
    return table


def _sheets(path: Path, data: bytes) -> dict[str, list[list[str]]]:
    """The cells of each sheet, by title. A formula gives the value that was saved with it."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(path, sum(entry.file_size for entry in archive.infolist()))
            archive.getinfo("xl/workbook.xml")
    except (zipfile.BadZipFile, KeyError) as error:
        raise InputError(
            f"{path} is an archive, or a workbook that is cut or of another kind. Save it as CSV "
            "or .xlsx."
        ) from error
    openpyxl, sheets = _checks.extra("openpyxl", "excel"), {}
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles that it does not support
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state too few rows
                sheets[sheet.title] = [list(map(_cell, row)) for row in sheet.values]
    except Exception as error:
        raise InputError(f"{path} is a damaged workbook ({error!r}). Save it again.") from error
    return sheets
