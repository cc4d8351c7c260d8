"""Tables that print as text in a terminal and as HTML in a notebook."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass

# Limit: the most rows of a printed table.
MAX_ROWS = 60


@dataclass(frozen=True)
class Table:
    """Cells of text under a header. The first column and one named ``note`` align left."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def _cells(self) -> list[list[str]]:
        filled = [i for i in range(len(self.header)) if any(row[i] for row in self.rows)]
        return [[row[i] for i in filled] for row in (self.header, *self.rows)]

    def text(self) -> str:
        cells = [[" ".join(cell.splitlines()) for cell in row] for row in self._cells()]
        widths = [max(map(len, column)) for column in zip(*cells)]
        left = [i == 0 or name == "note" for i, name in enumerate(cells[0])]
        return "\n".join(
            "  ".join(
                cell.ljust(width) if flush else cell.rjust(width)
                for cell, width, flush in zip(row, widths, left)
            ).rstrip()
            for row in cells
        )

    def html(self) -> str:
        rows = (
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for tag, row in zip(["th"] + ["td"] * len(self.rows), self._cells())
        )
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


class Report:
    """Gives a class its printed forms from one list of paragraphs and tables."""

    def _parts(self) -> Sequence[str | Table]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(p if isinstance(p, str) else p.text() for p in self._parts())

    def _repr_html_(self) -> str:
        return "\n".join(
            f"<p>{html.escape(p)}</p>" if isinstance(p, str) else p.html() for p in self._parts()
        )


def to_precision(value: float, error: float) -> str:
    """A value with as many digits as reach the second digit of its error."""
    if not (error > 0 and math.isfinite(error) and math.isfinite(value)):
        return f"{value:.12g}"
    if 1e-6 <= error < 1e4:
        return f"{value:.{max(0, 1 - math.floor(math.log10(error)))}f}"
    digits = math.floor(math.log10(max(abs(value), error))) - math.floor(math.log10(error)) + 1
    return f"{value:.{min(digits, 15)}e}"
