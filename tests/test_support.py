"""The statistical checks fail on estimators that are wrong, and the seeds and clocks obey."""

import time
from functools import partial

import chaospy as cp
import numpy as np
import openturns as ot
import pytest
from scipy import stats
from seeds import shift_seeds
from support import (
    REPEATS,
    RISK,
    assert_covers,
    assert_honest,
    assert_mean_is,
    assert_near,
    assert_variance_is,
    ensemble_of,
    pair,
    wavy,
)

import mfuq_ot as mf
from mfuq_ot.results.estimate import IntervalEnds

TRIALS, POWER = 40, 0.9
FAULTS = {"short bar": {"bar": 0.7}, "bias": {"bias": 0.5}, "wide bar": {"bar": 4.0}}


def estimates(rng, count=REPEATS, bias=0.0, bar=1.0, components=1, degrees=np.inf):
    """Estimates of 0 with a true error of 1. Their components are all alike, which is hardest."""
    values = rng.normal(bias, 1.0, (count, 1)) * np.ones(components)
    bars = np.full((count, components), bar)
    if np.isfinite(degrees):
        bars *= np.sqrt(rng.chisquare(degrees, (count, 1)) / degrees)
    freedom = np.full(components, degrees)
    return [
        mf.Estimate(value=value, standard_error=error, degrees_of_freedom=freedom)
        for value, error in zip(values, bars)
    ]


def of_variance(repeats):
    errors = [estimate.value for estimate in repeats]
    assert_variance_is(errors, np.mean([estimate.standard_error**2 for estimate in repeats]))


CHECKS = {  # each at the fewest repeats that it takes
    "mean": lambda repeats: assert_mean_is([estimate.value for estimate in repeats], 0),
    "variance": of_variance,
    "honest": lambda repeats: assert_honest(repeats, 0),
    "covers": lambda repeats: assert_covers(repeats, 0),
    "covers, a few pooled": lambda repeats: assert_covers(repeats[:8], 0, pooled_with=repeats[8:]),
    "covers, halves pooled": lambda repeats: assert_covers(
        repeats[::2], 0, pooled_with=repeats[1::2]
    ),
}


def rejections(check, trials=TRIALS, **estimator):
    rng, count = np.random.default_rng(0), 0
    for _ in range(trials):
        try:
            check(estimates(rng, **estimator))
        except AssertionError:
            count += 1
    return count


def assert_mostly_rejected(check, **estimator):
    assert rejections(check, **estimator) >= stats.binom.ppf(RISK, TRIALS, POWER)


def assert_accepted(check, **estimator):
    """A check has up to ten parts, each with its own risk."""
    assert rejections(check, **estimator) <= stats.binom.isf(RISK, TRIALS, 10 * RISK)


@pytest.mark.parametrize("name", CHECKS)
@pytest.mark.parametrize(("components", "degrees"), [(1, np.inf), (21, 5)])
def test_a_right_estimator_passes(name, components, degrees):
    assert_accepted(CHECKS[name], components=components, degrees=degrees)


@pytest.mark.parametrize("components", [1, 21])
@pytest.mark.parametrize(
    ("name", "fault"),
    [(name, fault) for name in CHECKS for fault in FAULTS if name != "mean" or fault == "bias"],
)
def test_a_bias_or_a_wrong_error_bar_fails(name, fault, components):
    assert_mostly_rejected(CHECKS[name], components=components, **FAULTS[fault])


@pytest.mark.parametrize("name", CHECKS)
def test_too_few_repeats_are_refused(name):
    with pytest.raises(ValueError, match=f"Give {REPEATS}"):
        CHECKS[name](estimates(np.random.default_rng(0), REPEATS - 1))


@pytest.mark.parametrize(("bar", "widest"), [(2.0, 2.5), (3.5, 5.0)])
def test_a_cautious_bar_passes_and_hides_neither_a_bias_nor_more_caution(bar, widest):
    check = partial(assert_covers, truth=0, widest=widest)
    assert_accepted(check, bar=bar)
    assert_mostly_rejected(check, bar=bar, bias=bar / 2)
    assert_mostly_rejected(check, bar=4 * bar)
    assert_mostly_rejected(CHECKS["honest"], bar=bar)


@pytest.mark.parametrize("fault", [{"bar": 0.3}, {"bias": 2.5}, {"bar": 10.0}], ids=str)
def test_pooling_hides_no_gross_fault_of_the_few(fault):
    sound = estimates(np.random.default_rng(1))
    assert_mostly_rejected(partial(assert_covers, truth=0, pooled_with=sound), count=15, **fault)


def test_intervals_that_are_not_symmetric_are_judged_by_their_ends():
    levels = np.array([0.5, 0.95, 1 - 1e-6])

    def with_ends(reach):
        """The standard errors stay right, so only the ends can show the fault."""
        half = reach * stats.norm.isf((1 - levels) / 2)[:, None]
        return [
            mf.Estimate(
                value=estimate.value,
                standard_error=estimate.standard_error,
                degrees_of_freedom=estimate.degrees_of_freedom,
                ends=IntervalEnds(
                    levels=levels, low=estimate.value - half, high=estimate.value + half
                ),
            )
            for estimate in estimates(np.random.default_rng(0), 2 * REPEATS)
        ]

    assert_honest(with_ends(1.0), 0)
    with pytest.raises(AssertionError):
        assert_covers(with_ends(0.7), 0)


def near(repeats):
    assert_near(repeats[0], 0, max_error=2)


@pytest.mark.parametrize("degrees", [np.inf, 30])
def test_one_estimate_shows_a_gross_error_or_a_wide_bar(degrees):
    assert_accepted(near, count=1, degrees=degrees)
    assert_mostly_rejected(near, count=1, degrees=degrees, bar=4.0)
    assert_mostly_rejected(near, count=1, degrees=degrees, bias=7.0)


def test_few_degrees_of_freedom_excuse_no_large_error():
    value, bar, degrees = np.array([[10.0], [1.0], [2.0]])
    estimate = mf.Estimate(value=value, standard_error=bar, degrees_of_freedom=degrees)
    assert estimate.confidence_interval(1 - RISK).low < 0
    with pytest.raises(AssertionError):
        near([estimate])


def after(seeder, draw):
    seeder(0)
    return draw()


LEVELS = [mf.Model(lambda x, h=4.0**-k: (1 + h) * (2 + x[0]), cost=4**k) for k in range(4)]
SEEDED = {
    "a study": lambda: mf.estimate_mean(pair(), budget=20, method="mc", rng=0).value,
    "a refinement": lambda: (
        mf.estimate_refined(LEVELS, stats.norm(), tolerance=0.5, emulator=None, rng=0).value
    ),
    "NumPy": lambda: np.random.default_rng(0).random(),
    "SciPy": lambda: stats.qmc.Sobol(1, seed=0).random(1),
    "Chaospy": lambda: after(np.random.seed, cp.Uniform().sample),
    "OpenTURNS": lambda: after(ot.RandomGenerator.SetSeed, ot.RandomGenerator.Generate),
}


@pytest.mark.pinned
@pytest.mark.parametrize("name", SEEDED)
def test_a_shift_reaches_every_kind_of_seed(name, monkeypatch):
    plain = SEEDED[name]()
    shift_seeds(monkeypatch, 1)
    assert SEEDED[name]() == SEEDED[name]() != plain


@pytest.mark.pinned
def test_a_shift_leaves_the_packages_fixed_seeds_alone(monkeypatch):
    given, same = np.random.default_rng(0), np.random.default_rng(0)
    plain = mf.propagate(pair(), budget=32, emulator=None, rng=given).to_json()
    shift_seeds(monkeypatch, 1)
    assert mf.propagate(pair(), budget=32, emulator=None, rng=same).to_json() == plain


def test_the_package_sees_no_time_pass_but_that_of_the_controlled_clock(clock):
    def sleeping(x):
        time.sleep(0.01)
        return wavy(x)

    clock.tick = 0.0
    assert mf.run_pilot(ensemble_of([clock.taking(3.0, sleeping)], None), 8, rng=0).costs == [3.0]
