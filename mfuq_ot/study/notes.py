"""What a result says in words."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _tuning
from .._arrays import Array, membership
from ..inference.infer import Inference
from ..planning.next_stage import Planner
from .record import Record


def model_notes(record: Record, planner: Planner, correlations: Array) -> tuple[str, ...]:
    """Why a model went unused: it has no rows without the fine one, and no known mean."""
    inference, left_out = planner.inference, planner.pilot.left_out()
    member = membership([group for group, _ in record.groups], record.models)
    used: Any = member[~member[:, 0]].any(axis=0)
    only_pilot = all(stage.calibrates for stage in record.stages) and planner.pilot.is_needed
    notes = [""]
    for model in range(1, record.models):
        best = np.nan_to_num(np.abs(correlations[:, model]), nan=-1.0).max()
        ratio = record.costs[model] / record.costs[0]
        if model in left_out:
            note = f"unused: {left_out[model]}"
        elif inference.basis.known[:, model].any() and member[:, model].any():
            note = "exact moments used"
        elif used[model] or only_pilot:
            note = ""
        elif np.isnan(correlations[:, 0]).all():
            note = "unused: the fine output is constant"
        elif best < 0:
            note = "unused: its output is constant"
        elif np.sqrt(1 - best**2) + best * np.sqrt(ratio) > _tuning.USEFUL_ERROR_RATIO:
            note = "unused: too weakly correlated for its cost"
        else:
            note = "unused: adds too little to the other models"
        notes.append(note)
    return tuple(notes)


def doubts(
    record: Record, inference: Inference, stop_reason: str, names: tuple[str, ...]
) -> list[str]:
    """What may make the result wrong, and so deserves a warning."""
    found, settings = [], record.settings
    # Measured times are rough, and those of very quick runs are mostly overhead.
    is_measured = record.ensemble.costs is None
    dearer = np.maximum(2 * record.costs[0], 1e-3) if is_measured else record.costs[0]
    if record.models > 1 and np.all(record.costs[1:] > dearer):
        found.append(
            f"This result is that of {record.runner.members[0].label}, the cheapest of the models. "
            "Check their order: the fine model goes first."
        )
    if record.dropped:
        found.append(
            f"{record.dropped} of {record.asked.total()} rows were dropped because a model failed. "
            "If failures depend on the input, the estimate is biased, and the error bar does not "
            "show it."
        )
    if stop_reason == "max_evaluations" and settings.tolerances:
        found.append(
            "The tolerance cannot be met with the fine runs allowed. Allow more, or loosen it."
        )
    means = inference.evaluation.means
    for member in record.runner.members if means is not None else ():
        replicated = any(dict(zip(*key)).get(member.index, 1) > 1 for key in record.groups)
        if replicated and means is not None and not means.noise[:, member.index].any():
            found.append(
                f"The replicas of the stochastic {member.label} are all equal. Check it for a "
                "cache or a fixed seed."
            )
    if record.statistic.name == "sobol":
        undefined: Any = np.isnan(inference.evaluation.figures["first_order"].value).any(axis=1)
        if undefined.any():
            found.append(
                f"{_some(names, undefined)} constant, so there is no variance to share out, and "
                "the indices are NaN."
            )
    return found


def remarks(record: Record, inference: Inference, names: tuple[str, ...]) -> list[str]:
    """What is worth knowing, but no cause for a warning."""
    found, planned = [], inference.evaluation.planned
    rows = record.fine_rows
    if (
        record.settings.covariance is None
        and inference.basis.least_unexplained < _tuning.EXACT_AGREEMENT
    ):
        shared = [
            one.rows for (group, _), one in record.groups.items() if group[0] == 0 < group[-1]
        ]
        found.append(
            "Together the cheap models reproduce an output of the fine one to four digits or more, "
            f"in all {sum(shared)} rows. The error bar does not allow for a regime in which they "
            f"differ, whose probability may still be {3 / max(sum(shared), 3):.1%}. If there is "
            "one, set a larger pilot."
        )
    elif not inference.trusted:
        found.append(
            f"The error bar rests on {rows} rows of the fine model, which cannot show "
            "a rare disagreement with the cheap ones."
        )
    constant = planned.covariance[:, 0, 0] + planned.noise[:, 0] == 0
    if record.statistic.name in ("mean", "variance") and constant.any():
        found.append(f"{_some(names, constant)} constant in all {rows} fine rows.")
    return found


def _some(names: tuple[str, ...], chosen: Array) -> str:
    picked = [name for name, flag in zip(names, chosen) if flag]
    if len(picked) < 2:
        return f"The output {picked[0]} is" if picked else "The field is"
    return f"The outputs {', '.join(picked[:5])}{' and more' * (len(picked) > 5)} are"
