"""What an estimate used, how much each part gained, and how the models are correlated."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from .._arrays import Array, divide
from ..core.runs import RunTable
from ..emulators.candidates import NONE
from .averages import by_blocks
from .fit import Ladder
from .planning.forecasts import best_predictions
from .planning.pilot import PROBE_ROWS
from .question import Findings, Question
from .rows import MOST_TRAINING_ROWS, Rows, fine_rows
from .terms import Moment, Term

# Policy: the reported slopes come from this many rows, by a step of this share of a deviation.
SLOPE_ROWS, SLOPE_STEP = 128, 1e-3
# Policy: a model or learner with less weight than this is reported as unused.
SMALLEST_WEIGHT = 0.05


class Reliance(NamedTuple):
    """What the estimate relies on: cheap models, and the learner of its emulator or None."""

    models: tuple[int, ...]
    learner: str | None


def reliance(findings: Findings) -> Reliance:
    predictors, counts = findings.ladder.predictors, map(len, findings.telescope.rungs)
    size, learners = len(predictors.models), Counter[str]()
    weights = np.zeros(size)
    for chain in predictors.chains:
        reach = np.r_[1.0, np.zeros(size)]
        for place, stack in enumerate(chain.stacks):
            direct = reach[place] * stack.reliance(size - place)
            reach[place + 1 :] = np.maximum(reach[place + 1 :], direct)
            for candidate, weight in zip(stack.candidates, stack.weights.mean(axis=0)):
                learners[candidate.learner] += reach[place] * weight * (0.5 if place else 1.0)
        weights = np.maximum(weights, reach[1:])
    for index, remainder in enumerate(predictors.remainders):
        weights[index] = max(weights[index], np.mean(remainder.slopes != 0))
    for index, outputs in enumerate(findings.ladder.fine.cheaper):
        weights[index] *= np.ptp(outputs[~np.isnan(outputs[:, 0])], axis=0).any()
    fewest = findings.ladder.runs.sequence.rows(0)
    by_model = zip(predictors.models, weights, counts)
    models = tuple(m for m, weight, rows in by_model if weight > SMALLEST_WEIGHT and rows > fewest)
    del learners[NONE]
    is_learned = learners.total() > SMALLEST_WEIGHT
    return Reliance(models, learners.most_common(1)[0][0] if is_learned else None)


def variances_without(findings: Findings, ladder: Ladder, question: Question) -> list[Array]:
    """Rough variances on the same fine rows: of their plain average, and with an emulator."""
    fine, training = ladder.fine, ladder.training
    is_even = ladder.law.is_even and not ladder.runs.extra_rows
    plain = by_blocks(findings.term.of_runs(fine.rows, fine.replicas), is_even).variance
    predictions = best_predictions(ladder, (), learns=True)
    term = question.term(predictions, training.fold)
    emulated = term(len(predictions) - 1, training.rows, predictions[-1])
    residuals = term.of_runs(training.rows, training.replicas) - emulated
    return [plain, np.minimum(plain, residuals.var(axis=0) / len(fine))]


def rung_slopes(ladder: Ladder) -> Array:
    """``(goals, rungs, models)``: the mean slope of each rung's prediction in each cheap model."""
    predictors, rows, product = ladder.predictors, ladder.fine[:SLOPE_ROWS], ladder.runs.product
    size = len(predictors.models)
    slopes = np.zeros((ladder.runs.outputs if product is None else 1, size, size))
    for index, outputs in enumerate(rows.cheaper):
        known = np.nan_to_num(outputs)
        step = np.nan_to_num(SLOPE_STEP * (outputs - known.mean(axis=0)))
        moved = [values + step * (k == index) for k, values in enumerate(rows.cheaper)]
        rungs = predictors.cross_predict(rows.fold, rows.inputs, moved)[0]
        for rung, (after, before) in enumerate(zip(rungs[: index + 1], ladder.on_fine_rows[1:])):
            sums = [((after - before[:SLOPE_ROWS]) * step).sum(axis=0), (step**2).sum(axis=0)]
            slopes[:, rung, index] = divide(*(sums if product is None else sums @ product.lumped))
    return slopes


def term_covariance(runs: RunTable, term: Term, noise: Array) -> Array:
    """``(goals, models, models)`` on the rows that all the models share that have run at all.

    For a mean, `noise` is taken off: the variance ``(models, goals)`` that it leaves in a row.
    A model with too few rows gets NaN.
    """
    models = len(runs.rows)
    ran = [m for m in range(1, models) if runs.rows[m] > PROBE_ROWS or runs.ran_on_extra(m)]
    shared = min(MOST_TRAINING_ROWS, *runs.rows[[0, *ran]])
    rows = fine_rows(runs, ran, shared)[:MOST_TRAINING_ROWS]
    succeeded = [~np.isnan(outputs[:, 0]) for outputs in rows.cheaper]
    kept = [k for k, is_run in enumerate(succeeded) if is_run.sum() > PROBE_ROWS]
    rows = rows[np.all([np.ones(len(rows), bool), *(succeeded[k] for k in kept)], axis=0)]
    size = runs.outputs if runs.product is None else 1
    covariance = np.full((size, models, models), np.nan)
    if len(rows) < 2:
        return covariance

    present = [0, *(ran[k] for k in kept)]
    outputs = rows.outputs, *(rows.cheaper[k] for k in kept)
    terms = np.array([_term_as_fine(term, rows.rows, values) for values in outputs])
    terms -= terms.mean(axis=1, keepdims=True)
    if runs.product is None:
        sample = np.einsum("anp,bnp->pab", terms, terms) / (len(rows) - 1)
    else:
        sample = np.einsum("anp,bnp->ab", terms, runs.product.apply(terms))[None] / (len(rows) - 1)
    excess = np.nan_to_num(noise[present]).T
    if isinstance(term, Moment) and term.power == 1 and excess.any():
        variances, axes = np.linalg.eigh(sample - excess[:, :, None] * np.eye(len(present)))
        sample = axes * np.maximum(variances, 0.0)[:, None] @ axes.swapaxes(1, 2)
    covariance[np.ix_(range(size), present, present)] = sample
    return covariance


def _term_as_fine(term: Term, rows: Rows, outputs: Array) -> Array:
    """The statistic's term of one model, as if that model were the fine one."""
    if isinstance(term, Moment):
        term = Moment(outputs.mean(axis=0), term.power)
    return term(0, rows, outputs)
