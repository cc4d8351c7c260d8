"""From guided runs to an answer. It starts from the answer of the ordinary rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Array, normal_density
from .._scipy import optimize, special
from ..allocation.plan import Plan
from ..core.answer import Answer, Gain
from ..core.estimator import reported_names
from ..core.event import Margin
from ..core.notes import Kind, Note
from ..questions.distribution.table import DistributionTable
from ..questions.probability import speedup_of_probability
from .estimate import GuidedEstimate
from .planning.next_stage import ORDINARY_SHARE
from .reader import GuidedRuns, GuidedStage
from .region import region_of
from .sought import MOST_RESPONSES_OF_EVENT, Sought

# Calibration: the probability beyond a threshold counts as at least this share of the sought tail.
LEAST_TAIL_SHARE = 1 / 64

BORROWED = (
    "The weighted runs were drawn for another event, and no budget is left for this one, so the "
    "error bar is a rough one. Raise the budget to guide runs to this event."
)


def of_probability(
    ordinary: Answer, sought: Sought, estimate: GuidedEstimate, runs: GuidedRuns
) -> Answer:
    """The answer of the guided runs. Of the ordinary rows' notes, only the warnings stay."""
    is_borrowed = estimate.is_borrowed
    doubts = [BORROWED] if is_borrowed else list(_doubts(sought, estimate, runs))
    speedup = speedup_of_probability(ordinary, estimate.value, estimate.variance)
    stages = [stage for stage in runs.stages if is_borrowed or sought.has_label(stage.label)]
    explored = sum(stage.rows.fine_rows for stage in stages if stage.rows.purpose == "explore")
    learner = [stage.rows.learner for stage in stages if stage.rows.purpose == "correct"][-1]
    text = (
        f"{explored:,} fine runs taught the emulator ({learner}), and {estimate.rows:,} weighted "
        "ones correct it"
    )
    fields = {
        "figure": estimate.figure(sought.is_flipped),
        "region": region_of(estimate.totals, estimate.hits * ~sought.is_flipped),
    }
    warnings = [note for note in ordinary.notes if note.is_warning]
    return replace(
        ordinary,
        fields={**ordinary.fields, **fields},
        plan=_plan(ordinary, estimate.variance),
        speedup=speedup,
        trusted=not doubts,
        gains=(Gain(part="guided runs", factor=speedup, note=text),),
        model_notes=("", *(_role(model, stages) for model in range(1, len(ordinary.costs)))),
        notes=[*warnings, *(Note(Kind.DOUBT, doubt) for doubt in doubts)],
    )


def _doubts(sought: Sought, estimate: GuidedEstimate, runs: GuidedRuns) -> Iterator[str]:
    names = reported_names(runs.ordinary.runner)
    if isinstance(margin := sought.responses[0], Margin):
        yield (
            f"The event has {len(margin.responses)} outputs or functions, and over "
            f"{MOST_RESPONSES_OF_EVENT} are guided by one margin, which may miss some of its "
            "regions. Split it into smaller events."
        )
    for event, is_flipped in enumerate(sought.is_flipped):
        if doubt := estimate.doubt(event):
            name = f"{names[event]}: " if len(estimate.value) > 1 else ""
            yield name + ("The runs sought the opposite event. " if is_flipped else "") + doubt


def _role(model: int, stages: Sequence[GuidedStage]) -> str:
    ran = [stage for stage in stages if any(model in part.outputs for part in stage.parts)]
    if not ran:
        return "unused: the emulator, or another cheap model, guides the runs as well"
    screens = any(stage.rows.purpose == "screen" for stage in ran)
    return "screens the fine runs" if screens else "teaches the emulator"


def _plan(answer: Answer, variance: Array) -> Plan:
    """Each model's rows as a group of its own. Only the fine model's have a weight."""
    used, replicas = np.flatnonzero(answer.evaluations), answer.plan.replicas
    weights = np.zeros((len(variance), len(used), len(replicas)))
    weights[:, 0, 0] = 1.0
    counts = np.maximum(answer.evaluations // replicas, 1)[used]
    groups = tuple((int(model),) for model in used)
    return replace(answer.plan, groups=groups, counts=counts, weights=weights, variance=variance)


def far_tails(estimate: GuidedEstimate, levels: Array, outputs: int) -> list[DistributionTable]:
    """A short table around each level's quantile, from the probability beyond each threshold."""
    arrays = estimate.thresholds, estimate.value, estimate.variance, estimate.degrees_of_freedom
    by_level, pieces = np.reshape(arrays, (4, len(levels), outputs, -1)).swapaxes(0, 1), []
    for level, piece in zip(levels, by_level):
        order = np.argsort(piece[:1], axis=2, kind="stable")
        thresholds, tails, variances, degrees = np.take_along_axis(piece, order, axis=2)
        scores = special.ndtri(np.clip(tails, LEAST_TAIL_SHARE * min(level, 1 - level), 0.5))
        errors = np.minimum(np.sqrt(variances) / normal_density(scores), 1.0)
        scores *= -1.0 if level > 0.5 else 1.0
        # The runs were drawn for the middle threshold, so the outer ones must not pull it about.
        for row, error in zip(scores, errors):
            row[:] = optimize.isotonic_regression(row, weights=error**-2.0).x
        pieces.append(DistributionTable(thresholds, scores, errors, degrees))
    return pieces


def capped(piece: DistributionTable, caps: Array) -> DistributionTable:
    """A far tail in which an output that has reached one of its `caps` stays there.

    The atom is taken to start at the last threshold before it. A repeated end marks the cap.
    """
    values, scores = np.clip(piece.values, *caps[:, :, None]), piece.scores.copy()
    for row, of_row, low, high in zip(values, scores, *caps):
        for cap, order in (low, slice(None, None, -1)), (high, slice(None)):
            if len(at_cap := np.flatnonzero(row[order] == cap)):
                start = min(at_cap[0], len(row) - 2)
                row[order][start], of_row[order][start] = cap, of_row[order][max(at_cap[0] - 1, 0)]
    return piece._replace(values=values, scores=scores)


def quantile_doubt(
    estimate: GuidedEstimate, far: list[DistributionTable], levels: Array
) -> str | None:
    """Why the far quantiles are not to be trusted, if they are not."""
    distances = np.abs([piece.scores for piece in far] - special.ndtri(levels)[:, None, None])
    order = np.argsort(estimate.thresholds.reshape(distances.shape), axis=2, kind="stable")
    nearest = np.take_along_axis(order, distances.argmin(axis=2)[:, :, None], axis=2).ravel()
    steps = distances.shape[2]
    if np.isin(nearest, (0, steps - 1)).any():
        return (
            "The emulator misplaced a far quantile, so the guided runs do not surround it. Raise "
            "the budget."
        )
    doubts = (estimate.doubt(steps * event + step) for event, step in enumerate(nearest))
    return next((f"For a far quantile: {doubt}" for doubt in doubts if doubt), None)


def of_distribution(
    ordinary: Answer,
    levels: Array,
    far: list[DistributionTable],
    doubt: str | None,
    runs: GuidedRuns,
) -> Answer:
    """The answer for all `levels`, of which the ordinary rows were planned for the nearer."""
    distribution, notes = replace(ordinary.fields["distribution"], far=far), list(ordinary.notes)
    unguided = levels[~distribution.is_guided(levels)]
    unreached = distribution.unsupported(unguided)
    if doubt is not None:  # a warning, if the runs were guided and still missed a level
        notes.append(Note(Kind.DOUBT, doubt, is_warning=unreached is not None))
    elif unreached is not None:  # it names the nearer levels too
        notes = [*(note for note in notes if note.kind is not Kind.UNSUPPORTED_LEVEL), unreached]
    if far:
        guided = sum(stage.rows.fine_rows for stage in runs.stages)
        text = (
            f"{guided:,} of the fine runs were guided to the far quantiles. The other statistics "
            f"rest on the ordinary rows, which got {ORDINARY_SHARE:.0%} of any budget."
        )
        notes = [note for note in notes if note.kind is not Kind.SET_ASIDE]
        notes.append(Note(Kind.METHOD, text))
    return replace(
        ordinary,
        fields={**ordinary.fields, "distribution": distribution, "levels": levels},
        trusted=ordinary.trusted and doubt is None and unreached is None,
        notes=notes,
    )
