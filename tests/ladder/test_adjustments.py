"""Each adjustment does what the manual says, and can be switched off by itself."""

import functools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fixed_ladders import as_estimate, fine, from_cheap, from_inputs, law_of, wrong_telescope
from support import kinked_pair

import mfuq_ot as mf
from mfuq_ot.core.runs import RunTable
from mfuq_ot.ladder.adjustments import DEFAULT, TEXTBOOK, Adjustment
from mfuq_ot.ladder.adjustments.plain_mixture import FoldNoise
from mfuq_ot.ladder.adjustments.tails import Tails
from mfuq_ot.ladder.effort import Learning
from mfuq_ot.ladder.estimator import LadderEstimator
from mfuq_ot.ladder.fit import fit_ladder
from mfuq_ot.ladder.make_telescope import make_telescope
from mfuq_ot.ladder.sum import mean_of, variance_of
from mfuq_ot.questions.distribution import bands
from mfuq_ot.questions.distribution.outputs import OutputDistribution
from mfuq_ot.questions.probability import ProbabilityQuestion
from mfuq_ot.questions.sobol.indices import estimate_indices
from mfuq_ot.questions.sobol.layout import IndexLayout

EVERY = ~TEXTBOOK
LAW = law_of(0, is_even=True)
INPUTS, FOLD = LAW(0, 1024), np.arange(1024) // 8 % 8
SEEN = np.array([from_cheap(INPUTS[:64], np.full(64, fold)) for fold in range(8)])
TAILS = Tails(np.arange(32.0).reshape(1, 8, 4, 1), 0.01, np.arange(4)[None])
NOISE = FoldNoise(64, from_inputs(INPUTS, (FOLD + 4) % 8))


def mean_with(adjustments, rows=(64, 256, 1024), **ingredients):
    return mean_of(wrong_telescope(LAW, rows, adjustments, **ingredients)).figure


def test_seen_rows_give_45_percent_of_a_means_correction():
    plain, adjusted = (mean_with(on, by_every_fold=SEEN) for on in (TEXTBOOK, Adjustment.SEEN_ROWS))
    held_out = SEEN[FOLD[:64], np.arange(64)]
    move = ((SEEN.sum(axis=0) - held_out) / 7 - held_out).mean()
    assert adjusted.value == pytest.approx(plain.value - 0.45 * move, rel=1e-12)
    assert adjusted.variance == pytest.approx(plain.variance + (0.55 * move) ** 2, rel=1e-12)


def test_the_tails_add_a_jackknife_over_the_folds():
    plain, adjusted = (mean_with(on, tails=TAILS) for on in (TEXTBOOK, Adjustment.TAILS))
    jackknife = 7 * np.var(0.01 * TAILS.components[0].mean(axis=1))
    assert adjusted.value == plain.value
    assert adjusted.variance == pytest.approx(plain.variance + 0.7 * jackknife, rel=1e-12)


def test_the_fine_mixture_lies_between_the_sum_and_the_plain_average():
    mixed = mean_of(wrong_telescope(LAW, adjustments=Adjustment.FINE_MIXTURE, fine_noise=NOISE))
    weight, plain = mixed.weight, fine(INPUTS[:64]).mean()
    assert 0.01 < weight < 0.99
    by_hand = weight * mean_with(TEXTBOOK).value + (1 - weight) * plain
    assert mixed.figure.value == pytest.approx(by_hand, rel=1e-12)


class Saturating:
    """An emulator of ``x_0 + x_1`` that errs most near its lower bound, and explodes on one row."""

    def emulate(self, fold, inputs, first_fold=None):
        is_lone = (inputs == INPUTS[100]).all(axis=1)
        return [fine(inputs)[:, 0] + 0.1 * np.sin(90 * inputs[:, 0]) + 1e3 * is_lone]

    def predict(self, fold, inputs, cheaper):
        return self.emulate(fold, inputs)

    @property
    def stacks(self):
        return [self]

    learning_weight = 0.0


def fitted_telescope(adjustments):
    ladder = fit_ladder(
        RunTable.of(INPUTS[:40], fine(INPUTS[:40])), LAW, Learning(None), adjustments
    )
    predictors = replace(ladder.predictors, chains=(Saturating(),))
    ladder = replace(ladder, predictors=predictors)
    return ladder, make_telescope(ladder)


@functools.cache
def figures_with(adjustments):
    """Many values and intervals, on ladders that between them call for every adjustment."""
    ingredients = {"tails": TAILS, "fine_noise": NOISE, "cheap_noise": replace(NOISE, rows=256)}
    exact = wrong_telescope(LAW, adjustments=adjustments).mapped(lambda values: 1e9 + values)
    smooth = wrong_telescope(LAW, (70, 300, 1024), adjustments)
    smooth = replace(smooth, on_fine_rows=[smooth.outputs, *[0 * smooth.outputs] * 2])
    ladder, exploding = fitted_telescope(adjustments)
    telescopes = [
        wrong_telescope(LAW, adjustments=adjustments, by_every_fold=SEEN, **ingredients),
        wrong_telescope(law_of(0, is_even=False), adjustments=adjustments, learns_fine_model=True),
        wrong_telescope(LAW, adjustments=adjustments, is_copied=True),
        exact,
        smooth,
        exploding,
    ]
    figures = []
    for telescope in telescopes:
        mean, distribution = mean_of(telescope), OutputDistribution(telescope)
        variance = variance_of(telescope, mean.figure, is_noisy=False)
        _, chance = ProbabilityQuestion(None, 1.85, ">").total(telescope, mean, variance)
        figures += [mean.figure, chance.figure, bands.stretched(variance.figure, adjustments)]
        figures.append(distribution.quantiles(np.array([0.0001, 0.05, 0.5])))
    estimates = list(map(as_estimate, figures))
    indices = estimate_indices(ladder, exploding, IndexLayout(2, [(0,), (1,)], False, None))
    numbers = [indices.value, ladder.predictors.is_tamed]
    numbers += [(estimate.value, *estimate.confidence_interval()) for estimate in estimates]
    return np.concatenate(numbers, axis=None)


@pytest.mark.parametrize("adjustment", Adjustment, ids=lambda adjustment: adjustment.name)
def test_an_adjustment_can_be_switched_off_by_itself(adjustment):
    assert not np.array_equal(figures_with(EVERY & ~adjustment), figures_with(EVERY))


def test_a_whole_study_can_run_without_any(monkeypatch):
    usual = mf.propagate(kinked_pair(), budget=40, rng=0)
    monkeypatch.setattr(LadderEstimator, "adjustments", TEXTBOOK)
    bare = mf.propagate(kinked_pair(), budget=40, rng=0)
    low, high = bare.variance.confidence_interval()
    assert (low + high) / 2 == pytest.approx(bare.variance.value)
    assert np.mean(usual.variance.confidence_interval()) > usual.variance.value
    assert Adjustment.REPEATED_LOOKS not in DEFAULT


def test_the_manual_describes_each():
    page = Path(__file__).parents[2] / "docs" / "default-estimator.md"
    described = re.findall(r"^\| `([A-Z_]+)` \|", page.read_text(), re.MULTILINE)
    assert sorted(described) == sorted(adjustment.name for adjustment in Adjustment)
