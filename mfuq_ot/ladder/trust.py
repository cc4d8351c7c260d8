"""The reasons not to trust an error bar."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import Array, divide
from ..core.notes import Kind, Note, of_constant_outputs
from .fit import CONVINCING_ROWS, Ladder

# Calibration: an error bar needs this many `supporting_rows`, of which this many are fine rows.
# Intervals on fewer fine rows cover about 91%, however good the predictions look.
TRUSTED_ROWS, FEWEST_TRUSTED_FINE_ROWS = 30, 12
# Calibration: an emulator is believed at most this many times as far into a tail as the fine rows;
# and predictions that a cheap model's own runs bear out, this many times.
REACH_OF_EMULATOR, REACH_OF_CHEAP_RUNS = 4, 16
# Calibration: the unexplained share of the variance at which models agree to four digits.
EXACT_AGREEMENT = 1e-8
# Policy: an input of at most so many values is a setting. Each of at least this probability must
# have run, and so must some second value, however rare.
MOST_SETTINGS, RAREST_SETTING = 5, 1e-3
# Limit: the law's rows and values that are searched for them, and the level of its ends.
LAW_ROWS, LAW_VALUES, FARTHEST_LEVEL = 4096, 2**21, 1e-9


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
    if rows < TRUSTED_ROWS and is_reproduced(ladder) and not ladder.is_copied:
        return Note(
            Kind.DOUBT,
            f"The predictions reproduce all {rows} rows of the fine model, and so few rows often "
            f"miss a regime in which they do not. Allow {TRUSTED_ROWS} fine runs or more.",
        )
    if (unrun := _unrun_value(ladder)) is not None:
        return Note(
            Kind.DOUBT,
            f"None of the {rows} rows of the fine model had {unrun}, so its effect is unknown. "
            "Raise the budget, or study that case apart and weight the two by their probabilities.",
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


def _unrun_value(ladder: Ladder) -> str | None:
    """A value of a flag or a setting that the law allows and no fine run has had, in words."""
    inputs, sampler = ladder.fine.inputs, ladder.law.sampler
    few = [k for k, first in enumerate(inputs[:64].T) if len(set(first)) < MOST_SETTINGS]
    if not few:
        return None
    draws = ladder.law(0, min(LAW_ROWS, max(LAW_VALUES // inputs.shape[1], 1)))
    ends = sampler.quantiles(np.array([FARTHEST_LEVEL, 1 - FARTHEST_LEVEL]))
    for k in few:
        ran, (values, counts) = np.unique(inputs[:, k]), np.unique(draws[:, k], return_counts=True)
        if len(ran) == 1 and ends is not None:
            values = np.r_[values, ends[np.isfinite(ends[:, k]), k]]
        elif len(ran) > 1:
            values = values[
                (counts >= RAREST_SETTING * len(draws)) & (len(values) <= MOST_SETTINGS)
            ]
        is_run = np.isclose(values[:, None], ran, rtol=1e-9, atol=0).any(axis=1)
        if not is_run.all():
            return f"the value {values[~is_run][0]:g} of the input at position {k}"
    return None


def doubt_of_constants(ladder: Ladder, names: tuple[str, ...]) -> Note | None:
    """More runs are not bought to remove it, since an output is often constant by construction."""
    rows, is_constant = len(ladder.fine), np.ptp(ladder.fine.outputs, axis=0) == 0
    if not (names and is_constant.any() and rows < CONVINCING_ROWS):
        return None
    text = (
        f"{of_constant_outputs(names, is_constant, rows).text} It may still differ with a "
        f"probability of {3 / rows:.1%}, which its error bar leaves out. The other outputs' error "
        f"bars hold. Leave it out if it cannot vary, or allow {CONVINCING_ROWS} fine runs."
    )
    return Note(Kind.DOUBT, text)
