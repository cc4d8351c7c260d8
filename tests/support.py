"""Ensembles and statistical checks that the tests share."""

import functools

import numpy as np
from scipy import sparse, stats

import mfuq_ot as mf

RISK = 1e-4  # of each statistical check failing on a right estimator, for a new seed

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


def assert_near(estimate, truth):
    """Each value is within its interval, at a level that shares `RISK` among them."""
    low, high = estimate.confidence_interval(1 - RISK / estimate.value.size)
    slack = 1e-10 * (1 + np.abs(truth))
    assert np.all((low - slack <= truth) & (truth <= high + slack)), (estimate.value, truth)


def assert_same(first, second):
    np.testing.assert_array_equal(first.value, second.value)
    np.testing.assert_array_equal(first.standard_error, second.standard_error)
    np.testing.assert_array_equal(first.evaluations, second.evaluations)
    assert first.cost == second.cost


def assert_mean_is(samples, expected):
    """The average over repeats is `expected`, within its own standard error."""
    samples = np.asarray(samples)
    reach = stats.t.isf(RISK / 2 / samples[0].size, len(samples) - 1) * stats.sem(samples)
    assert np.all(np.abs(samples.mean(axis=0) - expected) <= reach + 1e-14), (
        samples.mean(0),
        expected,
    )


def assert_honest(estimates, truth):
    """Over repeats: no bias, and 95% intervals that cover as often as a binomial law allows."""
    assert_mean_is([one.value for one in estimates], truth)
    intervals = np.array([one.confidence_interval() for one in estimates])
    covered = ((intervals[:, 0] <= truth) & (truth <= intervals[:, 1])).sum(axis=0)
    fewest, most = stats.binom.interval(1 - RISK / covered.size, len(estimates), 0.95)
    assert np.all((fewest <= covered) & (covered <= most)), covered / len(estimates)


def assert_variance_is(errors, variance):
    """The mean square of roughly normal errors is `variance`, by the chi-squared law."""
    low, high = np.array(stats.chi2.interval(1 - RISK, len(errors))) / len(errors)
    ratio = np.mean(np.square(errors), axis=0) / variance
    assert np.all((low <= ratio) & (ratio <= high)), ratio


def assert_covers(estimates, truth, widest=3):
    """As `assert_honest`, for intervals that may be cautious: up to `widest` times too wide."""
    errors = np.array([one.value for one in estimates]) - truth
    reported = np.sqrt(np.mean([one.standard_error**2 for one in estimates], axis=0))
    # A bias of a fifth of the reported error is allowed, beside what the repeats cannot resolve.
    reach = stats.t.isf(RISK / 2 / reported.size, len(errors) - 1) * stats.sem(errors)
    assert np.all(np.abs(errors.mean(axis=0)) <= reach + reported / 5)
    intervals = np.array([one.confidence_interval() for one in estimates])
    covered = ((intervals[:, 0] <= truth) & (truth <= intervals[:, 1])).sum(axis=0)
    assert np.all(covered >= stats.binom.ppf(RISK / covered.size, len(errors), 0.95)), covered
    lowest = stats.chi2.ppf(RISK, len(errors)) / len(errors)
    assert np.median(np.mean(errors**2, axis=0) / reported**2) >= lowest / widest**2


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
