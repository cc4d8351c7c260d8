"""A table of cells under a header, whichever kind of file or object it came from."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from .. import _checks
from .._arrays import Array
from ..errors import InputError
from .cells import COMPARED_ROWS, Typed, is_error, is_number, looks_cut, parse_number, tidy
from .headers import Header, column_key

_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average|min|max)( .*)?:?")
COMMENT_MARKS = ("#", "%", "!", "//", "```")


@dataclass(eq=False)
class Table:
    """The cells under a header, with the line that each row came from.

    Attributes
    ----------
    source : str
        The file or object, as messages name it.
    header : Header
    header_line : int or None
        None for an object, which has rows in place of lines.
    rows, lines : lists
    open_column : int or None
        The column in which the text ends, if no line end follows its last row.
    ends_with_block : bool
        Whether the file is a whole number of the blocks in which programs write.
    """

    source: str
    header: Header
    header_line: int | None
    rows: list[list[str]]
    lines: list[int]
    open_column: int | None = None
    ends_with_block: bool = False

    def place(self, line: int | None) -> str:
        if line is None:
            return self.source
        return f"{self.source}, {'row' if self.header_line is None else 'line'} {line}"

    def error(self, line: int | None, message: str) -> InputError:
        return InputError(f"{self.place(line)}: {message}")

    def find(self, name: str) -> int | None:
        columns = self.header.columns(column_key(name))
        if len(columns) > 1:
            raise self.error(self.header_line, f"two columns are named {name!r}. Remove one.")
        return columns[0] if columns else None

    def where(self, kept: Sequence[bool]) -> Table:
        """The table with only some of its rows."""
        return replace(
            self,
            rows=list(compress(self.rows, kept)),
            lines=list(compress(self.lines, kept)),
            open_column=self.open_column if kept and kept[-1] else None,
        )

    def add_row(self, line: int, cells: list[str]) -> None:
        """Enter a line under the header, unless it is blank, a rule, units or the header again."""
        keys, first = self.header.keys, column_key(cells[0]) if cells else ""
        if not any(cell.strip(" \t\xa0-=:") for cell in cells):
            return
        has_no_value = not any(is_number(cell) or is_error(cell) for cell in cells)
        if self.repeats_header(line, cells) or (has_no_value and not self.rows):
            return
        if _SUMMARY.fullmatch(first):
            raise self.error(line, f"{cells[0]!r} sums up other rows, and is no run. Remove it.")
        named = len(keys) - next(i for i, key in enumerate(reversed(keys)) if key)
        if any(cell.strip() for cell in cells[named:]):
            raise self.uneven(line, len(cells), named)
        self.rows.append(cells + [""] * (len(keys) - len(cells)))
        self.lines.append(line)

    def repeats_header(self, line: int, cells: Sequence[str]) -> bool:
        """Whether a line is the header again, as in joined files. Raises if its columns differ."""
        first = next((cell for cell in cells if cell.strip()), "")
        if not self.header.columns(column_key(first)):
            return False
        keys = list(filter(None, map(column_key, cells)))
        expected = list(filter(None, self.header.keys))
        is_header = sorted(keys) == sorted(expected) or len(set(keys) & set(expected)) > 1
        if is_header and keys != expected:
            raise self.error(
                line,
                f"this header differs from the one in line {self.header_line}. Put each table in a "
                "file of its own, or start the line with a word if it is a comment.",
            )
        return keys == expected

    def uneven(self, line: int, cells: int, names: int) -> InputError:
        return self.error(
            line,
            f"there are {cells} cells under {names} column names, which is ambiguous. Give each "
            "cell a column; with decimal commas, separate the columns by ';'.",
        )

    def cut_line(self, columns: Iterable[int], known: Sequence[float] = ()) -> str | None:
        """A message if the text seems to stop before the last row's values in these columns do.

        `known` are values from elsewhere of the column in which it stops.
        """
        last, used = self.open_column, set(columns)
        if last is None or last > max(used, default=-1):
            return None
        *above, row = self.rows[-COMPARED_ROWS:]
        others_go_on = above and all(any(map(str.strip, cells[last + 1 :])) for cells in above)
        is_short = last < max(used) or others_go_on
        is_cut = looks_cut(row[last], [cells[last] for cells in above], row[:last], known)
        if not (is_short or is_cut or self.ends_with_block):
            return None
        return (
            f"{self.place(self.lines[-1])}: the file stops at {row[last].strip()!r} with no line "
            "end, so it seems to be cut or still being written. Wait for the rest, or end the line "
            "if it is complete."
        )

    def numbers(self, columns: Sequence[int], decimal: str | None) -> tuple[Array, Array]:
        """The values in some columns, and which of those cells are blank."""
        cells = [[tidy(row[column]) for column in columns] for row in self.rows]
        if decimal is None:
            marks = self._decimal_marks(cells, len(columns))
        else:
            marks = [_checks.choice("decimal", decimal, (".", ","))] * len(columns)
        values = np.full((len(cells), len(columns)), np.nan)
        for i, row in enumerate(cells):
            numbers = [
                parse_number(cell, mark) if cell else np.nan for cell, mark in zip(row, marks)
            ]
            if None in numbers:
                raise self._no_number(i, columns[k := numbers.index(None)], marks[k])
            values[i] = numbers
        blank = np.array([[not cell for cell in row] for row in cells], dtype=bool)
        return values, blank.reshape(values.shape)

    def _no_number(self, row: int, column: int, mark: str) -> InputError:
        cell = self.rows[row][column].strip()
        what = f"not a number with the decimal mark {mark!r}"
        return self.error(
            self.lines[row],
            f"{cell!r} in column {self.header.names[column]!r} is "
            f"{'an error of the spreadsheet, not a number' if is_error(cell) else what}. Correct "
            "it, or remove the row.",
        )

    def _decimal_marks(self, cells: list[list[str]], width: int) -> list[str]:
        """Each column's decimal mark: that of its first number which can be read in only one way.

        A solver may add points to a spreadsheet's commas. A column that shows no mark has that of
        the others, if they agree.
        """
        marks: dict[int, str] = {}
        doubtful: list[tuple[int, int, str]] = []
        for line, row in zip(self.lines, cells):
            for k, cell in enumerate(row):
                if k not in marks and ("," in cell or "." in cell) and not isinstance(cell, Typed):
                    readings = [mark for mark in ".," if parse_number(cell, mark) is not None]
                    if len(readings) == 1:
                        marks[k] = readings[0]
                    elif readings:
                        doubtful.append((k, line, cell))
        shown = set(marks.values())
        for k, line, cell in doubtful:
            if len(shown) != 1 and k not in marks and (shown or "," in cell):
                remedy = (
                    "Use one mark in all columns" if shown else "Pass decimal=',' or decimal='.'"
                )
                raise self.error(
                    line,
                    f"{cell!r} is ambiguous: the {'comma' if ',' in cell else 'point'} may mark "
                    f"decimals or thousands. {remedy}.",
                )
        return [marks.get(k, min(shown, default=".")) for k in range(width)]


def is_comment(cells: Sequence[str]) -> bool:
    """Whether a row is a comment. A spreadsheet's error starts with ``#`` too, but is a run."""
    first = cells[0].lstrip(' \t\ufeff"') if cells else ""
    if not first.startswith(COMMENT_MARKS):
        return False
    has_values = any(is_number(cell) or is_error(cell) for cell in cells[1:])
    return not (has_values and is_error(first))
