"""What a result says in words."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, membership
from .inference.infer import EXACT_AGREEMENT, Inference
from .planning.resources import Resources, is_too_weak
from .planning.situation import GroupSituation

TOLERANCE_OUT_OF_REACH = (
    "The tolerance cannot be met with the fine runs allowed. Allow more, or loosen it."
)


def model_notes(resources: Resources, inference: Inference, correlations: Array) -> tuple[str, ...]:
    """Why a model went unused: it has no rows without the fine one, and no known mean."""
    now = resources.now
    member = membership([group for group, _ in now.groups], now.models)
    used: Any = member[~member[:, 0]].any(axis=0)
    only_pilot = now.in_pilot and resources.needs_pilot
    notes, has_rival = [""], bool(used[1:].any() or inference.basis.known[:, 1:].any())
    for model in range(1, now.models):
        if model in resources.left_out and not used[model]:
            note = f"unused: {resources.left_out[model]}"
        elif inference.basis.known[:, model].any() and member[:, model].any():
            note = "exact moments used"
        elif used[model] or only_pilot:
            note = ""
        else:
            note = why_unused(now.costs, correlations, model, has_rival=has_rival)
        notes.append(note)
    return tuple(notes)


def why_unused(costs: Array, correlations: Array, model: int, *, has_rival: bool) -> str:
    """For a cheap model that has had its trial. `has_rival` says whether another one is used."""
    best = np.nan_to_num(np.abs(correlations[:, model]), nan=-1.0).max()
    if np.isnan(correlations[:, 0]).all():
        return "unused: the fine output is constant"
    if best < 0:
        return "unused: its output is constant"
    if is_too_weak(costs, model, best):
        return "unused: too weakly correlated for its cost"
    if has_rival:
        return "unused: adds too little to the other models"
    return "unused: not needed for this target"


def doubts(
    resources: Resources, inference: Inference, stop_reason: str, names: tuple[str, ...]
) -> list[str]:
    """What may make the result wrong, and so deserves a warning."""
    now, found = resources.now, []
    if inference.excess_scatter is not None:
        found.append(
            f"The runs scatter {inference.excess_scatter:.2g} times as much as the given "
            "covariance says, so the error bar is taken from the runs. Check covariance, or leave "
            "it out."
        )
    found += [of_contradiction(now.labels[model]) for model in inference.contradicted]
    found += of_order(now.labels, now.costs, now.costs_measured)
    if stop_reason == "max_evaluations" and resources.target.tolerances:
        found.append(TOLERANCE_OUT_OF_REACH)
    means = inference.evaluation.means
    for model, label in enumerate(now.labels):
        replicated = any(dict(zip(*key)).get(model, 1) > 1 for key in now.groups)
        if replicated and means is not None and not means.noise[:, model].any():
            found.append(of_equal_replicas(label))
    if now.statistic.name == "sobol":
        undefined: Any = np.isnan(inference.evaluation.figures["first_order"].value).any(axis=1)
        if undefined.any():
            found.append(of_constant_outputs(names, undefined))
    return found


def remarks(now: GroupSituation, inference: Inference, names: tuple[str, ...]) -> list[str]:
    """What is worth knowing, but no cause for a warning."""
    found, planned, rows = [], inference.evaluation.planned, now.fine_rows
    agree_exactly = inference.basis.least_unexplained < EXACT_AGREEMENT
    if now.prior.covariance is None and agree_exactly:
        shared = sum(n for (group, _), n in now.groups.items() if group[0] == 0 < group[-1])
        found.append(
            "Together the cheap models reproduce an output of the fine one to four digits or more, "
            f"in all {shared} rows. The error bar does not allow for a regime in which they "
            f"differ, whose probability may still be {3 / max(shared, 3):.1%}. If there is "
            "one, set a larger pilot."
        )
    elif not inference.trusted:
        found.append(
            f"The error bar rests on {rows} rows of the fine model, which cannot show "
            "a rare disagreement with the cheap ones."
        )
    if now.set_aside.any():
        found.append(of_set_aside(now.set_aside, now.costs))
    if now.statistic.design.sampling == "sobol":
        found.append(
            "The rows are scrambled Sobol' points. The error bar is that of independent draws, so "
            "it may be much wider than it need be."
        )
    constant = planned.covariance[:, 0, 0] + planned.noise[:, 0] == 0
    if now.statistic.name in ("mean", "variance") and constant.any():
        found.append(f"{some_outputs(names, constant)} constant in all {rows} fine rows.")
    return found


def of_contradiction(label: str) -> str:
    return (
        f"The runs of {label} are too far from its known mean or variance for chance, so it is "
        "sampled like any other cheap model. Check its mean=, and give all its digits."
    )


def of_order(labels: tuple[str, ...], costs: Array, are_measured: bool) -> list[str]:
    # Measured times are rough, and those of very quick runs are mostly overhead.
    dearer = np.maximum(2 * costs[0], 1e-3) if are_measured else costs[0]
    if len(costs) == 1 or not np.all(costs[1:] > dearer):
        return []
    return [
        f"This result is that of {labels[0]}, the cheapest of the models. Check their order: the "
        "fine model goes first."
    ]


def of_constant_outputs(names: tuple[str, ...], chosen: Array) -> str:
    return (
        f"{some_outputs(names, chosen)} constant, up to rounding, so there is no variance to share "
        "out, and the indices are NaN."
    )


def of_equal_replicas(label: str) -> str:
    return (
        f"The replicas of the stochastic {label} are all equal. Check it for a cache or a fixed "
        "seed."
    )


SET_ASIDE = "stored runs that this estimate cannot use"


def of_set_aside(runs: Array, costs: Array) -> str:
    return (
        f"The cost includes {runs @ np.nan_to_num(costs):.4g} for {runs.sum():,} {SET_ASIDE}: "
        "they belong to rows of another design, were guided to a rare event, or were kept only as "
        "moments of another statistic."
    )


def some_outputs(names: tuple[str, ...], chosen: Array) -> str:
    picked = [name for name, flag in zip(names, chosen) if flag]
    if len(picked) < 2:
        return f"The output {picked[0]} is" if picked else "The field is"
    return f"The outputs {', '.join(picked[:5])}{' and more' * (len(picked) > 5)} are"
