"""Whether the last number of a file, with no line end after it, was written to its end."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .cells import NUMBER, is_number, parse_number, tidy

# Limit: the last rows of a table with which its final number is compared.
COMPARED_ROWS = 200
# Format: a double that is printed in full has fewer digits than this once in ten thousand times.
AMPLE_DIGITS = 13
# Calibration: a number looks cut if its missing digits times the rows that have them reach this.
EVIDENCE = 3
# Calibration: a mantissa that is this many times off the other numbers has lost its exponent.
FAR = 100.0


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
