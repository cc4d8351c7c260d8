"""The numbers that the cells of a table spell."""

from __future__ import annotations

import re
import unicodedata

import numpy as np

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|#n/a|#num!|#div/0!|null|\*+")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


def tidy(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).strip().strip("'").lower().replace("\u2212", "-")
    if cell.startswith('="'):
        cell = cell[2:].rstrip('"')
    return re.sub(r"(?<=\d)[ \xa0\u202f\u2009'\u2019](?=\d{3}(?!\d))", "", cell)


def parse_number(cell: str, mark: str) -> float | None:
    """The number that a cell spells with this decimal mark, if it does."""
    if _NOT_FINITE.fullmatch(cell):
        return np.nan
    other = "," if mark == "." else "."
    whole, found, rest = cell.partition(mark)
    if other in whole and _GROUPED[other].fullmatch(whole):
        whole = whole.replace(other, "")
    match = None if other in whole + rest else _NUMBER.fullmatch(whole + "." * len(found) + rest)
    return None if match is None else float(f"{match[1]}e{match[2] or match[3] or 0}")


def parse_id(cell: str) -> int | None:
    """A whole number, which a spreadsheet may have given decimals or thousands marks."""
    cell = tidy(cell)
    numbers = {parse_number(cell, mark) for mark in ".,"}
    ids = {int(n) for n in numbers if n is not None and np.isfinite(n) and n == int(n)}
    return ids.pop() if len(ids) == 1 else None
