"""What an estimate used, and how much each part gained."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from .._arrays import Array, divide
from ..emulators.candidates import NONE
from .averages import by_blocks
from .fit import Ladder
from .planning.forecasts import best_predictions
from .question import Findings, Question
from .rows import MOST_TRAINING_ROWS

SLOPE_ROWS, SLOPE_STEP = 128, 1e-3
SMALLEST_WEIGHT = 0.05  # a part with less is reported as unused


class Reliance(NamedTuple):
    """What the estimate relies on: cheap models, and the learner of its emulator or None."""

    models: tuple[int, ...]
    learner: str | None


def reliance(findings: Findings) -> Reliance:
    predictors, counts = findings.ladder.predictors, map(len, findings.telescope.rungs)
    size, learners = len(predictors.models), Counter[str]()
    weights = np.zeros(size)
    for chain in predictors.chains:
        reach = np.r_[float(findings.total.weight.max()), np.zeros(size)]
        for place, stack in enumerate(chain.stacks):
            direct = reach[place] * stack.reliance(size - place)
            reach[place + 1 :] = np.maximum(reach[place + 1 :], direct)
            for candidate, weight in zip(stack.candidates, stack.weights.mean(axis=0)):
                learners[candidate.learner] += reach[place] * weight * (0.5 if place else 1.0)
        weights = np.maximum(weights, reach[1:])
    for index, remainder in enumerate(predictors.remainders):
        weights[index] = max(weights[index], np.mean(remainder.slopes != 0))
    weights *= [
        np.ptp(one[~np.isnan(one[:, 0])], axis=0).any() for one in findings.ladder.fine.cheaper
    ]
    own_rows = findings.ladder.runs.sequence.rows(0)
    each = zip(predictors.models, weights, counts)
    models = tuple(m for m, weight, rows in each if weight > SMALLEST_WEIGHT and rows > own_rows)
    del learners[NONE]
    is_learned = learners.total() > SMALLEST_WEIGHT
    return Reliance(models, learners.most_common(1)[0][0] if is_learned else None)


def variances_without(
    findings: Findings, ladder: Ladder, question: Question
) -> tuple[Array, Array]:
    """Rough variances on the same fine rows: of their plain average, and with an emulator."""
    fine = ladder.fine[:MOST_TRAINING_ROWS]
    is_even = ladder.law.is_even and not ladder.runs.extra_rows
    plain = by_blocks(
        findings.term.of_runs(ladder.fine.rows, ladder.fine.replicas), is_even=is_even
    ).variance
    levels = best_predictions(ladder, (), learns=True)
    term = question.term(levels, fine.fold)
    residuals = term.of_runs(fine.rows, fine.replicas) - term(
        len(levels) - 1, fine.rows, levels[-1]
    )
    return plain, np.minimum(plain, residuals.var(axis=0) / len(ladder.fine))


def slopes(ladder: Ladder) -> Array:
    """``(goals, rungs, models)``: the mean slope of each rung's prediction in each cheap model."""
    predictors, rows, product = ladder.predictors, ladder.fine[:SLOPE_ROWS], ladder.runs.product
    size = len(predictors.models)
    found = np.zeros((ladder.runs.outputs if product is None else 1, size, size))
    for index, outputs in enumerate(rows.cheaper):
        known = np.nan_to_num(outputs)
        step = np.nan_to_num(SLOPE_STEP * (outputs - known.mean(axis=0)))
        moved = [one + step * (k == index) for k, one in enumerate(rows.cheaper)]
        rungs = predictors.cross_predict(rows.fold, rows.inputs, moved)[0]
        for rung, (after, before) in enumerate(zip(rungs[: index + 1], ladder.on_fine_rows[1:])):
            sums = [((after - before[:SLOPE_ROWS]) * step).sum(axis=0), (step**2).sum(axis=0)]
            found[:, rung, index] = divide(*(sums if product is None else sums @ product.lumped))
    return found
