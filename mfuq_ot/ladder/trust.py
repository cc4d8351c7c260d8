"""The reasons not to trust an error bar."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import Array, divide
from ..core.notes import Kind, Note
from .fit import CONVINCING_ROWS, Ladder

# Calibration: an error bar needs this many `supporting_rows`, of which this many are fine rows.
# Intervals on fewer fine rows cover about 91%, however good the predictions look.
TRUSTED_ROWS, FEWEST_TRUSTED_FINE_ROWS = 30, 12
# Calibration: an emulator is believed at most this many times as far into a tail as the fine rows;
# and predictions that a cheap model's own runs bear out, this many times.
REACH_OF_EMULATOR, REACH_OF_CHEAP_RUNS = 4, 16
# Calibration: the unexplained share of the variance at which models agree to four digits.
EXACT_AGREEMENT = 1e-8


def supporting_rows(on_fine_rows: Sequence[Array], cheap_rows: int) -> int:
    """What the runs are worth in plain rows: one over the least tail probability they support.

    A fine run must be expected in the tail, unless the predictions show it. They reach as many
    times further as their residual is smaller than the outputs' deviation.
    """
    fine, predicted = on_fine_rows[:2]
    gain = np.sqrt(divide(fine.var(axis=0), ((fine - predicted) ** 2).mean(axis=0), np.inf)).min()
    most = np.clip(cheap_rows / len(fine), REACH_OF_EMULATOR, REACH_OF_CHEAP_RUNS)
    return int(len(fine) * np.clip(gain, 1.0, most))


def is_reproduced(ladder: Ladder) -> bool:
    """Whether the predictions match every output to four digits or more."""
    return bool(np.all(ladder.component_shares() < EXACT_AGREEMENT))


def reason_for_doubt(ladder: Ladder, indicators: Array | None = None) -> Note | None:
    """Why the error bar may be too small, with the remedy; or None.

    For a probability, `indicators` holds those of the fine runs.
    """
    rows = len(ladder.fine)
    supporting = supporting_rows(ladder.on_fine_rows, ladder.cheap_rows)
    if rows < FEWEST_TRUSTED_FINE_ROWS or supporting < TRUSTED_ROWS:
        needed = max(FEWEST_TRUSTED_FINE_ROWS, -(-TRUSTED_ROWS * rows // supporting))
        return Note(
            Kind.DOUBT,
            f"The error bar rests on {rows} rows of the fine model, and with predictions of this "
            f"quality it needs {needed} or more to be reliable. Raise the budget.",
        )
    if indicators is not None and rows < CONVINCING_ROWS:
        unseen = np.ptp(indicators, axis=0) == 0
        if unseen.any() if ladder.runs.product is None else unseen.all():
            return Note(
                Kind.DOUBT,
                f"All {rows} rows of the fine model fell on the same side of a threshold, so none "
                "of them checks the probability of the other side. Raise the budget.",
            )
    if ladder.is_copied:
        is_constant = not np.ptp(ladder.fine.outputs, axis=0).any()
        how = "gave the same outputs" if is_constant else "followed the cheap models exactly"
        return Note(
            Kind.DOUBT,
            f"All {rows} rows of the fine model {how}. A rare regime in which it does not may "
            f"have been missed; its probability may still be {3 / rows:.1%}. Raise the budget to "
            f"{CONVINCING_ROWS} fine runs or more.",
        )
    return None
