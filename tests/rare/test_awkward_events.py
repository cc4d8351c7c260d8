"""Events that are easily confused, lie at an atom, or belong to a noisy or capped output."""

import functools
import operator

import numpy as np
import pytest
from scipy import stats
from support import assert_near

import mfuq_ot as mf
from mfuq_ot.rare.sought import of_events

NORMAL = stats.norm()


def ensemble(function, inputs=2, **options):
    return mf.Ensemble(
        [mf.Model(function, vectorized=True, **options)], [NORMAL] * inputs, costs=[1]
    )


def plane(x):
    return x.sum(axis=1) / np.sqrt(x.shape[1])


def test_a_function_is_known_by_its_values_and_not_by_its_name():
    outputs = np.random.default_rng(0).normal(size=(32, 2))

    def sought(function, rows=32):
        return of_events([function], [mf.Event(0, "<", 0)], outputs[:rows])

    first = sought(lambda y: 3.5 - y[:, 0])
    assert first.has_label(sought(lambda z: -(z[:, 0] - 3.5), rows=8).label)
    assert not first.has_label(sought(lambda y: 3.501 - y[:, 0]).label)
    # These two agree on every run.
    assert not first.has_label(sought(lambda y: 3.5 - np.where(y[:, 1] > 4, 9, y[:, 0])).label)
    assert first.has_label(first.label.split(" functions ")[0])


def test_a_second_event_on_a_store_gets_runs_of_its_own(tmp_path):
    def estimate(limit_state, budget):
        event, options = mf.Event(limit_state, "<", 0), {"rng": 0, "store": tmp_path / "runs"}
        return mf.estimate_probability(ensemble(np.copy), event, budget=budget, **options)

    first = estimate(lambda y: 3 - y[:, 0], 150)
    assert estimate(lambda y: 3 - y[:, 0], 150).value == first.value
    assert not estimate(lambda y: 3 - np.abs(y[:, 0]), 150).trusted
    assert_near(estimate(lambda y: 3 - np.abs(y[:, 0]), 350), 2 * NORMAL.sf(3), max_error=1e-4)


@pytest.mark.parametrize(
    ("response", "threshold", "comparison"),
    [
        (lambda z: 1.0 * (z > 3), 0, ">"),
        (lambda z: 1.0 * (z > 3), 1, ">="),
        (lambda z: 1.0 * (z < 3), 1, "<"),
        (np.floor, 2, ">"),
        (lambda z: 1e-6 * np.maximum(z - 3, 0), 0, ">"),
    ],
    ids=["flag", "flag, at least", "flag, below", "count", "damage"],
)
def test_a_threshold_may_be_a_value_that_the_output_takes(response, threshold, comparison):
    model = ensemble(lambda x: response(plane(x)))
    result = mf.estimate_probability(model, threshold, comparison, budget=300, rng=0)
    assert_near(result, NORMAL.sf(3), max_error=0.2 * NORMAL.sf(3))


def test_the_noise_of_a_model_is_searched_for_its_share_of_an_event():
    """Most of the probability comes from inputs whose mean response is well short of it."""
    model = ensemble(lambda x, rng: plane(x) + 0.7 * rng.normal(size=len(x)), 3, stochastic=True)
    truth = NORMAL.sf(4 / np.sqrt(1.49))
    results = [mf.estimate_probability(model, 4.0, budget=600, rng=seed) for seed in range(30)]
    ratios = np.array([result.value[0] for result in results]) / truth
    assert abs(ratios.mean() - 1) < 3.5 * ratios.std() / np.sqrt(30)
    intervals = np.array([result.confidence_interval() for result in results if result.trusted])
    misses = (intervals[:, 0] > truth) | (intervals[:, 1] < truth) if len(intervals) else []
    assert np.sum(misses) <= stats.binom.isf(1e-3, len(intervals), 0.05)


@pytest.mark.parametrize("sign", [1, -1], ids=["ceiling", "floor"])
def test_a_far_tail_stops_at_a_cap(sign):
    model, level = ensemble(lambda x: sign * np.minimum(plane(x), 3.0), 3), 0.5 + sign * 0.498
    result = mf.propagate(model, budget=400, quantiles=[level], rng=1)
    for report in result, mf.Propagation.from_json(result.to_json()):
        assert report.probability(sign * 3.0, ">" if sign > 0 else "<").value == 0
        assert (
            np.abs(report.sample(10_000, rng=0)).max() >= 3 >= (sign * report.sample(10_000)).max()
        )
    assert_near(result.planned_quantiles, NORMAL.ppf(level), max_error=0.05)


def union_of(outputs, **options):
    event = functools.reduce(operator.or_, (mf.Event(k, ">", 3.5) for k in range(outputs)))
    return mf.estimate_probability(ensemble(np.copy, outputs), event, rng=0, **options)


def test_a_union_of_a_dozen_outputs_finds_each_region():
    result, truth = union_of(12, budget=300), 1 - NORMAL.cdf(3.5) ** 12
    assert result.trusted
    assert_near(result, truth, max_error=0.04 * truth)


def test_a_union_of_more_outputs_than_are_learned_apart_is_not_trusted():
    result = union_of(33, budget=120)
    assert not result.trusted
    assert any("guided by one margin" in note for note in result.notes)
