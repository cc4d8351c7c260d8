"""Estimates whose intervals are not symmetric."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, normal_density
from ..._scipy import special
from ...core.figure import Figure
from ...core.notes import Kind, Note
from .table import DistributionTable

# Policy: a level is given up once it is known as well as from this many plain runs.
AMPLE_ROWS = 10_000


def is_supported(levels: Array, supporting_rows: int) -> Array:
    return np.minimum(levels, 1 - levels) * supporting_rows >= 1 - 1e-9


def quantiles(table: DistributionTable, levels: Array, checked: Array) -> Figure:
    """``(levels, outputs)``. The interval is the distribution function's, inverted (Woodruff).

    `checked` has the nearest level to each that runs support. Where that is another, the interval
    starts from that level's, and has no outer end.
    """
    asked, scores = np.repeat(special.ndtri([levels, checked])[..., None], len(table.values), 2)
    value, (_, error, degrees) = table.at_scores(asked)[0], table.at_scores(scores)

    def reached(multiple: Array) -> list[Array]:
        return [table.at_scores(scores + sign * multiple * error)[0] for sign in (-1, 1)]

    def ends(multiple: Array) -> tuple[Array, Array]:
        low, high = reached(multiple)
        return np.where(asked < scores, -np.inf, low), np.where(asked > scores, np.inf, high)

    multiple = special.stdtrit(degrees, 0.975)
    distances = np.array(reached(multiple)) - value
    return Figure(value, np.mean(distances**2, axis=0) / multiple**2, degrees, ends=ends)


def lies_at_jump(table: DistributionTable, levels: Array) -> Array:
    """``(levels, outputs)``: whether a well-known level may lie at a jump of the quantiles.

    A smooth stretch has at most a quarter of the rise around it within two errors.
    """
    scores = np.repeat(special.ndtri(levels)[:, None], len(table.values), axis=1)
    small = np.sqrt(levels * (1 - levels) / AMPLE_ROWS)[:, None] / normal_density(scores)
    error = table.at_scores(scores)[1]
    near, around = (
        table.at_scores(scores + reach)[0] - table.at_scores(scores - reach)[0]
        for reach in (2 * error, 8 * small)
    )
    return np.asarray((error <= small) & (near > 0.75 * around))


def unsupported(levels: Array, fine_rows: int, rows: int) -> Note | None:
    """What to say of levels that lie further out than the `supporting_rows` reach, if any do."""
    far = levels[~is_supported(levels, rows)]
    if not len(far):
        return None
    listed = ", ".join(f"{level:.12g}" for level in far[:4]) + (" and more" if len(far) > 4 else "")
    text = (
        f"The {fine_rows:,} fine rows support levels from {1 / rows:.3g} to "
        f"{1 - 1 / rows:.6g}, and not {listed}. No run checks the predictions that far out, "
        "so the interval has no outer end. To guide runs there, pass the level in quantiles=, "
        "with a budget of a few hundred fine runs beyond any that a store has spent. For a field "
        "or a discrete output, which cannot be guided, it takes "
        f"{2 / np.minimum(far, 1 - far).min():,.0f}."
    )
    return Note(Kind.UNSUPPORTED_LEVEL, text, is_warning=True)
