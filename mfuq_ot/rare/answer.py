"""From guided runs to a result. It starts from the result of the ordinary rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array, divide, frozen
from ..allocation.plan import Plan
from ..core.event import Event, EventProbability, holds, label_of, responses_of
from ..execution.runner import ModelRunner
from ..groups.notes import SET_ASIDE
from ..ladder.inference import LadderInference
from ..questions.distribution.expectation import event_probability
from ..questions.distribution.far_tails import FarTails
from ..questions.distribution.propagation import Propagation, with_far_tails
from ..questions.distribution.question import UNSUPPORTED
from ..results.base import Gain
from ..results.estimate import estimate_fields, on_mesh
from ..results.result import Result
from ..study.failure_region import with_totals
from .estimate import GuidedEstimate
from .planning.turning import ORDINARY_SHARE
from .reader import GuidedRuns
from .score_space import ScoreSpace
from .sought import Question

BORROWED = (
    "The weighted runs were drawn for another event, and no budget is left for this one, so the "
    "error bar is a rough one. Raise the budget to guide runs to this event."
)


@dataclass(frozen=True, eq=False)
class Findings:
    """What a study has beside the result of its ordinary rows.

    Attributes
    ----------
    question, estimate
        None if no run could be guided, or none has been weighted yet.
    inference : LadderInference
        That of the ordinary rows.
    notes : tuple of str
        The study's own, which hold for any result.
    is_borrowed : bool
        Whether the estimate rests on runs that were drawn for another question.
    """

    question: Question | None
    estimate: GuidedEstimate | None
    runs: GuidedRuns
    space: ScoreSpace
    inference: LadderInference
    notes: tuple[str, ...]
    is_borrowed: bool = False


def as_event(ordinary: Result, event: Event) -> Result:
    """The result of the outputs' means, as one whose single goal is an event."""
    weakest = np.abs(np.nan_to_num(ordinary.correlations)).mean(axis=1).argmin()
    plan = replace(ordinary.plan, weights=ordinary.plan.weights[[weakest]])
    return replace(
        on_mesh(ordinary, None),
        statistic="probability",
        event=label_of(event, ordinary.output_names),
        plan=plan,
        covariance=frozen(ordinary.covariance[[weakest]]),
        correlations=frozen(ordinary.correlations[[weakest]]),
        known_means=(),
        norm_error=None,
        noise=None,
    )


def of_ordinary_rows(
    ordinary: Result, statistic: EventProbability, inference: LadderInference
) -> Result:
    """An event's probability where no run could be guided."""
    telescope = inference.estimate.telescope
    responses, event = statistic.on_responses(telescope.runs.shape[1])
    found = event_probability(telescope, responses, event)
    is_seen = np.ptp(holds([event], responses_of(responses, telescope.runs)).astype(int)) > 0
    unseen = (
        f"All {len(telescope.outputs):,} fine rows lie on one side of the event, and no run could "
        "be guided to it. That takes more fine runs, and at least two rounds."
    )
    return replace(
        ordinary,
        **estimate_fields("probability", found),
        plan=replace(ordinary.plan, variance=found.variance),
        speedup=_speedup(ordinary, found.value, found.variance),
        gains=(),
        trusted=ordinary.trusted and bool(is_seen),
        notes=(*[unseen] * (not is_seen), *ordinary.notes),
    )


def of_probability(
    ordinary: Result, warnings: list[str], findings: Findings, runner: ModelRunner
) -> tuple[Result, list[str]]:
    """Of what the result of the ordinary rows said, only the `warnings` stay."""
    question, found, runs = findings.question, findings.estimate, findings.runs
    assert question is not None and found is not None
    is_borrowed, doubts = findings.is_borrowed, []
    for event, is_flipped in enumerate(question.is_flipped):
        if doubt := found.doubt(event):
            name = f"{ordinary.output_names[event]}: " * (len(found.value) > 1)
            doubts.append(name + "The runs sought the opposite event. " * bool(is_flipped) + doubt)
    doubts = [BORROWED] if is_borrowed else doubts
    speedup = _speedup(ordinary, found.value, found.variance)
    stages = [one for one in runs.stages if is_borrowed or one.label == question.label]
    used = sorted(
        {model for one in stages for part in one.parts for model in part.outputs if model}
    )
    screened = [one for one in stages if one.rows.purpose == "screen"]
    explored = sum(one.rows.fine_rows for one in stages if one.rows.purpose == "explore")
    learner = [one.rows.learner for one in stages if one.rows.purpose == "correct"][-1]
    note = (
        f"{explored:,} fine runs taught the emulator ({learner}), and {found.rows:,} weighted ones "
        "correct it"
    )
    unused = "unused: the emulator, or another cheap model, guides the runs as well"
    roles = dict.fromkeys(used, "teaches the emulator")
    roles |= {model: "screens the fine runs" for one in screened for model in one.parts[0].outputs}
    result = replace(
        ordinary,
        **estimate_fields("probability", found.figure(question.is_flipped)),
        plan=_plan(ordinary, found.variance),
        speedup=speedup,
        trusted=not doubts,
        gains=(Gain(part="guided runs", factor=speedup, note=note),),
        model_notes=("", *(roles.get(m, unused) for m in range(1, len(ordinary.costs)))),
        notes=(*warnings, *doubts, *findings.notes),
    )
    return with_totals(result, found.totals, found.hits * ~question.is_flipped, runner), warnings


def _speedup(result: Result, value: Array, variance: Array) -> float:
    rows = result.evaluations @ np.nan_to_num(result.costs) / result.costs[0]
    gains = divide(value * (1 - value), variance * rows, np.inf)
    return float(gains[gains > 0].min()) if np.any(gains > 0) else 1.0


def _plan(result: Result, variance: Array) -> Plan:
    """Each model's rows as a group of its own. Only the fine model's have a weight."""
    used, replicas = np.flatnonzero(result.evaluations), result.plan.replicas
    weights = np.zeros((len(variance), len(used), len(replicas)))
    weights[:, 0, 0] = 1.0
    counts = np.maximum(result.evaluations // replicas, 1)[used]
    groups = tuple((int(model),) for model in used)
    return replace(result.plan, groups=groups, counts=counts, weights=weights, variance=variance)


def quantile_doubt(found: GuidedEstimate, far: FarTails, levels: Array) -> str | None:
    """Why the far quantiles are not to be trusted, if they are not."""
    from scipy.special import ndtri

    distances = np.abs(far.scores - ndtri(levels)[:, None, None])
    order = np.argsort(found.thresholds.reshape(distances.shape), axis=2, kind="stable")
    nearest = np.take_along_axis(order, distances.argmin(axis=2)[:, :, None], axis=2).ravel()
    steps = distances.shape[2]
    if np.isin(nearest, (0, steps - 1)).any():
        return (
            "The emulator misplaced a far quantile, so the guided runs do not surround it. Raise "
            "the budget."
        )
    doubts = (found.doubt(steps * event + step) for event, step in enumerate(nearest))
    return next((f"For a far quantile: {doubt}" for doubt in doubts if doubt), None)


def of_distribution(
    ordinary: Propagation,
    warnings: list[str],
    levels: Array,
    far: FarTails | None,
    doubt: str | None,
    runs: GuidedRuns,
) -> tuple[Any, list[str]]:
    """With all the planned `levels`, of which the ordinary rows were planned for the nearer."""
    result, unsupported = with_far_tails(ordinary, levels, far)
    notes = [
        one for one in result.notes if one not in warnings and (far is None or SET_ASIDE not in one)
    ]
    if unsupported is not None and doubt is not None:  # the runs were guided, and missed
        warnings, doubt = [*warnings, doubt], None
    elif unsupported is not None:  # it names the nearer levels too
        warnings = [one for one in warnings if UNSUPPORTED not in one] + [unsupported]
    if far is not None:
        guided = sum(one.rows.fine_rows for one in runs.stages)
        notes.append(
            f"{guided:,} of the fine runs were guided to the far quantiles. The other statistics "
            f"rest on the ordinary rows, which got {ORDINARY_SHARE:.0%} of any budget."
        )
    notes = [*warnings, *([doubt] if doubt else []), *notes]
    is_trusted = result.trusted and not (doubt or unsupported)
    return replace(result, notes=tuple(notes), trusted=is_trusted), warnings
