"""The telescoping sum against the textbook's, written out by hand, and over thousands of seeds."""

import numpy as np
import pytest
from fixed_ladders import (
    FINE_LAW,
    as_estimate,
    fine,
    from_cheap,
    from_inputs,
    law_of,
    wrong_telescope,
)
from sklearn.neighbors import KNeighborsRegressor
from support import assert_covers

from mfuq_ot.core.runs import Block, RunTable
from mfuq_ot.ladder.adjustments import DEFAULT, TEXTBOOK
from mfuq_ot.ladder.effort import Learning
from mfuq_ot.ladder.fit import fit_ladder
from mfuq_ot.ladder.make_telescope import make_telescope
from mfuq_ot.ladder.rows import folds
from mfuq_ot.ladder.sum import mean_of, telescoping_sum, variance_of
from mfuq_ot.ladder.terms import Term
from mfuq_ot.questions.distribution.outputs import OutputDistribution
from mfuq_ot.questions.probability import ProbabilityQuestion

FUNCTIONS = {
    "mean": lambda x, y: y,
    "square": lambda x, y: (y - 1) ** 2,
    "of the inputs too": lambda x, y: y * x[:, :1],
}


class Function(Term):
    def __init__(self, name):
        self.function = FUNCTIONS[name]

    def __call__(self, rung, rows, values):
        return self.function(rows.inputs, values)


def assert_is_sum_of_means(figure, samples):
    """Each sample is of independent rows. The degrees of freedom are Satterthwaite's."""
    variances = np.array([np.var(sample, ddof=1) / len(sample) for sample in samples])
    degrees = variances.sum() ** 2 / np.sum(variances**2 / [len(sample) - 1 for sample in samples])
    assert figure.value == pytest.approx(sum(map(np.mean, samples)), rel=1e-12)
    assert figure.variance == pytest.approx(variances.sum(), rel=1e-10)
    assert figure.degrees_of_freedom == pytest.approx(degrees, rel=1e-10)


def terms_by_hand(name, x, fold):
    """Of the fine model and its two predictions."""
    each_rung = fine(x), from_cheap(x, fold), from_inputs(x, fold)
    return [FUNCTIONS[name](x, values)[:, 0] for values in each_rung]


@pytest.mark.parametrize("is_even", [False, True])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_without_adjustments_it_is_the_textbook_sum(name, is_even):
    law = law_of(0, is_even=is_even)
    telescope = wrong_telescope(law, (70, 300, 1024), TEXTBOOK)
    f, h, g = terms_by_hand(name, law(0, 1024), folds(1024, 8))
    samples = (f - h)[:70], (h - g)[:300], g.reshape(8, -1).mean(axis=1)
    assert_is_sum_of_means(telescoping_sum(telescope, Function(name)).figure, samples)


def from_another_law(seed, rows):
    """Draws whose first input has the density ``0.5 + x``, and their importance weights."""
    x = np.random.default_rng(seed).random((rows, 2))
    x[:, 0] = np.sqrt(0.25 + 2 * x[:, 0]) - 0.5
    return x, 1 / (0.5 + x[:, 0])


@pytest.mark.parametrize("name", FUNCTIONS)
def test_extra_rows_are_one_more_level_with_their_weights(name):
    """No cheap model ran on them, so they stand in for a share of both other levels."""
    law, (x, weights) = law_of(0, is_even=False), from_another_law(1, 40)
    extra = {"extra": (x, weights), "extra_rung": 2, "extra_share": 0.3}
    telescope = wrong_telescope(law, adjustments=TEXTBOOK, **extra)
    f, h, g = terms_by_hand(name, law(0, 1024), folds(1024, 8))
    f_extra, _, g_extra = terms_by_hand(name, x, folds(40, 1))
    samples = [0.7 * (f - h)[:64], 0.7 * (h - g)[:256], g.reshape(8, -1).mean(axis=1)]
    samples.append(0.3 * weights * (f_extra - g_extra))
    assert_is_sum_of_means(telescoping_sum(telescope, Function(name)).figure, samples)
    np.testing.assert_array_equal(telescope.fine_levels[0].inputs, x)
    np.testing.assert_array_equal(telescope.cheap_levels[0].inputs, law(0, 256))


def test_the_variance_adds_that_of_the_mean_to_the_mean_square():
    telescope = wrong_telescope(law := law_of(0, is_even=False), adjustments=TEXTBOOK)
    mean = mean_of(telescope).figure
    each_rung = terms_by_hand("mean", law(0, 1024), folds(1024, 8))
    f, h, g = ((values - mean.value) ** 2 for values in each_rung)
    by_hand = (f - h)[:64].mean() + (h - g)[:256].mean() + g.mean() + mean.variance
    variance = variance_of(telescope, mean, is_noisy=False).figure
    assert variance.value == pytest.approx(by_hand, rel=1e-12)


def rough(x):
    return fine(x) + np.abs(np.sin(30 * x[:, :1] + 20 * x[:, 1:]))


@pytest.mark.parametrize("adjustments", [TEXTBOOK, DEFAULT], ids=["textbook", "default"])
def test_a_fitted_ladder_on_independent_draws_gives_the_textbook_value(adjustments):
    law = law_of(0, is_even=False)
    x = law(0, 300)
    runs = RunTable.of(x, rough(x[:48]) + 0.1 * x[:48, :1] ** 2, rough(x))
    ladder = fit_ladder(runs, law, Learning(effort="light"), adjustments)
    telescope, (chain,) = make_telescope(ladder), ladder.predictors.chains
    free = law(0, len(telescope.free))
    fold, h, g = folds(len(free), 4), np.empty(300), np.empty(len(free))
    for k in range(8):
        rows = fold[:300] == k
        h[rows] = chain.predict(k, x[rows], [rough(x[rows])[:, 0]])[0]
        g[fold == k] = chain.emulate(k, free[fold == k])[0]
    f = runs.sequence.means(0)[:, 0]
    by_hand = (f - h[:48]).mean() + (h - g[:300]).mean() + g.mean()
    assert ladder.predictors.models == (1,)
    assert mean_of(telescope).figure.value == pytest.approx(by_hand, rel=1e-10)


@pytest.mark.parametrize("is_extra", [False, True])
def test_no_row_is_predicted_by_a_fit_that_saw_it(is_extra):
    """The nearest run gives back any row that it was shown, and so would leave no residual."""
    law = law_of(0, is_even=True)
    x = law(0, 64)
    outputs = np.sin(7 * x[:, :1]) * np.cos(7 * x[:, 1:])
    runs = RunTable.of(x, outputs)
    if is_extra:
        runs = RunTable(RunTable.of(x[:0], outputs[:0]).sequence, runs.sequence)
    telescope = make_telescope(fit_ladder(runs, law, Learning(KNeighborsRegressor(1))))
    share = np.var(outputs - telescope.on_fine_rows[1]) / np.var(outputs)
    assert 0.15 < share < 0.9


def test_a_table_of_other_points_is_refused():
    x = np.random.default_rng(0).random((16, 2))
    with pytest.raises(ValueError, match="not the first rows of the law"):
        fit_ladder(RunTable.of(x, fine(x)), law_of(0, is_even=True), Learning())
    with pytest.raises(ValueError, match="weighted runs"):
        RunTable(Block(x, {0: fine(x)[:, None]}, np.ones(16)))


def test_a_blocks_weights_reach_the_sum():
    """Without them, the rows of the other law would give a mean of 1.083."""
    (x, weights), law = from_another_law(0, 4000), law_of(0, is_even=True)
    sequence = RunTable.of(x[:0], fine(x[:0])).sequence
    runs = RunTable(sequence, Block(x, {0: fine(x)[:, None]}, weights))
    mean = mean_of(make_telescope(fit_ladder(runs, law, Learning(None)))).figure
    assert abs(mean.value - 1) < 4 * mean.standard_error < 0.04


def three_statistics(telescope):
    mean = mean_of(telescope)
    variance = variance_of(telescope, mean.figure, is_noisy=False)
    _, chance = ProbabilityQuestion(None, 1.2, ">").total(telescope, mean, variance)
    return [as_estimate(total.figure) for total in (mean, variance, chance)]


TRUTHS = FINE_LAW.mean(), FINE_LAW.var(), FINE_LAW.sf(1.2)


@pytest.mark.parametrize("is_even", [False, True], ids=["independent draws", "Sobol' points"])
def test_wrong_predictions_cause_no_bias_and_the_intervals_cover(is_even):
    """The levels share rows, and here their errors partly cancel, so the bars are cautious."""
    laws = (law_of(seed, is_even=is_even) for seed in range(2000))
    repeats = [three_statistics(wrong_telescope(law)) for law in laws]
    for estimates, truth in zip(zip(*repeats), TRUTHS):
        assert_covers(estimates, truth, widest=2.0 if is_even else 1.5)


def test_weighted_rows_of_another_law_cause_no_bias():
    def estimate(seed):
        extra = {"extra": from_another_law(seed, 100), "extra_rung": 1, "extra_share": 0.7}
        telescope = wrong_telescope(law_of(seed, is_even=False), **extra)
        return as_estimate(mean_of(telescope).figure)

    assert_covers([estimate(seed) for seed in range(1000)], FINE_LAW.mean(), widest=1.5)


@pytest.mark.parametrize("is_even", [False, True], ids=["independent draws", "Sobol' points"])
def test_quantiles_and_the_distribution_function_cover_with_wrong_predictions(is_even):
    levels, quantiles, chances = np.array([0.1, 0.5, 0.9]), [], []
    for seed in range(300):
        distribution = OutputDistribution(wrong_telescope(law_of(seed, is_even=is_even)))
        quantiles.append(as_estimate(distribution.quantiles(levels)))
        chances.append(as_estimate(distribution.probabilities(FINE_LAW.ppf(levels)[:, None], "<=")))
    assert_covers(quantiles, FINE_LAW.ppf(levels)[:, None])
    assert_covers(chances, levels[:, None])
