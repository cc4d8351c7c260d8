"""Reading numbers from a table's cells, and telling whether the last one was written whole."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array

NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)
_NOT_FINITE = re.compile(
    r"[+-]?(nan(\(\w*\))?|inf|infinity|1\.#(inf|ind|qnan|snan)0*)|n/?a|#n/a|#num!|#div/0!|null|\*+"
)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_THOUSANDS_SPACE = re.compile(r"(?<=\d)[ \xa0\u202f\u2009'\u2019](?=\d{3}(?!\d))")
_ERROR = re.compile(r"#[¡¿]?[^\W\d_][\w/.]*[!?]?|#{3,}|Err:\d{3}")
# Format: the relative precision of a 32-bit float, as which a solver may echo its inputs.
SINGLE_PRECISION = 1.2e-7

# Limit: the last rows of a table with which its final number is compared.
COMPARED_ROWS = 200
# Format: a double that is printed in full has fewer digits than this once in ten thousand times.
AMPLE_DIGITS = 13
# Calibration: a number looks cut if its missing digits times the rows that have them reach this.
EVIDENCE = 3
# Calibration: a mantissa that is this many times off the other numbers has lost its exponent.
FAR = 100.0


class Typed(str):
    """A cell that a workbook or a data frame holds as a number, so it has no decimal mark."""

    __slots__ = ()


def tidy(cell: str) -> str:
    if isinstance(cell, Typed):
        return cell
    cell = unicodedata.normalize("NFKC", cell).strip().strip("'").lower().replace("\u2212", "-")
    if cell.startswith('="'):
        cell = cell[2:].rstrip('"')
    return _THOUSANDS_SPACE.sub("", cell)


def parse_number(cell: str, mark: str) -> float | None:
    """The number that a tidy cell spells with this decimal mark, if it does."""
    if isinstance(cell, Typed):
        return float(cell)
    if _NOT_FINITE.fullmatch(cell):
        return np.nan
    other = "," if mark == "." else "."
    whole, _, rest = cell.partition(mark)
    if other in whole and _GROUPED[other].fullmatch(whole):
        whole = whole.replace(other, "")
    plain = f"{whole}.{rest}" if mark in cell else whole
    match = None if other in whole + rest else NUMBER.fullmatch(plain)
    return None if match is None else float(f"{match[1]}e{match[2] or match[3] or 0}")


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark. NaN counts."""
    return any(parse_number(tidy(cell), mark) is not None for mark in ".,")


def is_error(cell: str) -> bool:
    """Whether it is a spreadsheet's error in any language, such as ``#DIV/0!`` or ``#NV``."""
    cell = cell.strip()
    return bool(_ERROR.fullmatch(cell)) and (cell[0] != "#" or cell == cell.upper())


def parse_id(cell: str) -> int | None:
    """A whole number, which a spreadsheet may have given decimals or thousands marks."""
    cell = tidy(cell)
    numbers = {parse_number(cell, mark) for mark in ".,"}
    ids = {int(n) for n in numbers if n is not None and abs(n) < 2**63 and n == int(n)}
    return ids.pop() if len(ids) == 1 else None


def rounding(values: Array) -> Array:
    """How far each of the values ``(rows, columns)`` may lie from what it was rounded from.

    That is half a unit of its last digit. Zeros at the end of one value may be digits too, so a
    value counts as no coarser than its column's format, or than four digits.
    """
    size = np.abs(np.where(np.isfinite(values), values, 0.0))
    is_shown = size > 1e-290
    leading = 10.0 ** np.floor(np.log10(np.where(is_shown, size, 1.0)))
    unit = np.zeros(size.shape)
    for digits in range(7, -1, -1):
        step = leading / 10**digits
        is_multiple = np.abs(size / step - np.rint(size / step)) < 1e-12 * 10**digits
        unit = np.where(is_multiple, step, unit)
    by_decimals = unit.min(axis=0, where=is_shown, initial=np.inf)
    by_digits = (unit / leading).min(axis=0, where=is_shown, initial=1.0) * leading
    coarsest = np.maximum(by_decimals, np.maximum(by_digits, 1e-3 * leading) * is_shown)
    return np.minimum(unit, coarsest) / 2 + SINGLE_PRECISION * size


class _Form(NamedTuple):
    size: float
    digits: int
    decimals: int
    exponent_digits: int
    is_padded: bool  # whether its decimals end in a zero, as only a fixed format's do


def looks_cut(
    cell: str, above: Iterable[str], beside: Iterable[str], known: Sequence[float]
) -> bool:
    """Whether a cell is only the start of a number such as those `above` it in its column.

    With no row above it, the cells `beside` it or the `known` values of its quantity can still
    show that an exponent is missing.
    """
    form, others = _form(cell), _forms(above)
    if form is None:
        return not is_number(cell)
    exponents = [other.exponent_digits for other in others or _forms(beside)]
    if form.exponent_digits:
        return form.exponent_digits < min(filter(None, exponents), default=0)
    if exponents and all(exponents) and form.size < 10 and not 0 < form.size < 0.1:
        return True
    sizes = [other.size for other in others] + [abs(value) for value in known if abs(value) > 0]
    is_far = bool(sizes) and not min(sizes) / FAR < form.size < max(sizes) * FAR
    has_evidence = len(others) >= EVIDENCE or bool(known) or any(exponents)
    if is_far and 0.1 <= form.size < 10 and has_evidence:
        return True
    if not others or form.digits >= AMPLE_DIGITS:
        return False
    missing = min(other.digits for other in others) - form.digits
    decimals = [other.decimals for other in others if not other.exponent_digits]
    if any(decimals):
        is_fixed = len(set(decimals)) == 1 and any(other.is_padded for other in others)
        is_shorter = form.decimals < min(decimals) or not form.decimals
        missing = decimals[0] - form.decimals if is_fixed else missing * is_shorter
    return missing * len(others) >= EVIDENCE


def may_lack_exponent(cell: str) -> bool:
    """Whether a number is written as the part before an exponent would be."""
    form = _form(cell)
    if form is None or form.exponent_digits or not 1 <= form.size < 10:
        return False
    return form.decimals >= EVIDENCE and (form.digits < AMPLE_DIGITS or form.is_padded)


def _forms(cells: Iterable[str]) -> list[_Form]:
    """The forms of the numbers other than zero, which many programs print as a bare ``0``."""
    return [form for form in map(_form, cells) if form is not None and form.size]


def _form(cell: str) -> _Form | None:
    text = tidy(cell)
    text = text.replace(",", "") if "." in text else text.replace(",", ".")
    match = NUMBER.fullmatch(text)
    if match is None:
        return None
    whole, _, decimals = match[1].lstrip("+-").partition(".")
    return _Form(
        abs(parse_number(text, ".") or 0.0),
        len((whole + decimals).lstrip("0")),
        len(decimals),
        len((match[2] or match[3] or "").lstrip("+-")),
        decimals.endswith("0"),
    )
