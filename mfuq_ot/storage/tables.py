"""Reading tables of numbers as people, spreadsheets and solvers save them, and writing CSV."""

from __future__ import annotations

import codecs
import csv
import os
import re
import shlex
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np

from .. import _checks
from .._arrays import Array
from ..errors import InputError
from .cells import parse_number, tidy

MAX_BYTES = 2**30
_SEPARATORS = (";", "\t", ",", "|", " ")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp850", "mac-roman", "cp932", "gbk", "latin-1")
_FORMULA = tuple("=+-@\t\r")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average|min|max)( .*)?:?")


def column_key(name: str) -> str:
    """The form in which two spellings of a column's name are equal."""
    name = unicodedata.normalize("NFKC", name).replace("\ufeff", "").strip()
    if name[:1] == "'" and name[1:].lstrip().startswith(_FORMULA):
        name = name[1:]
    elif len(name) > 1 and name[0] == name[-1] and name[0] in "'\"":
        name = name[1:-1]
    return " ".join(name.split()).casefold()


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Comma-separated UTF-8. A name that a spreadsheet would take for a formula gets a ``'``."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(
            ["'" + name if name.lstrip(" ").startswith(_FORMULA) else name for name in header]
        )
        writer.writerows(rows)


@dataclass(eq=False)
class TableFile:
    """The cells under a header, with the line that each row came from."""

    path: Path
    header: list[str]
    header_line: int
    rows: list[list[str]]
    lines: list[int]

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {message}")

    def find(self, name: str) -> int | None:
        keys = list(map(column_key, self.header))
        if keys.count(column_key(name)) > 1:
            raise self.error(self.header_line, f"two columns are named {name!r}. Remove one.")
        return keys.index(column_key(name)) if column_key(name) in keys else None

    def where(self, kept: Sequence[bool]) -> TableFile:
        """The table with only some of its rows."""
        return replace(
            self, rows=list(compress(self.rows, kept)), lines=list(compress(self.lines, kept))
        )

    def others(self, used: Collection[int | None]) -> list[int]:
        """The named columns that are not in `used`."""
        return [i for i, name in enumerate(self.header) if name.strip() and i not in used]

    def numbers(self, columns: Sequence[int], decimal: str | None) -> tuple[Array, Array]:
        """The values in some columns, and which of those cells are blank."""
        cells = [[tidy(row[column]) for column in columns] for row in self.rows]
        mark = (
            self._decimal_mark(cells)
            if decimal is None
            else _checks.choice("decimal", decimal, ".,")
        )
        values = np.full((len(cells), len(columns)), np.nan)
        for i, row in enumerate(cells):
            for j, cell in enumerate(row):
                number = parse_number(cell, mark) if cell else np.nan
                if number is None:
                    raise self.error(
                        self.lines[i],
                        f"{self.rows[i][columns[j]].strip()!r} in column "
                        f"{self.header[columns[j]]!r} is not a number with the decimal mark "
                        f"{mark!r}. Correct it, or start the line with # to skip it.",
                    )
                values[i, j] = number
        blank = np.array([[not cell for cell in row] for row in cells], dtype=bool)
        return values, blank.reshape(values.shape)

    def _decimal_mark(self, cells: list[list[str]]) -> str:
        """The mark of the first number that can be read in only one way."""
        doubtful = None
        for line, row in zip(self.lines, cells):
            for cell in row:
                if "," in cell or "." in cell:
                    readings = [mark for mark in ".," if parse_number(cell, mark) is not None]
                    if len(readings) == 1:
                        return readings[0]
                    if readings and "," in cell:
                        doubtful = doubtful or (line, cell)
        if doubtful:
            raise self.error(
                doubtful[0],
                f"{doubtful[1]!r} is ambiguous: the comma may mark decimals or thousands. Pass "
                "decimal=',' or decimal='.'.",
            )
        return "."


def read_table(
    path: str | os.PathLike[str], needed: Sequence[str], helpful: Sequence[str]
) -> TableFile:
    """Read the table under the first line that names the `needed` columns.

    The `helpful` names decide between code pages, and between a title and the header.
    """
    path = Path(path)
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is larger than the limit of 1 GiB. Split it into parts.")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from error
    if data[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0") or data[:2] == b"\x1f\x8b":
        raise InputError(f"{path} is a workbook or an archive, not text. Save it as CSV.")
    wanted, known = set(map(column_key, needed)), set(map(column_key, [*needed, *helpful]))
    best: tuple[tuple[int, int], list[str], int, list[str], str] | None = None
    first = ""
    for text in _decodings(data):
        lines = re.split(r"\r*\n|\r", text.rstrip("\x1a\0"))
        first = first or next((line for line in lines if line.strip()), "")
        for number, line in enumerate(lines[:200]):
            for separator in _SEPARATORS:
                header = _cells(line.lstrip("\ufeff").lstrip("#%!").lstrip(" "), separator)
                keys = set(map(column_key, header))
                # A later line wins a tie with a comment, but not with a header.
                score = len(keys & known), not _is_comment(line)
                if wanted <= keys and (best is None or score > best[0]):
                    best = score, lines, number, header, separator
    if best is None:
        raise InputError(
            f"{path}, line 1: no header names the column(s) {', '.join(map(repr, needed))}; the "
            f"file starts with {first[:60]!r}. Add a header line with those names."
        )
    return _rows_under(path, *best[1:])


def _rows_under(
    path: Path, lines: list[str], start: int, header: list[str], separator: str
) -> TableFile:
    table = TableFile(path, header, start + 1, [], [])
    keys, width = list(map(column_key, header)), len(header)
    named = max(i for i, key in enumerate(keys) if key) + 1
    number = start + 1
    while number < len(lines):
        line, first = lines[number], number + 1
        number += 1
        if _is_comment(line):
            continue
        while (
            line.count('"') % 2
            and re.search(rf'(^|{re.escape(separator)}) *"[^"]*$', line)
            and number < len(lines)
        ):
            line, number = f"{line}\n{lines[number]}", number + 1  # a quoted cell of several lines
        cells = _cells(line, separator)
        if (
            not any(cell.strip(" \t\xa0-=:") for cell in cells)
            or column_key(cells[0]) == keys[0] != ""
        ):
            continue  # a blank row, a rule, or the header again
        if _SUMMARY.fullmatch(column_key(cells[0])):
            raise table.error(first, f"{cells[0]!r} sums up other rows, and is no run. Remove it.")
        if any(cell.strip() for cell in cells[named:]) or (separator == " " and len(cells) < width):
            raise table.error(
                first,
                f"there are {len(cells)} cells under {named} column names, which is ambiguous. "
                "Give each cell a column; with decimal commas, separate the columns by ';'.",
            )
        table.rows.append(cells + [""] * (width - len(cells)))
        table.lines.append(first)
    return table


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t\ufeff"').startswith(("#", "%", "!", "//", "```"))


def _decodings(data: bytes) -> Iterator[str]:
    """The text of a file; several candidates if it is in some code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            yield data.decode(encoding, errors="replace")
            return
    odd, even = data[1:400:2].count(0), data[:400:2].count(0)
    if max(odd, even) > len(data[:400]) / 4:
        yield data.decode("utf-16-le" if odd > even else "utf-16-be", errors="replace")
        return
    try:
        yield data.decode("utf-8")
    except UnicodeDecodeError:
        yield from (data.decode(page, errors="replace") for page in _CODE_PAGES)


def _cells(line: str, separator: str) -> list[str]:
    try:
        if separator != " ":
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        return shlex.split(line) if '"' in line else line.split()
    except (ValueError, csv.Error):
        return [line]
