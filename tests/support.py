"""Ensembles and statistical checks that the tests share."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse, special, stats

import mfuq_ot as mf

RISK = 1e-4  # of each statistical check failing on a right estimator, for a new seed
# The fewest repeats that show a bias of half a standard error 19 times in 20, at that risk:
# ((3.89 + 1.64) / 0.5)**2 = 123, and a few more since the scatter is estimated too. They show an
# error bar that is 30% too short at least as often. test_support.py measures both.
REPEATS = 140

# For the tests of what the papers' estimator does, which are also many times quicker with it.
mean_by_groups = functools.partial(mf.estimate_mean, method="mlblue")
variance_by_groups = functools.partial(mf.estimate_variance, method="mlblue")
sobol_by_groups = functools.partial(mf.estimate_sobol, method="mlblue")
probability_by_groups = functools.partial(mf.estimate_probability, method="mlblue")


def ensemble_of(functions, costs, dimension=1, **options):
    """Vectorized models of independent standard normal inputs."""
    models = [f if isinstance(f, mf.Model) else mf.Model(f, vectorized=True) for f in functions]
    return mf.Ensemble(models, stats.norm(np.zeros(dimension)), costs=costs, **options)


def wavy(x):
    """Mean 2 and variance `WAVY_VARIANCE`, by point or by batch."""
    return 2 + x[..., 0] + 0.2 * np.sin(3 * x[..., 0])


def straight(x):
    return x[..., 0]


WAVY_VARIANCE = 1 + 0.4 * 3 * np.exp(-4.5) + 0.02 * (1 - np.exp(-18))


def pair(**options):
    return ensemble_of([wavy, straight], [1, 0.01], **options)


def noisy(function, deviation):
    return mf.Model(
        lambda x, rng: function(x) + deviation * rng.standard_normal(len(x)),
        vectorized=True,
        stochastic=True,
    )


def curve(nodes, error=0.0):
    """Mean ``1 + t`` and variance ``sin(pi t)^2 + t^2`` on [0, 1]."""
    t = np.linspace(0, 1, nodes)
    return lambda x: (
        1 + t + x[:, :1] * np.sin(np.pi * t) + (x[:, 1:2] + error * np.sin(3 * x[:, :1])) * t
    )


def mass(nodes):
    ends = np.append(np.append(2, np.full(nodes - 2, 4)), 2)
    return sparse.diags_array(
        [np.ones(nodes - 1), ends * 1.0, np.ones(nodes - 1)], offsets=[-1, 0, 1]
    ) / (6 * (nodes - 1))


class Counted:
    """A model that notes every point that it is given."""

    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points.extend(np.atleast_2d(x).tolist())
        return self.function(x)


def assert_near(estimate, truth, *, max_error):
    """One estimate is accurate, and its standard errors are at most `max_error`.

    Each value must be within its own interval, at a level that shares `RISK` among them. It must
    also be within the normal interval of `max_error`, which no wide bar can stretch. The tests give
    about twice the largest standard error seen on three seeds, and up to ten times where it varies
    much between them. They seldom ask for more than three digits.

    This shows a gross fault: an error of about five standard errors, or a bar past `max_error`. One
    seed cannot show a small bias or a bar that is somewhat short. That takes `assert_covers`.
    """
    risk, slack = RISK / estimate.value.size, 1e-10 * (1 + np.abs(truth))
    low, high = estimate.confidence_interval(1 - risk)
    figures = f"{estimate.value} +- {estimate.standard_error}, for {truth}"
    assert np.all((low - slack <= truth) & (truth <= high + slack)), figures
    assert np.all(estimate.standard_error <= max_error), figures
    assert np.all(np.abs(estimate.value - truth) <= stats.norm.isf(risk / 2) * max_error), figures


def assert_same(first, second):
    np.testing.assert_array_equal(first.value, second.value)
    np.testing.assert_array_equal(first.standard_error, second.standard_error)
    np.testing.assert_array_equal(first.evaluations, second.evaluations)
    assert first.cost == second.cost


def assert_mean_is(samples, expected):
    """The average over repeats is `expected`: a bias of half the samples' scatter fails."""
    _require_repeats(len(samples))
    errors = _as_columns(np.asarray(samples) - expected)
    _assert_centred(errors)
    _assert_centred(_pool([_over(errors, errors.std(axis=0, ddof=1))], [errors]))


def assert_variance_is(errors, variance):
    """Roughly normal errors have no bias, and the mean square `variance`."""
    assert_mean_is(errors, 0)
    scores = _as_columns(np.asarray(errors) / np.sqrt(variance))
    for columns in (scores, _pool([scores], [scores])):
        _assert_not_too_large(columns)
        _assert_not_too_small(columns)


def assert_honest(estimates, truth):
    """Over repeats: no bias, and intervals that are neither too short nor too wide."""
    assert_mean_is([estimate.value for estimate in estimates], truth)
    series = _Series.of(estimates, truth)
    for scores in (series.scores, _pool([series.scores], [series.errors])):
        _assert_not_too_large(scores)
        _assert_enough_cover(scores)
        _assert_not_too_small(scores)


def assert_covers(estimates, truth, *, pooled_with=(), widest=2.5):
    """As `assert_honest`, for error bars that are cautious on purpose.

    They may be from 1 to `widest` times the true error. A bar that is wider than the scatter may
    also hide a bias: half of its excess, and at most a fifth of the bar.

    Dear estimates may be few if they are `pooled_with` those of a cheaper study of the same truth,
    on other seeds. A fault of the code that the two share then shows with the full power, and a
    fault of either alone with the power of its own repeats.
    """
    _require_repeats(len(estimates) + len(pooled_with))
    every = [_Series.of(group, truth) for group in (estimates, pooled_with) if len(group)]
    errors = [series.errors for series in every]
    parts = [(series.unexcused, series.scores, series.in_bars) for series in every]
    parts.append([_pool(tables, errors) for tables in zip(*parts)])
    for unexcused, scores, in_bars in parts:
        _assert_centred(unexcused)
        _assert_not_too_large(scores)
        _assert_enough_cover(scores)
        lowest = stats.chi2.ppf(RISK, len(in_bars)) / len(in_bars)
        caution = np.median(np.mean(in_bars**2, axis=0)) ** -0.5
        assert caution <= widest / np.sqrt(lowest), f"the bars are {caution:.2f} times the errors"


class _Series(NamedTuple):
    """Repeats of one study, with a row for each and a column for each component.

    `scores` are the errors as standard normal values: 1.96 at an end of the 95% interval. So they
    allow for the degrees of freedom, and for intervals that are not symmetric.
    """

    errors: np.ndarray
    reported: np.ndarray
    scores: np.ndarray

    @classmethod
    def of(cls, estimates, truth):
        values, bars, degrees = (
            np.array([getattr(estimate, name) for estimate in estimates])
            for name in ("value", "standard_error", "degrees_of_freedom")
        )
        errors = values - truth
        errors[np.abs(errors) <= 1e-14] = 0.0
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(errors == 0, 0.0, np.abs(errors) / bars)
        scores = -special.ndtri(special.stdtr(np.minimum(degrees, 1e12), -ratios))
        for row, estimate in enumerate(estimates):
            if estimate.ends is not None:
                scores[row] = _score_by_intervals(estimate, truth)
        reported = np.sqrt(np.mean(_as_columns(bars) ** 2, axis=0))
        return cls(_as_columns(errors), reported, _as_columns(np.minimum(scores, LARGEST_SCORE)))

    @property
    def in_bars(self):
        return _over(self.errors, self.reported)

    @property
    def unexcused(self):
        """The errors over their scatter, less the bias that a cautious bar excuses."""
        scatter = self.errors.std(axis=0, ddof=1)
        excused = np.clip((self.reported - scatter) / 2, 0, self.reported / 5)
        bias = np.clip(self.errors.mean(axis=0), -excused, excused)
        return _over(self.errors - bias, scatter)


# A repeat that is far out counts as if it were at 3. The chi-squared law would otherwise ask for
# normal tails, which no estimator has. This lowers a right one's mean square by half a percent.
LARGEST_SCORE = 3.0


def _score_by_intervals(estimate, truth):
    levels = special.erf(np.arange(0.05, LARGEST_SCORE, 0.1) / np.sqrt(2))
    intervals = map(estimate.confidence_interval, levels)
    return 0.1 * sum((truth < low) | (high < truth) for low, high in intervals)


def _require_repeats(count):
    if count < REPEATS:
        raise ValueError(f"{count} repeats would let a wrong estimator pass. Give {REPEATS}.")


def _as_columns(array):
    return np.reshape(array, (len(array), -1))


def _over(errors, unit):
    return errors / np.maximum(unit, 1e-14)


def _pool(tables, errors):
    """One column, with one component of each repeat, in turn of those whose `errors` vary.

    Its rows are independent, however the components depend on each other. So a fault of them all
    shows as it would for a single component.
    """
    columns = []
    for table, of_table in zip(tables, errors):
        varying = np.flatnonzero(np.ptp(of_table, axis=0) > 1e-14)
        columns.append(table[np.arange(len(table)), np.resize(varying, len(table))])
    return np.concatenate(columns)[:, None]


def _assert_centred(errors):
    repeats, components = errors.shape
    reach = stats.t.isf(RISK / 2 / components, repeats - 1) * stats.sem(errors)
    bias = errors.mean(axis=0)
    assert np.all(np.abs(bias) <= reach + 1e-14), f"a bias of {bias}, past {reach}"


def _assert_not_too_large(scores):
    repeats, components = scores.shape
    squares = np.mean(scores**2, axis=0)
    highest = stats.chi2.isf(RISK / 2 / components, repeats) / repeats
    assert np.all(squares <= highest), f"the errors are {np.sqrt(squares)} times their bars"


def _assert_not_too_small(scores):
    repeats, components = scores.shape
    squares = np.mean(scores**2, axis=0)
    lowest = stats.chi2.ppf(RISK / 2 / components, repeats) / repeats
    assert np.all(squares >= lowest), f"the errors are {np.sqrt(squares)} times their bars"


def _assert_enough_cover(scores):
    """The 95% intervals, which users read, may fail where the mean square does not."""
    repeats, components = scores.shape
    covered = np.sum(np.abs(scores) <= special.ndtri(0.975), axis=0)
    fewest = stats.binom.ppf(RISK / components, repeats, 0.95)
    assert np.all(covered >= fewest), f"{covered} of {repeats} intervals cover"


class Fixed:
    """A regressor that predicts a given function, whatever it is shown. It takes no time to fit."""

    def __init__(self, function):
        self.predict = function

    def fit(self, inputs, target):
        pass


def learned_and_fixed(study, count, prediction, **options):
    """A few results of the default learners, and many with `Fixed` and `options` to pool with."""
    learned, regressor = [study(rng=seed) for seed in range(count)], Fixed(prediction)
    return learned, [study(emulator=regressor, rng=count + k, **options) for k in range(REPEATS)]


def kinked(x):
    """A fine model that no emulator learns well. Its mean is `KINKED_MEAN`."""
    return np.abs(np.sin(9 * x[:, 0] + 7 * x[:, 1])) * (1 + x[:, 2] ** 2) + 0.05 * x[:, 0] * x[:, 2]


def rough_copy(x):
    return np.abs(np.sin(9 * x[:, 0] + 7 * x[:, 1])) * (1 + x[:, 2] ** 2)


KINKED_MEAN = 4 / np.pi  # the sine's phase is uniform to a hundred digits


def kinked_pair(cost=0.005, **options):
    return ensemble_of([kinked, rough_copy], [1, cost], 3, **options)


def with_names(function, dimension, names):
    """A vectorized function as one of OpenTURNS, whose outputs have names."""
    import openturns as ot

    model = ot.PythonFunction(dimension, len(names), func_sample=lambda x: function(np.array(x)))
    model.setOutputDescription(names)
    return mf.Model(model)
