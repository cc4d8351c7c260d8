"""What the runs cannot show: floors under the error bar, and reasons not to trust it."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, divide
from .fit import CONVINCING_ROWS, Ladder
from .telescope import Telescope
from .terms import Moment

TRUSTED_ROWS = 30  # fine rows; an error bar on fewer is too uncertain to stop a study
EXACT_AGREEMENT = 1e-8  # the unexplained share of variance at which models agree to four digits
UNSEEN_EVENTS = 2.0  # added to the error of a probability, as in Agresti and Coull's interval
POOR_SHARE = 0.01  # a prediction that leaves more of the variance cannot vouch for unseen events

ROUNDING = 4 * np.finfo(float).eps
MAP_ERROR = 1e-10  # of the spread: the precision of the Sobol' points and of the hosts' quantiles


def is_reproduced(ladder: Ladder) -> bool:
    """Whether the predictions match every output to four digits or more."""
    return bool(np.all(ladder.component_shares() < EXACT_AGREEMENT))


def moment_floor(telescope: Telescope, term: Moment) -> Array:
    """Rounding error; and for a copied model, unseen rows that differ by a standard deviation."""
    outputs = telescope.outputs
    spread = outputs.std(axis=0) * (np.ptp(outputs, axis=0) > 0)
    error = (ROUNDING * np.abs(term.centre) + MAP_ERROR * spread) * (spread > 0)
    floor = (error * spread ** (term.power - 1)) ** 2
    if telescope.is_copied:
        variance = (spread > 0) * term.of_runs(telescope.replicas).var(axis=0)
        floor += UNSEEN_EVENTS * variance / len(outputs) ** 2
    return floor


def event_floor(telescope: Telescope, events: Array) -> Array:
    """The variance due to events that no row has shown.

    Once the fine runs show both sides, it fades with more events or with a better prediction.
    """
    fine, predicted, *_ = telescope.levels
    share = divide(((fine - predicted) ** 2).mean(axis=0), fine.var(axis=0), 1.0)
    rarer = np.minimum(events.sum(axis=0), (1 - events).sum(axis=0))
    doubt = np.minimum(share / POOR_SHARE, 1.0) / (1 + rarer) ** 2
    doubt = np.where((rarer == 0) | telescope.is_copied, 1.0, doubt)
    return UNSEEN_EVENTS * (doubt / len(events) ** 2 + 1 / len(telescope.emulator) ** 2)


def reason_for_doubt(ladder: Ladder, events: Array | None) -> str | None:
    """Why the error bar may be too small, with the remedy; or None.

    For a probability, `events` holds the fine runs' indicators.
    """
    rows = len(ladder.fine)
    if rows < TRUSTED_ROWS:
        return (
            f"The error bar rests on {rows} rows of the fine model, and it needs "
            f"{TRUSTED_ROWS} or more to be reliable. Raise the budget."
        )
    if events is not None and rows < CONVINCING_ROWS:
        unseen = np.ptp(events, axis=0) == 0
        if unseen.any() if ladder.runs.product is None else unseen.all():
            return (
                f"All {rows} rows of the fine model fell on the same side of a threshold, so none "
                "of them checks the probability of the other side. Raise the budget."
            )
    if ladder.is_copied:
        is_constant = not np.ptp(ladder.fine.outputs, axis=0).any()
        how = "gave the same outputs" if is_constant else "followed the cheap models exactly"
        return (
            f"All {rows} rows of the fine model {how}. A rare regime in which it does not may "
            f"have been missed; its probability may still be {3 / rows:.1%}. Raise the budget to "
            f"{CONVINCING_ROWS} fine runs or more."
        )
    return None
