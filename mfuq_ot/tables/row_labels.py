"""What the columns beside a table's inputs and outputs say against its rows."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator

from ..errors import warn
from .cells import parse_id
from .table import Table

_WHICH_MODEL = re.compile(r"interface|model|fidelity")
_STATUS = re.compile(r"(\w+[ _.-])?(status|state)")
_EXIT_CODE = re.compile(r"(exit|return|error)[ _.-]?(code|status)|rc")
_SUCCESS = re.compile(r"(is[ _.-])?(converged|success(ful)?|ok)")
_FAILED = re.compile(
    r".*(fail|(?<!no )error|diverg|(not[ _]|un|non-?)converged|time[d _]*out|crash|kill|cancel"
    r"|abort|running|pending).*"
)


def _beside(table: Table, used: Collection[int]) -> Iterator[tuple[int, str]]:
    taken = set(used)
    return ((column, key) for column, key in enumerate(table.header.keys) if column not in taken)


def check_one_model(table: Table, used: Collection[int]) -> None:
    """Refuse a table that labels its rows with several models, as one from Dakota may."""
    for column, key in _beside(table, used):
        if not _WHICH_MODEL.fullmatch(key):
            continue
        labels = [row[column].strip() for row in table.rows]
        for line, label in zip(table.lines, labels):
            if label and labels[0] and label != labels[0]:
                raise table.error(
                    line,
                    f"{table.header.names[column]!r} is {label!r}, and {labels[0]!r} in the first "
                    "row, so these seem to be runs of several models. Keep the rows of one, or "
                    "remove that column.",
                )


def warn_of_failed_jobs(table: Table, used: Collection[int], rows: Collection[int]) -> None:
    """Warn if a status column calls one of the `rows` failed, though it has a number such as 0."""
    for column, key in _beside(table, used):
        if not any(kind.fullmatch(key) for kind in (_STATUS, _EXIT_CODE, _SUCCESS)):
            continue
        if failed := [row for row in rows if _says_failed(key, table.rows[row][column])]:
            warn(
                f"{table.place(table.lines[failed[0]])}: {table.header.names[column]!r} is "
                f"{table.rows[failed[0]][column].strip()!r}, but the outputs of {len(failed)} such "
                "row(s) are read as they stand. Write NaN for those of a failed run."
            )
            return


def _says_failed(key: str, cell: str) -> bool:
    cell = cell.strip().casefold()
    if _SUCCESS.fullmatch(key):
        return cell in ("0", "0.0", "false", "f", "no", "n")
    return bool(_FAILED.fullmatch(cell) or (_EXIT_CODE.fullmatch(key) and parse_id(cell)))
