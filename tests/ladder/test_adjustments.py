"""Each adjustment does what the manual says, and can be switched off by itself."""

import functools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fixed_ladders import as_estimate, fine, law_of, wrong_telescope
from support import kinked_pair

import mfuq_ot as mf
from mfuq_ot.core.runs import RunTable
from mfuq_ot.ladder.adjustments import DEFAULT, TEXTBOOK, Adjustment
from mfuq_ot.ladder.effort import Learning
from mfuq_ot.ladder.estimator import LadderEstimator
from mfuq_ot.ladder.fit import fit_ladder
from mfuq_ot.ladder.make_telescope import make_telescope
from mfuq_ot.ladder.sum import mean_of, telescoping_sum, variance_of
from mfuq_ot.ladder.terms import Term
from mfuq_ot.questions.distribution.outputs import OutputDistribution
from mfuq_ot.questions.sobol.indices import estimate_indices
from mfuq_ot.questions.sobol.layout import IndexLayout

EVERY = ~TEXTBOOK
LAW = law_of(0, is_even=True)
INPUTS = LAW(0, 40)
PLAIN = wrong_telescope(LAW, adjustments=TEXTBOOK)
RESIDUALS = PLAIN.outputs - PLAIN.on_fine_rows[1]
PARTED = PLAIN.free.components + 20 * (np.arange(1024) == 500)[:, None]


class Function(Term):
    def __init__(self, function):
        self.function = function

    def __call__(self, rung, rows, values):
        return self.function(values)


def test_seen_rows_take_their_share_of_the_moves_and_of_the_variance():
    """The fits that saw a row follow 60% of its residual."""
    seen = wrong_telescope(LAW, adjustments=Adjustment.SEEN_ROWS, moves=0.6 * RESIDUALS)
    plain, adjusted = mean_of(PLAIN).figure, mean_of(seen).figure
    assert adjusted.value == pytest.approx(plain.value - 0.75 * 0.6 * RESIDUALS.mean(), rel=1e-12)
    removed = 0.5 * 0.6 * RESIDUALS.var(ddof=1) / 64
    assert adjusted.variance == pytest.approx(plain.variance - removed, rel=1e-12)


def test_borrowed_residuals_reach_a_tail_that_no_fine_row_is_in():
    few = wrong_telescope(LAW, (8, 256, 1024), TEXTBOOK)
    hinge = Function(lambda values: np.maximum(values - np.max(few.on_fine_rows[:2]), 0))
    borrowing = replace(few, adjustments=Adjustment.BORROWED_RESIDUALS)
    plain, adjusted = (telescoping_sum(each, hinge).figure for each in (few, borrowing))
    assert adjusted.value == plain.value
    assert adjusted.variance > 1.2 * plain.variance


def test_folds_that_disagree_beyond_the_runs_set_the_variance():
    parted = wrong_telescope(LAW, adjustments=Adjustment.FOLD_DISAGREEMENT, rearranged=PARTED)
    added = (np.var(PARTED - PLAIN.free.components) / 2 - RESIDUALS.var()) / 64
    plain, adjusted = mean_of(PLAIN).figure, mean_of(parted).figure
    assert adjusted.variance == pytest.approx(plain.variance + added, rel=1e-12)
    assert added > plain.variance


@functools.cache
def figures_with(adjustments):
    """Many values and intervals, on ladders that between them call for every adjustment."""
    smooth = wrong_telescope(LAW, (70, 300, 1024), adjustments)
    smooth = replace(smooth, on_fine_rows=[smooth.outputs, *[0 * smooth.outputs] * 2])
    runs = RunTable.of(INPUTS, np.abs(np.sin(5 * fine(INPUTS))) + INPUTS[:, :1])
    ladder = fit_ladder(runs, LAW, Learning(effort="light"), adjustments)
    telescopes = [
        wrong_telescope(LAW, adjustments=adjustments, moves=0.6 * RESIDUALS),
        wrong_telescope(law_of(0, is_even=False), adjustments=adjustments, learns_fine_model=True),
        wrong_telescope(LAW, adjustments=adjustments, is_copied=True),
        wrong_telescope(LAW, adjustments=adjustments, rearranged=PARTED),
        wrong_telescope(LAW, (8, 256, 1024), adjustments).mapped(lambda y: np.exp(-9 * y**2)),
        smooth,
        make_telescope(ladder),
    ]
    figures = []
    for telescope in telescopes:
        mean = mean_of(telescope).figure
        figures += [mean, variance_of(telescope, mean, is_noisy=False).figure]
        figures.append(OutputDistribution(telescope).quantiles(np.array([0.05, 0.5])))
    indices = estimate_indices(ladder, telescopes[-1], IndexLayout(2, [(0,), (1,)], False, None))
    estimates = map(as_estimate, figures)
    numbers = [(estimate.value, *estimate.confidence_interval()) for estimate in estimates]
    return np.concatenate([indices.value, *numbers], axis=None)


@pytest.mark.parametrize("adjustment", Adjustment, ids=lambda adjustment: adjustment.name)
def test_an_adjustment_can_be_switched_off_by_itself(adjustment):
    assert not np.array_equal(figures_with(EVERY & ~adjustment), figures_with(EVERY))


def test_a_whole_study_can_run_without_any(monkeypatch):
    usual = mf.propagate(kinked_pair(), budget=40, rng=0)
    monkeypatch.setattr(LadderEstimator, "adjustments", TEXTBOOK)
    bare = mf.propagate(kinked_pair(), budget=40, rng=0)
    assert bare.mean.value != usual.mean.value
    assert abs(bare.mean.value - usual.mean.value) < 3 * bare.mean.standard_error
    assert Adjustment.REPEATED_LOOKS not in DEFAULT


def test_the_manual_describes_each():
    page = Path(__file__).parents[2] / "docs" / "default-estimator.md"
    described = re.findall(r"^\| `([A-Z_]+)` \|", page.read_text(), re.MULTILINE)
    assert sorted(described) == sorted(adjustment.name for adjustment in Adjustment)
