"""What the default estimator's answer says in words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._arrays import Array
from ..core import notes
from ..core.answer import Gain
from ..core.notes import Kind, Note
from ..emulators.learners import FEWEST_ROWS_TO_AVERAGE
from .effort import MOST_LEARNED_INPUTS, MOST_LEARNING_ROWS
from .inference import LadderInference
from .planning import pilot
from .planning.forecasts import best_predictions
from .planning.next_stage import goals_given_up, is_stuck_on_free_rows
from .planning.pilot import LADDER_PILOT_ROWS, PROBE_ROWS, UNPROVEN_MODELS_SHARE
from .planning.situation import LadderSituation
from .rows import FOLDS
from .trust import is_reproduced


def gains(
    now: LadderSituation, inference: LadderInference, names: tuple[str, ...], factors: Array
) -> tuple[Gain, ...]:
    """The points, the emulator and the cheap models, each with its factor of the speedup."""
    ladder, used, parts = inference.ladder, inference.reliance, []
    if ladder.law.is_even and now.rows.any():
        parts.append(Gain(part="Sobol' points", factor=factors[0], note="one scrambled sequence"))
    if ladder.learning.emulator is not None:
        share = ladder.share_left(best_predictions(ladder, (), learns=True)[-1])
        note = f"unused: {_why_no_emulator(now, inference)}"
        if used.learner is not None:
            note = f"{used.learner}; alone it leaves {_percent(share)} of the variance"
        parts.append(Gain(part="emulator", factor=factors[1] if used.learner else 1.0, note=note))
    if len(names) > 1:
        models = sorted({*used.models, *inference.findings.known_means})
        note = ", ".join(names[model] for model in models) if models else "unused"
        if models and not inference.findings.known_means:
            share = inference.findings.ladder.unexplained
            note += f"; the predictions then leave {_percent(share)} of the variance"
        parts.append(Gain(part="cheap models", factor=factors[2], note=note))
    return tuple(parts)


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%" if share >= 1e-5 else f"{share:.0e}"


def _why_no_emulator(now: LadderSituation, inference: LadderInference) -> str:
    if inference.learning.learns:
        if now.usable_rows <= FEWEST_ROWS_TO_AVERAGE:
            return "too few fine runs to learn from"
        return "it adds nothing on held-out runs"
    if now.dimension > MOST_LEARNED_INPUTS:
        return f"it takes at most {MOST_LEARNED_INPUTS:,} inputs"
    if now.usable_rows > MOST_LEARNING_ROWS:
        return f"it adds too little to more than {MOST_LEARNING_ROWS:,} fine runs"
    return "the model is too quick for learning to repay its time"


def model_note(
    now: LadderSituation, inference: LadderInference, model: int, correlations: Array
) -> str:
    """Why a model went unused."""
    used = inference.reliance
    if model in inference.findings.known_means:
        return "exact moments used"
    if model in (0, *used.models):
        return ""
    if now.rows[model] <= PROBE_ROWS and model not in now.on_extra:
        return f"unused: {_why_untried(now, inference, model)}"
    has_rival = bool(used.models or inference.findings.known_means)
    return notes.why_unused(now.costs, correlations, model, has_rival=has_rival)


def _why_untried(now: LadderSituation, inference: LadderInference, model: int) -> str:
    costs = now.row_costs
    if now.allowed_rows[model] < now.fewest_cheap_rows:
        return "max_evaluations allows too few runs"
    if now.extra_rows and now.rows[0] < FOLDS:
        return "too dear to run at all the given inputs"
    if costs[model] >= costs[0]:
        return "no cheaper than the fine model"
    if model not in pilot.candidates(now):
        return "too dear to repay a trial"
    is_dear = LADDER_PILOT_ROWS * costs[model] > UNPROVEN_MODELS_SHARE * now.spent
    is_dear &= not pilot.is_cheap(now, model)
    if is_dear and not pilot.promising(now, model, inference.ladder.unexplained):
        return "not tried, since the other parts leave it little to gain"
    return "running it on all the fine rows would have taken too much of the budget that was left"


def notes_of(
    now: LadderSituation,
    inference: LadderInference,
    stop_reason: str,
    names: tuple[str, ...],
    doubt: Note | None,
) -> Iterator[Note]:
    rows = now.usable_rows
    yield from (notes.of_contradiction(now.labels[model]) for model in inference.contradicted)
    if stop_reason == "max_evaluations" and now.target.tolerances:
        yield _why_out_of_reach(now, inference)
    is_still = now.is_noisy & (now.noise == 0).all(axis=1)
    yield from (notes.of_equal_replicas(now.labels[model]) for model in np.flatnonzero(is_still))

    constant = np.ptp(inference.ladder.fine.outputs, axis=0) == 0
    if doubt is not None:
        yield doubt
    elif is_reproduced(inference.planned_ladder) and not constant.all():
        yield Note(
            Kind.EXACT_AGREEMENT,
            f"The predictions reproduce the fine model to four digits or more, in all {rows} rows. "
            "The error bar does not allow for a regime in which they differ, whose probability may "
            f"still be {3 / rows:.1%}.",
        )
    if doubt is inference.doubt and (constant.any() if names else constant.all()):
        yield notes.of_constant_outputs(names, constant, rows)
    if now.learning_seconds:
        yield Note(Kind.COST, f"The cost includes {now.learning_seconds:.2g} s of learning.")
    if now.set_aside.any():
        yield notes.of_set_aside(now.set_aside, now.costs)
    why = (
        "This statistic needs its rows, so they cannot be streamed."
        if now.question.needs_rows
        else "Streaming more would have gained less than the Sobol' points and the emulator do; "
        'method="mlblue" has no such limit.'
    )
    for model in np.flatnonzero(now.rows >= now.held_rows):
        yield Note(
            Kind.METHOD,
            f"The {now.labels[model]} has {now.rows[model]:,} rows, the most that are held in "
            f"memory. {why}",
        )


def _why_out_of_reach(now: LadderSituation, inference: LadderInference) -> Note:
    if goals_given_up(now, inference).any():
        text = (
            "The tolerance cannot be met for a quantile that lies at a jump between two values of "
            "the output. Its level is so near the probability below the jump that no number of "
            "runs may tell the side, so no more were made for it. Its interval holds both values. "
            "Ask for the probability at that value, or for another level."
        )
        return Note(Kind.TOLERANCE, text, is_warning=True)
    if not is_stuck_on_free_rows(now, inference):
        return notes.TOLERANCE_OUT_OF_REACH
    text = (
        "The tolerance cannot be met. Nearly all of the error is that of averaging the emulator "
        f"over {len(inference.findings.telescope.free):,} points, which is the limit. The runs "
        "allowed would not lower it, so no more were made. Loosen the tolerance."
    )
    return Note(Kind.TOLERANCE, text, is_warning=True)
