"""Guided runs against exact probabilities."""

import chaospy as cp
import numpy as np
import openturns as ot
import pytest
from scipy import special, stats
from support import (
    REPEATS,
    Counted,
    assert_covers,
    assert_mean_is,
    assert_near,
    assert_same,
    ensemble_of,
    noisy,
)

import mfuq_ot as mf
from mfuq_ot.results.estimate import part_of

SLOPES = np.array([0.6, 0.8, 0.0])
INDEX = 4.75
TAIL = special.ndtr(-INDEX)


def plane(x):
    return x[:, :3] @ SLOPES


def rough(x):
    """Standard normal. No emulator learns the part that the last two inputs give."""
    hidden = special.ndtri((special.ndtr(x[:, 1]) + 37 * special.ndtr(x[:, 2])) % 1)
    return 0.96 * x[:, 0] + 0.28 * hidden


def chance(function, threshold=INDEX, operator=">", dimension=3, **options):
    ensemble = ensemble_of([function], [1], dimension)
    return mf.estimate_probability(
        ensemble, threshold, operator, **{"budget": 160, "rng": 0} | options
    )


def assert_sharp(result, truth, share=0.05):
    assert_near(result, truth, max_error=share * np.minimum(truth, 1 - np.asarray(truth)))
    assert result.trusted


@pytest.fixture(scope="module")
def result():
    return chance(lambda x: np.exp(plane(x) / 2), np.exp(INDEX / 2))


def test_one_in_a_million_with_its_index_mean_point_and_importance(result):
    assert_sharp(result, TAIL)
    assert result.cost == result.evaluations[0] == result.plan.cost == 160
    assert_near(result.reliability_index, INDEX, max_error=0.01)
    assert_near(result.mean_point, [SLOPES * stats.norm.pdf(INDEX) / TAIL], max_error=0.02)
    np.testing.assert_allclose(result.importance, [SLOPES**2], atol=0.01)
    assert_near(result.mean, np.exp(1 / 8), max_error=0.0015)  # from the ordinary rows alone


def test_it_prints_saves_and_loads(result):
    assert "Reliability index: 4.7" in str(result)
    assert "guided runs" in str(result)
    assert str(mf.Result.from_json(result.to_json())) == str(result)


class Misleading:
    """A regressor that puts the event in the wrong direction."""

    def fit(self, inputs, values):
        pass

    def predict(self, inputs):
        return 0.9 * inputs[:, 0] - 0.3 * inputs[:, 1]


def test_a_poor_guide_costs_precision_and_causes_no_bias():
    by_plane, misled = (
        [chance(rough, 3.0, rounds=3, emulator=emulator, rng=seed) for seed in seeds]
        for emulator, seeds in ((None, range(0, REPEATS, 2)), (Misleading(), range(1, REPEATS, 2)))
    )
    assert_covers(by_plane, special.ndtr(-3), pooled_with=misled)
    assert_mean_is([result.value for result in by_plane + misled], special.ndtr(-3))


def test_regions_on_opposite_sides_and_a_cheap_model_that_misses_one():
    ensemble = ensemble_of([lambda x: np.abs(plane(x)), plane], [1, 0.01], 3)
    result = mf.estimate_probability(ensemble, 3.5, budget=200, rng=0)
    assert_sharp(result, 2 * special.ndtr(-3.5), 0.1)
    np.testing.assert_allclose(result.importance, [SLOPES**2], atol=0.05)


def test_a_cheap_model_screens_the_runs_of_a_rough_one():
    ensemble = ensemble_of([rough, lambda x: 2 * rough(x) + 1], [1, 0.005], 3)
    truth = special.ndtr(-3.5)
    # The error is about 7% on three seeds in four, and up to 30% on the others.
    for seed in range(7):
        result = mf.estimate_probability(ensemble, 3.5, budget=160, rng=seed)
        assert_sharp(result, truth, 0.8)
        assert result.model_notes[1] == "screens the fine runs"
        assert result.cost <= 160
        if result.standard_error < 0.09 * truth:
            break
    assert_sharp(result, truth, 0.09)


def test_an_event_that_is_nearly_certain():
    result = chance(plane, 3.5, "<=")
    assert_sharp(result, special.ndtr(3.5))
    assert result.confidence_interval(1 - 1e-12).high <= 1


def test_a_rare_output_beside_a_common_one():
    assert_sharp(
        chance(lambda x: x[:, :2], [4.0, 0.5], budget=200), special.ndtr([-4.0, -0.5]), 0.1
    )


def test_a_rare_output_beside_a_nearly_certain_one_keeps_its_region():
    result = chance(lambda x: x[:, :2], [4.0, -3.0])
    assert result.importance[0, 0] > 0.99
    assert_near(part_of(result.mean_point, 1), 0, max_error=0.5)


def test_with_no_failure_there_is_a_bound_and_its_reason():
    result = chance(lambda x: np.tanh(x[:, 0]), 2.0)
    low, high = result.confidence_interval()
    assert result.value == low == 0
    assert 3 / 160 < high < 0.1
    assert not result.trusted
    assert "upper bound assumes nothing" in " ".join(result.notes)
    assert result.reliability_index.confidence_interval().low == pytest.approx(-special.ndtri(high))
    assert np.isnan(result.mean_point.value).all()


LAWS = {
    "dependent": (
        ot.Normal([0, 0], ot.CovarianceMatrix([[1, 0.6], [0.6, 1]])),
        7.0,
        stats.norm(0, 3.2**0.5),
    ),
    "Chaospy": (cp.J(cp.Exponential(1), cp.Exponential(1)), 14.0, stats.gamma(2)),
    "discrete": ([stats.poisson(3), stats.poisson(4)], 18.5, stats.poisson(7)),
    "no inverse": (stats.multivariate_t([0, 0], df=9), 6.0, stats.t(9, 0, 2**0.5)),
}


@pytest.mark.parametrize("name", LAWS)
def test_any_distribution(name):
    law, threshold, of_sum = LAWS[name]
    ensemble = mf.Ensemble([mf.Model(lambda x: x.sum(axis=1), vectorized=True)], law, costs=[1])
    result = mf.estimate_probability(ensemble, threshold, budget=160, rng=0)
    assert_sharp(result, of_sum.sf(threshold), 0.1)


def test_a_noisy_model_gives_the_probability_of_one_run():
    assert_near(
        chance(noisy(lambda x: 0.96 * x[:, 0], 0.28), 3.5), special.ndtr(-3.5), max_error=0.00015
    )


def test_tolerances():
    result = chance(rough, 3.5, budget=None, relative_tolerance=0.08)
    assert result.stop_reason == "tolerance"
    assert_sharp(result, special.ndtr(-3.5), 0.1)
    assert result.standard_error <= 0.08 * result.value
    assert chance(plane, budget=None, tolerance=1e-7).evaluations[0] < 250


def test_a_limit_on_the_fine_runs():
    result = chance(plane, budget=1000, max_evaluations={0: 120})
    assert (result.evaluations[0], result.stop_reason) == (120, "max_evaluations")
    assert_near(result, TAIL, max_error=7e-8)


def test_a_named_sampling_is_never_guided():
    study = mf.Study(
        ensemble_of([plane], [1], 3),
        "probability",
        threshold=3,
        budget=80,
        sampling="sobol",
        emulator=None,
        rng=0,
    )
    study.run()
    assert set(study.fine_runs().drawn) == {"sobol"}


def test_a_common_event_has_its_mean_point_too():
    result = chance(plane, 0.5, method="mc", budget=2000)
    assert_near(
        result.mean_point, [SLOPES * stats.norm.pdf(0.5) / special.ndtr(-0.5)], max_error=0.1
    )
    np.testing.assert_allclose(result.importance, [SLOPES**2], atol=0.1)


def test_ask_and_tell_from_new_processes_gives_the_same_result(tmp_path):
    cheap = mf.Model(lambda x: 2 * rough(x), vectorized=True)
    options = {"threshold": 3.0, "budget": 120, "emulator": None, "rng": 0}

    def study(fine, **more):
        ensemble = mf.Ensemble([fine, cheap], stats.norm(np.zeros(3)), costs=[1, 0.01])
        return mf.Study(ensemble, "probability", **options, **more)

    def outside():
        return study(mf.Model(None, name="solver"), store=tmp_path / "runs")

    while pending := outside().ask():
        outside().tell(pending["solver"].ids, rough(pending["solver"].inputs))
    found = outside().result()
    assert found.model_notes[1] == "screens the fine runs"
    assert_same(found, study(mf.Model(rough, vectorized=True)).run())


def test_guided_runs_are_stored_and_never_taken_for_ordinary_rows(tmp_path):
    ensemble = ensemble_of([plane], [1], 3)
    options = {"budget": 160, "rng": 0, "emulator": None, "store": tmp_path / "runs"}
    study = mf.Study(ensemble, "probability", threshold=4.0, **options)
    first, runs = study.run(), study.fine_runs()
    assert np.sum(runs.drawn == "guided") == 160 - 32
    assert_same(first, mf.estimate_probability(ensemble, 4.0, **options))

    nearby = mf.estimate_probability(ensemble, 4.05, **options)
    assert nearby.evaluations[0] == 160
    assert not nearby.trusted
    assert_near(nearby, special.ndtr(-4.05), max_error=2e-5)
    assert nearby.standard_error < nearby.value

    assert_near(mf.estimate_mean(ensemble, **options | {"budget": 200}), 0, max_error=0.3)
    given = mf.estimate_mean(ensemble, pilot=runs, budget=10, method="mlblue", rng=0)
    assert given.reused[0] == 32
    more = mf.estimate_probability(ensemble, 4.0, **options | {"budget": 500})
    assert_sharp(more, special.ndtr(-4), 0.02)
    assert_near(
        mf.estimate_mean(ensemble, **options | {"budget": 560, "method": "mlblue"}),
        0,
        max_error=0.3,
    )


def test_a_failure_far_out_while_exploring_ends_nothing():
    with pytest.warns(mf.MfuqWarning, match="failed and were dropped"):
        result = chance(lambda x: np.where(x[:, 2] > 4.2, np.nan, x[:, 0]), 4.0, budget=200)
    assert_sharp(result, special.ndtr(-4))


def test_dropped_runs_at_the_edge_widen_the_interval():
    def fragile(x):
        return np.where(x[:, 2] > 1.2, np.nan, x[:, 0])

    with pytest.raises(mf.ModelError):
        chance(fragile, 3.5)
    with pytest.warns(mf.MfuqWarning, match="failed and were dropped"):
        result = chance(fragile, 3.5, on_failure="drop", max_failure_share=0.5)
    low, high = result.confidence_interval()
    assert low < special.ndtr(-3.5) < high
    assert high - low > 6 * result.standard_error
    assert not result.trusted


def test_a_regressor_that_fails_is_replaced_by_a_plane():
    class Broken(Misleading):
        def fit(self, inputs, values):
            raise ValueError("no licence")

    with pytest.warns(mf.MfuqWarning, match="no licence"):
        assert_sharp(chance(plane, emulator=Broken()), TAIL)


def test_measured_costs_do_not_stop_a_quick_model_from_being_guided(clock):
    ensemble = ensemble_of([clock.taking(1e-6, plane)], None, 3)
    result = mf.estimate_probability(ensemble, INDEX, budget=160, budget_unit="fine runs", rng=0)
    assert_sharp(result, TAIL)
    assert result.evaluations[0] <= 160


def outputs(x):
    return x[:, :2]


SIDE = special.ndtr(-3)
FIRST, SECOND = mf.Event("y0", ">", 3), mf.Event(1, "<=", -3)
EVENTS = {
    "union": (FIRST | SECOND, 1 - (1 - SIDE) ** 2),
    "intersection": (FIRST & SECOND, SIDE**2),
    "neither": (~(FIRST | SECOND), (1 - SIDE) ** 2),
    "domain": (mf.Event(lambda y: np.hypot(*y.T), ">", 4.5), np.exp(-(4.5**2) / 2)),
    "common": (mf.Event(0, ">", 0) & mf.Event(1, ">", 0), 0.25),
}


@pytest.mark.parametrize("name", EVENTS)
def test_events_on_several_outputs(name):
    event, truth = EVENTS[name]
    result = chance(outputs, event)
    assert result.value.shape == (1,)
    assert result.output_names == ("y0", "y1")
    assert_sharp(result, truth, 0.08)
    assert str(event).replace("output ", "y") in str(result)


def test_a_union_over_many_outputs():
    event = mf.Event(0, ">", 3.5)
    for output in range(1, 8):
        event |= mf.Event(output, ">", 3.5 + output)
    result = chance(lambda x: x[:, :1] + np.zeros(8), event)
    assert_sharp(result, special.ndtr(-3.5))


def test_an_event_that_cannot_be_guided_comes_from_ordinary_rows():
    event, truth = EVENTS["common"]
    assert_near(chance(outputs, event, budget=40), truth, max_error=0.0003)
    assert_near(chance(outputs, event, rounds=1, emulator=None), truth, max_error=0.15)
    assert_near(
        mf.propagate(ensemble_of([outputs], [1], 2), budget=40, rng=0).probability(event),
        truth,
        max_error=0.0003,
    )
    unseen = chance(outputs, FIRST & SECOND, budget=40)
    assert not unseen.trusted
    assert unseen.confidence_interval().high > 1 / 40


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: {"threshold": FIRST, "operator": "<"}, "has its own"),
        (lambda: {"threshold": FIRST, "method": "mlblue"}, "An Event needs the default method"),
        (lambda: {"threshold": mf.Event(0, "=", 1)}, "operator"),
        (lambda: {"threshold": mf.Event(0, ">", np.nan)}, "threshold"),
        (lambda: {"threshold": FIRST or SECOND}, r"with \|, & and ~"),
    ],
)
def test_a_bad_event_is_refused_before_any_run(arguments, message):
    model = Counted(outputs)
    with pytest.raises((mf.InputError, mf.InputTypeError), match=message):
        chance(model, **arguments())
    assert not model.points


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("stress", "'stress'"),
        (2, "2"),
        (np.sum, "all the rows"),
        (lambda y: np.log(y[:, 0]), "not finite"),
    ],
)
def test_an_event_that_does_not_fit_the_outputs_is_refused(output, message):
    with pytest.raises(mf.InputError, match=message):
        chance(outputs, mf.Event(output, ">", 1))


def test_far_quantiles_join_the_whole_report():
    levels = np.array([1e-4, 0.5, 1 - 1e-6])
    ensemble = ensemble_of([lambda x: np.exp(plane(x) / 2)], [1], 3)
    result = mf.propagate(ensemble, quantiles=levels, budget=250, rng=0)
    truth = np.exp(special.ndtri(levels) / 2)[:, None]
    assert result.trusted
    assert result.cost <= 250
    for one in (result, mf.Propagation.from_json(result.to_json())):
        assert_near(one.planned_quantiles, truth, max_error=0.05)
        assert np.all(one.quantile(levels).standard_error < 0.01 * truth)
        assert np.isfinite(one.quantile(1 - 2e-6).confidence_interval()).all()
        assert one.probability(truth[2, 0]).confidence_interval().high < 1.3e-6
        assert np.all(np.diff(one.cdf(np.geomspace(0.01, 30, 500)).value[:, 0]) >= 0)
    assert_near(result.mean, np.exp(1 / 8), max_error=0.001)
    with pytest.warns(mf.MfuqWarning, match="no outer end"):
        result.quantile(1 - 1e-9)


def test_far_quantiles_of_a_rough_model_are_covered():
    ensemble = ensemble_of([rough], [1], 3)
    options = {"quantiles": [0.999], "budget": 400, "emulator": None, "rounds": 4}
    results = [mf.propagate(ensemble, rng=seed, **options) for seed in range(REPEATS)]
    assert_covers([result.planned_quantiles for result in results], special.ndtri(0.999))


def test_a_far_quantile_to_a_tolerance():
    result = mf.propagate(ensemble_of([plane], [1], 3), quantiles=[0.9999], tolerance=0.02, rng=0)
    assert result.stop_reason == "tolerance"
    assert result.planned_quantiles.standard_error <= 0.02
    assert_near(result.planned_quantiles, special.ndtri(0.9999), max_error=0.015)


def test_a_far_quantile_on_too_small_a_budget_is_flagged():
    with pytest.warns(mf.MfuqWarning, match="no outer end"):
        result = mf.propagate(ensemble_of([plane], [1], 3), quantiles=[0.9999], budget=50, rng=0)
    assert not result.trusted
