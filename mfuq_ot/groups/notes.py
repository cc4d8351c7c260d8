"""What the groups' answer says in words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import Array, membership
from ..core.notes import (
    TOLERANCE_OUT_OF_REACH,
    Kind,
    Note,
    of_constant_outputs,
    of_contradiction,
    of_equal_replicas,
    of_set_aside,
    of_undefined_indices,
    why_unused,
)
from .inference.infer import EXACT_AGREEMENT, Inference
from .planning.resources import Resources
from .planning.situation import GroupSituation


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


def notes_of(
    now: GroupSituation, inference: Inference, stop_reason: str, names: tuple[str, ...]
) -> Iterator[Note]:
    evaluation, rows = inference.evaluation, now.fine_rows
    if inference.excess_scatter is not None:
        text = (
            f"The runs scatter {inference.excess_scatter:.2g} times as much as the given "
            "covariance says, so the error bar is taken from the runs. Check covariance, or leave "
            "it out."
        )
        yield Note(Kind.KNOWN_MOMENTS, text, is_warning=True)
    yield from (of_contradiction(now.labels[model]) for model in inference.contradicted)
    if stop_reason == "max_evaluations" and now.target.tolerances:
        yield TOLERANCE_OUT_OF_REACH
    means = evaluation.means
    for model, label in enumerate(now.labels):
        replicated = any(dict(zip(*key)).get(model, 1) > 1 for key in now.groups)
        if replicated and means is not None and not means.noise[:, model].any():
            yield of_equal_replicas(label)
    if now.statistic.name == "sobol":
        undefined: Any = np.isnan(evaluation.figures["first_order"].value).any(axis=1)
        if undefined.any():
            yield of_undefined_indices(names, undefined)

    if now.prior.covariance is None and inference.basis.least_unexplained < EXACT_AGREEMENT:
        shared = sum(n for (group, _), n in now.groups.items() if group[0] == 0 < group[-1])
        yield Note(
            Kind.EXACT_AGREEMENT,
            "Together the cheap models reproduce an output of the fine one to four digits or more, "
            f"in all {shared} rows. The error bar does not allow for a regime in which they "
            f"differ, whose probability may still be {3 / max(shared, 3):.1%}. If there is "
            "one, set a larger pilot.",
        )
    elif not inference.trusted:
        yield Note(
            Kind.DOUBT,
            f"The error bar rests on {rows} rows of the fine model, which cannot show "
            "a rare disagreement with the cheap ones.",
        )
    if now.set_aside.any():
        yield of_set_aside(now.set_aside, now.costs)
    if now.statistic.design.sampling == "sobol":
        yield Note(
            Kind.METHOD,
            "The rows are scrambled Sobol' points. The error bar is that of independent draws, so "
            "it may be much wider than it need be.",
        )
    constant = evaluation.planned.covariance[:, 0, 0] + evaluation.planned.noise[:, 0] == 0
    if now.statistic.name in ("mean", "variance") and constant.any():
        yield of_constant_outputs(names, constant, rows)
