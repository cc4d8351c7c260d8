"""Earlier runs from ``pilot=`` or ``fine_runs=``: which of them can serve as independent rows."""

from __future__ import annotations

import hashlib

import numpy as np

from .._arrays import Array, divide
from .._scipy import special
from ..core.notes import Kind, Note
from ..core.reading import lifted, stored_blocks
from ..core.settings import GivenRuns
from ..errors import InputError
from ..execution.runner import ModelRunner
from ..models.resolved import ResolvedEnsemble
from ..models.runs import DrawnRuns, Runs, TimedRuns, outputs_by_index
from ..sampling import independence
from ..sampling.designs import Design

# Calibration: the fewest and the most given runs on which a rank correlation is judged.
_FEWEST_RUNS, _MOST_RUNS = 16, 4096
# Calibration: the chance that outputs in a random order seem related to some cheap model; and a
# correlation that counts as a relation, however few the runs.
_CHANCE, _CLEAR_CORRELATION = 1e-3, 0.5


def read_given_runs(runs: Runs, ensemble: ResolvedEnsemble, design: Design) -> GivenRuns:
    """Keep the runs that make rows of `design`, and refuse inputs that are no such rows."""
    inputs, outputs = runs.inputs, outputs_by_index(runs, ensemble)
    digests = [hashlib.sha256(part.tobytes()).hexdigest() for part in (inputs, *outputs.values())]
    kept, notes = _independent(runs, design), list[str]()
    if not kept.all():
        notes.append(
            f"Of the {len(kept):,} given runs, {kept.sum():,} are used. The others are pick-freeze "
            "points, replicas or guided runs, which are not independent draws."
        )
        inputs = inputs[kept]
        outputs = {m: y[np.repeat(kept, len(y) // len(kept))] for m, y in outputs.items()}
    if isinstance(runs, DrawnRuns) and np.any(runs.drawn == "sobol"):
        notes.append(
            "The given runs are on Sobol' points, which are more even than independent draws. The "
            "error bar takes no credit for that, so it may be wider than it need be. A store keeps "
            "that credit."
        )
    _check_inputs(inputs, ensemble, design)
    seconds = runs.seconds if isinstance(runs, TimedRuns) else {}
    return GivenRuns(inputs, outputs, seconds, digests, tuple(notes))


def _independent(runs: Runs, design: Design) -> Array:
    if isinstance(runs, DrawnRuns):
        unfit = ["replica", "guided"] if design.points > 1 else ["replica", "guided", "pick-freeze"]
        return ~np.isin(runs.drawn, unfit)
    kept = np.ones(len(runs), dtype=bool)
    layout = independence.pick_freeze_layout(runs.inputs) if design.points == 1 else None
    if layout is not None:
        kept[len(runs) // layout.points * layout.draws :] = False
    return kept


def _check_inputs(inputs: Array, ensemble: ResolvedEnsemble, design: Design) -> None:
    if not len(inputs) or not independence.is_laid_out_as(inputs, design):
        raise InputError(
            f"The {len(inputs)} given inputs are not a design of {design.points} blocks for these "
            "indices. Pass them in the order of ot.SobolIndicesExperiment, with second-order "
            "blocks only if second-order indices are asked for."
        )

    def draw(rows: int) -> Array:
        return ensemble.sampler.draw(rows, np.random.default_rng(0))

    draws = inputs[: len(inputs) // design.points * design.draws]
    if repeated := independence.excess_ties(draws, draw):
        raise InputError(
            f"The given inputs are not independent draws: {repeated[1]:,} of the {len(draws):,} "
            f"values of {ensemble.input_names[repeated[0]]} repeat an earlier one, as in a "
            "pick-freeze design or among replicas. Pass one run for each independent draw. The "
            "result of Study.fine_runs() may be passed as it is, since it knows which those are."
        )
    if misfit := independence.first_misfit(draws, draw(independence.REFERENCE_DRAWS)):
        raise InputError(
            f"The given values of the input {ensemble.input_names[misfit[0]]} are not draws from "
            f"the distribution: the two distribution functions differ by {misfit[1]:.2f}. Check "
            "the order and the units of the columns, and the distribution."
        )


def of_unrelated_outputs(runner: ModelRunner) -> list[Note]:
    """A doubt, if no cheap model that ran at the given inputs follows the given fine outputs."""
    stages = [stage for stage in runner.store.stages() if 0 in stage.given and not stage.is_copy]
    if not stages:
        return []
    stage, group, each_model = stages[0], stages[0].requests[0].group, [np.zeros(0)]
    for cheap in [model for model in group if model not in stage.given] or group[1:]:
        for block in stored_blocks(runner.store, stage, 0, (0, cheap), draws_only=False):
            pair = [lifted(runner, m, block.outputs[m][:_MOST_RUNS, :1])[:, 0] for m in (0, cheap)]
            each_model.append(_rank_correlations(*pair))
    correlations = np.abs(np.concatenate(each_model))
    correlations = correlations[np.isfinite(correlations)]
    if not correlations.size:
        return []
    by_chance = -special.ndtri(_CHANCE / 2 / correlations.size) / np.sqrt(len(pair[0]) - 1)
    if correlations.max() >= min(by_chance, _CLEAR_CORRELATION):
        return []
    text = (
        "No cheap model shows a relation to the given outputs: the best rank correlation is "
        f"{correlations.max():.2f}. The outputs may be in another order than the inputs, which "
        "makes the result wrong. Check the order of the rows; if it is right, leave the cheap "
        "models out."
    )
    return [Note(Kind.DOUBT, text, is_warning=True)]


def _rank_correlations(fine: Array, cheap: Array) -> Array:
    """Each output's rank correlation; NaN with too few runs, or if either model is constant."""
    from scipy.stats import rankdata

    ran = ~np.isnan(cheap).any(axis=1)
    if ran.sum() < _FEWEST_RUNS:
        return np.full(fine.shape[1], np.nan)
    x, y = (rankdata(runs[ran], axis=0) - (ran.sum() + 1) / 2 for runs in (fine, cheap))
    return divide((x * y).sum(axis=0), np.sqrt((x**2).sum(axis=0) * (y**2).sum(axis=0)), np.nan)
