"""Which columns of a table hold a model's outputs, and what the others say against its rows."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from ..errors import warn
from ..models.member import Member
from ..models.resolved import ResolvedEnsemble
from .cells import is_error, is_number, parse_id
from .headers import quoted_names, without_unit
from .table import Table

ID = "id"
# What Dakota, pandas and R add to a table.
_LABELS = re.compile(r"id|eval_id|interface|index|level_\d+|unnamed: \d+|row\.?names|\.\.\.\d+")
_OF_THE_JOB = re.compile(
    r"((run|wall|cpu|solver?|elapsed)[ _.-]?(clock|time)|elapsed|status|(exit|return)[ _.-]?code"
    r"|job[ _.-]?id|seed)([ _.-]\w+)?"
)
# A job's log may have these too, but so may a model's outputs.
_PERHAPS_OF_THE_JOB = re.compile(
    r"(.*[ _.-])?(time|timing|sec(ond)?s?|minutes|hours|duration|cost|mem(ory)?|n?iter(ation)?s?"
    r"|n?steps?|converged|success|ok|flag|residuals?|run|case|sample|job|task|rank|node|n|no|nr)"
    r"([ _.-]\w+)?"
)
_ANY_OUTPUT = re.compile(r"[yf]|out(put)?s?|results?|response|value|qoi|obj_fn")

_WHICH_MODEL = re.compile(r"interface|model|fidelity")
_STATUS = re.compile(r"(\w+[ _.-])?(status|state)")
_EXIT_CODE = re.compile(r"(exit|return|error)[ _.-]?(code|status)|rc")
_SUCCESS = re.compile(r"(is[ _.-])?(converged|success(ful)?|ok)")
_FAILED = re.compile(
    r".*(fail|(?<!no )error|diverg|(not[ _]|un|non-?)converged|time[d _]*out|crash|kill|cancel"
    r"|abort|running|pending).*"
)


def output_columns(
    ensemble: ResolvedEnsemble, member: Member, shapes: Mapping[int, tuple[int, ...]]
) -> list[str]:
    """The names of a model's outputs; there is one until more are known of."""
    if member.transfer is not None:
        shape = shapes.get(member.index, ())
        nodes = math.prod(shape) if callable(member.transfer) else member.transfer.shape[1]
        return [f"y{i}" for i in range(nodes)]
    names = ensemble.output_names(ensemble.output_size(shapes) or 1 + max(member.outputs or [0]))
    return list(names) if member.outputs is None else [names[i] for i in member.outputs]


def other_columns(table: Table, used: Iterable[int | None]) -> list[int]:
    """The named columns that are not `used`, and do not just label or count the rows."""
    taken, keys = set(used), table.header.keys
    others = [c for c, key in enumerate(keys) if key and c not in taken]
    others = [c for c in others if not _LABELS.fullmatch(keys[c])]
    return [c for c in others if not _labels_rows(table, c)] or others


def _labels_rows(table: Table, column: int) -> bool:
    """Whether a column holds only words, or is the first and counts the rows."""
    if not column and _counts_rows(table, column):
        return True
    cells = [row[column] for row in table.rows if row[column].strip()]
    return bool(cells) and not any(is_number(cell) or is_error(cell) for cell in cells)


def _counts_rows(table: Table, column: int) -> bool:
    """Whether a column numbers the rows from 0 or 1, in any order."""
    counts = {parse_id(row[column]) for row in table.rows}
    size = len(table.rows)
    return size > 2 and any(counts == set(range(first, first + size)) for first in (0, 1))


def find_outputs(
    table: Table, names: Sequence[str], model: str, others: list[int], *, is_sized: bool
) -> list[int]:
    """The columns of a model's outputs, among the `others` unless they have the outputs' `names`.

    Without `is_sized`, the model may have more outputs than `names` lists.
    """
    keys, count = table.header.keys, len(names)
    choices = [names, [f"response_fn_{k + 1}" for k in range(count)]]
    if count == 1:
        choices += [[model], ["y0"]]
    for choice in choices:
        columns = [column for name in choice if (column := table.find(name)) is not None]
        if len(columns) == count and (choice is names or set(columns) <= set(others)):
            rest = (keys[column] for column in set(others) - set(columns))
            if is_sized or not any(re.fullmatch(r"(y|response_fn_)\d+", key) for key in rest):
                return columns
            break
    headings = quoted_names([table.header.names[column] for column in others])
    if count == 1 == len(others):
        key = without_unit(keys[others[0]])
        is_free = names[0] == "y0" and not _OF_THE_JOB.fullmatch(key)
        if is_free and not (_PERHAPS_OF_THE_JOB.fullmatch(key) or _counts_rows(table, others[0])):
            return others
        if is_free or _ANY_OUTPUT.fullmatch(key):
            warn(
                f"{table.place(table.header_line)}: the column {headings} is read as the output "
                f"{names[0]!r}. Name it so, if it is that."
            )
            return others
    problem = (
        f"it is ambiguous which of the columns {headings} are the outputs {quoted_names(names)}"
    )
    if len(others) < 2:
        problem = f"no column is named {quoted_names(names)}" + (
            f", only {headings}" if others else ""
        )
    raise table.error(
        table.header_line,
        f"{problem}. Name the outputs' columns so, or give the ensemble their output_names.",
    )


def check_one_model(table: Table, used: Collection[int]) -> None:
    """Refuse a table that labels its rows with several models, as one from Dakota may."""
    for column, key in enumerate(table.header.keys):
        if not _WHICH_MODEL.fullmatch(key) or column in used:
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
    for column, key in enumerate(table.header.keys):
        is_status = any(kind.fullmatch(key) for kind in (_STATUS, _EXIT_CODE, _SUCCESS))
        if not is_status or column in used:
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
