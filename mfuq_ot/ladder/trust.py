"""The reasons not to trust an error bar."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from ..core.notes import Kind, Note
from .fit import CONVINCING_ROWS, Ladder

# Calibration: an error bar on fewer fine rows than this is too uncertain to stop a study.
TRUSTED_ROWS = 30
# Calibration: the unexplained share of the variance at which models agree to four digits.
EXACT_AGREEMENT = 1e-8


def is_reproduced(ladder: Ladder) -> bool:
    """Whether the predictions match every output to four digits or more."""
    return bool(np.all(ladder.component_shares() < EXACT_AGREEMENT))


def reason_for_doubt(ladder: Ladder, indicators: Array | None = None) -> Note | None:
    """Why the error bar may be too small, with the remedy; or None.

    For a probability, `indicators` holds those of the fine runs.
    """
    rows = len(ladder.fine)
    if rows < TRUSTED_ROWS:
        return Note(
            Kind.DOUBT,
            f"The error bar rests on {rows} rows of the fine model, and it needs "
            f"{TRUSTED_ROWS} or more to be reliable. Raise the budget.",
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
