"""Tables in text, as people, spreadsheets and solvers save them; and writing CSV."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..storage.atomic import replacing
from .cells import is_number
from .headers import HEADER_LINES, Header, WantedNames, as_text
from .table import COMMENT_MARKS, Table, is_comment

# Format: a program that buffers its output writes multiples of this many bytes.
_BLOCK = 4096
_SEPARATORS = (";", "\t", ",", "|", " ")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp850", "mac-roman", "cp932", "gbk", "latin-1")
_NOT_OF_A_NUMBER = re.compile(r'[^\d\s.,;|+\-eE"]')
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_BRACKETED = re.compile(r"\[.*\]|\(.*\)")


class _Heading(NamedTuple):
    """A header. Of two with as many known names, one that is no comment scores higher."""

    score: tuple[int, bool]
    header: Header
    separator: str
    lines: list[str]
    start: int
    stop: int


class _Record(NamedTuple):
    line: int
    text: str
    cells: list[str]


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Comma-separated UTF-8."""
    names = io.StringIO()
    csv.writer(names).writerow(map(as_text, header))  # quotes a name with either kind of line end
    with replacing(path) as file:
        file.write(names.getvalue().removesuffix("\r\n") + "\n")
        csv.writer(file, lineterminator="\n").writerows(rows)


def read_text(source: str, data: bytes, wanted: WantedNames) -> Table:
    """The table under the line that has most of the wanted names, which also decide a code page."""
    best, first = None, ""
    for text in _decodings(data):
        lines = re.split(r"\r*\n|\r", text.rstrip("\x1a\0"))
        first = first or next((line for line in lines if line.strip()), "")
        for candidate in _headers(lines, wanted):
            if best is None or candidate.score > best.score:
                best = candidate
    if best is None:
        raise InputError(f"{source}, line 1: {wanted.lacking(first)}")

    table = Table(source, best.header, best.start + 1, rows=[], lines=[])
    table.ends_with_block = len(data) % _BLOCK == 0
    separator = _separator_of_rows(best)
    records = list(_records(table, best, separator))
    if _have_row_names(records, table.header, separator):
        table.header = Header(["", *table.header.names], wanted.known)
    width = len(table.header.names)
    for line, text, cells in records:
        table.add_row(line, cells)
        is_row = table.lines[-1:] == [line]
        if is_row and line == len(best.lines):
            is_closed = text[-1].isspace() or text.endswith(('"', separator))
            table.open_column = None if is_closed else min(len(cells), width) - 1
            if separator == " " and len(cells) < width:
                table.open_column = len(cells) - 1
        elif is_row and separator == " " and len(cells) < width:
            raise table.uneven(line, len(cells), width)
    return table


def _headers(lines: list[str], wanted: WantedNames) -> Iterator[_Heading]:
    has_header = False
    for start, line in enumerate(lines[:HEADER_LINES]):
        if has_header and not _NOT_OF_A_NUMBER.search(line):
            continue
        is_marked = line.lstrip(' \t\ufeff"').startswith(COMMENT_MARKS)
        for separator in _SEPARATORS:
            text, stop = _whole_record(lines, start, separator) or (line, start + 1)
            text = text.lstrip("\ufeff ")
            # A mark at the start is that of a comment, or belongs to the first name.
            for spelling in dict.fromkeys([text.lstrip("#%!").lstrip(" "), text]):
                header = Header(_names(spelling, separator), wanted.known)
                if score := wanted.score(header):
                    has_header = True
                    yield _Heading((score, not is_marked), header, separator, lines, start, stop)


def _names(text: str, separator: str) -> list[str]:
    """A header's names. Between blanks, a word in brackets is the unit of the name before it."""
    names: list[str] = []
    for cell in _cells(text, separator):
        if separator == " " and names and _BRACKETED.fullmatch(cell):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names


def _separator_of_rows(heading: _Heading) -> str:
    """The separator of the numbers, which `numpy.savetxt` lets differ from the header's."""
    width, below = len(heading.header.names), itertools.islice(heading.lines, heading.stop, None)
    line = next((text for text in below if text.strip() and not is_comment([text])), "")
    if len(_cells(line, heading.separator)) < 2 or heading.separator == " ":
        for separator in dict.fromkeys([heading.separator, *_SEPARATORS]):
            cells = _cells(line, separator)
            if len(cells) == width and all(map(is_number, cells)):
                return separator
    return heading.separator


def _records(table: Table, heading: _Heading, separator: str) -> Iterator[_Record]:
    """The lines under a header that are no comments."""
    lines, start = heading.lines, heading.stop
    while start < len(lines):
        text, line = lines[start], start + 1
        start += 1
        if is_comment([text]) and is_comment(_cells(text, separator)):
            names = _names(text.lstrip("\ufeff #%!"), heading.separator)
            if len(names) == len(table.header.names):
                table.repeats_header(line, names)
        elif (record := _whole_record(lines, line - 1, separator)) is None:
            raise table.error(
                line, "a cell opens with a quotation mark and never closes. Close it."
            )
        else:
            text, start = record
            yield _Record(line, text, _cells(text, separator))


def _whole_record(lines: list[str], start: int, separator: str) -> tuple[str, int] | None:
    """A line with those that a quoted cell runs on to, and the next line's index."""
    line = lines[start]
    opens_cell = rf'(^|{re.escape(separator)}) *"([^"]|"")*$'
    if not line.count('"') % 2 or not re.search(opens_cell, line):
        return line, start + 1
    for end in range(start + 1, min(start + HEADER_LINES, len(lines))):
        if lines[end].count('"') % 2:
            return "\n".join(lines[start : end + 1]), end + 1
    return None


def _have_row_names(records: list[_Record], header: Header, separator: str) -> bool:
    """Whether rows start with a name that the header lacks, as from R or a printed data frame."""
    rows = [row for row in records if any(map(is_number, row.cells))]
    width = len(header.names) + 1
    if not rows or any(len(row.cells) != width for row in rows[:-1] or rows):
        return False
    names = [row.cells[0].strip() for row in rows]
    if len(set(names)) < len(names) or not any(row.cells[-1].strip() for row in rows):
        return False
    if all(row.text.count('"') == 2 and row.text.startswith('"') for row in rows):
        return True
    if not any(map(is_number, names)):
        return True
    # Bare numbers may also be ids, before a decimal comma or a column that has no name.
    is_counting = any(names == [str(first + k) for k in range(len(names))] for first in (0, 1))
    has_points = any("." in row.text for row in rows)
    return is_counting and len(rows) > 1 and (separator != "," or has_points)


def _decodings(data: bytes) -> Iterator[str]:
    """The text of a file; several candidates if it is in some code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            yield data.decode(encoding, errors="replace")
            return
    start = data[:400].rstrip(b"\0")
    odd, even = start[1::2].count(0), start[::2].count(0)
    if max(odd, even) > len(start) / 4:
        yield data.decode("utf-16-le" if odd > even else "utf-16-be", errors="replace")
        return
    try:
        yield data.decode("utf-8")
    except UnicodeDecodeError:
        yield from (data.decode(page, errors="replace") for page in ("utf-8", *_CODE_PAGES))


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        if '"' not in line:
            return line.split()
        return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
