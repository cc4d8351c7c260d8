"""Few trips through a queue, and stages that fill a wide pool."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from support import (
    REPEATS,
    RISK,
    WAVY_VARIANCE,
    assert_honest,
    assert_near,
    assert_same,
    ensemble_of,
    mean_by_groups,
    noisy,
    pair,
    straight,
    wavy,
)

import mfuq_ot as mf

QUICK = [{"emulator": None}, {"method": "mlblue"}]
COVARIANCE = {"covariance": [[WAVY_VARIANCE, 1.0067], [1.0067, 1]]}


def rough():
    """No emulator learns it, and the cheap model follows it closely."""
    models = [lambda x, c=c: np.sin(40 * x[:, 0] * x[:, 1]) + c * x[:, 2] for c in (1, 0.9)]
    return ensemble_of(models, [1, 0.001], 3)


def stages(ensemble, statistic="mean", rng=0, **options):
    study, count = mf.Study(ensemble, statistic, rng=rng, **options), 0
    while study.step():
        count += 1
    return count, study.result()


@pytest.mark.parametrize(
    "options", [{}, {"method": "mfmc"}, COVARIANCE], ids=["auto", "mfmc", "known"]
)
@pytest.mark.parametrize("rounds", [1, 2])
def test_jobs_in_other_processes_spend_the_budget_in_so_many_rounds(tmp_path, rounds, options):
    def study():
        ensemble = ensemble_of([mf.Model(None), mf.Model(None)], [1, 0.02])
        return mf.Study(ensemble, budget=200, rounds=rounds, rng=0, store=tmp_path / "s", **options)

    for _ in range(rounds):
        pending = study().ask()
        assert pending
        for runs in pending.values():
            study().tell(runs.ids, (wavy, straight)[runs.model](runs.inputs))
    assert not study().ask()
    result = study().result()
    assert result.stop_reason == "budget"
    assert 196 <= result.cost <= 200
    assert_near(result, 2, max_error=0.05)


@pytest.mark.parametrize("options", QUICK, ids=str)
@pytest.mark.parametrize("rounds", [1, 2, 3])
@pytest.mark.parametrize(
    ("ensemble", "statistic", "more", "truth"),
    [
        (pair(), "variance", {"budget": 3000}, WAVY_VARIANCE),
        (pair(), "probability", {"threshold": 2, "budget": 300}, 0.5),
        (pair(), "mean", {"budget": 8}, 2),
        (ensemble_of([wavy], [1]), "mean", {"budget": 100}, 2),
        (
            ensemble_of([noisy(wavy, 0.1), noisy(straight, 0.1)], [1, 0.05]),
            "mean",
            {"budget": 99},
            2,
        ),
        (pair(), "mean", {"budget": 100, "max_evaluations": {1: 300}}, 2),
    ],
)
def test_any_study_keeps_to_its_rounds(ensemble, statistic, more, truth, rounds, options):
    count, result = stages(ensemble, statistic, rounds=rounds, **more, **options)
    assert count <= rounds
    assert 0.9 * more["budget"] <= result.cost <= more["budget"] + 1e-9
    assert_near(result, truth, max_error=0.5)


@pytest.mark.parametrize("options", [{}, {"method": "mlblue"}], ids=str)
@pytest.mark.parametrize("rounds", [1, 2])
def test_indices_keep_to_their_rounds(rounds, options):
    count, result = stages(
        ensemble_of([wavy, straight], [1, 0.01], 2), "sobol", budget=200, rounds=rounds, **options
    )
    assert count <= rounds
    assert_near(result.total_order, [[1, 0]], max_error=0.002)


@pytest.mark.parametrize("rounds", [1, 2])
def test_a_whole_distribution_keeps_to_its_rounds(rounds):
    count, result = stages(pair(), "distribution", budget=200, rounds=rounds, emulator=None)
    assert count == rounds
    assert result.cost > 190
    assert_near(result.mean, 2, max_error=0.2)
    assert_near(result.quantile(0.5), 2, max_error=0.2)


def test_the_last_round_pays_for_the_tolerance_beside_the_fine_rows_that_confirm_it():
    count, result = stages(rough(), "distribution", tolerance=0.1, rounds=2, emulator=None)
    assert (count, result.stop_reason) == (2, "tolerance")


def test_indices_that_turn_to_pick_freeze_rows_do_so_within_their_rounds():
    ensemble = ensemble_of([mf.Model(None), mf.Model(None)], [1, 0.01], 3)
    study, trips = mf.Study(ensemble, "sobol", budget=300, rounds=2, rng=0), 0
    while pending := study.ask():
        trips += 1
        for runs in pending.values():
            study.tell(runs.ids, rough().models[runs.model].function(runs.inputs))
    assert trips == 2
    assert "pick-freeze" in study.fine_runs().drawn
    assert_near(study.result().first_order, [[0, 0, 2 / 3]], max_error=0.15)


def test_a_single_round_of_a_papers_method_is_honest():
    results = [mean_by_groups(pair(), budget=80, rounds=1, rng=seed) for seed in range(REPEATS)]
    assert_honest(results, 2)
    assert results[0].speedup > 10


@pytest.mark.parametrize("options", QUICK, ids=str)
def test_a_tolerance_in_two_rounds(options):
    """The second round is sized from the first, and falls short on about one seed in eight."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The rounds are used up")
        studies = [stages(pair(), tolerance=0.004, rounds=2, rng=s, **options) for s in range(20)]
    met = sum((count, result.stop_reason) == (2, "tolerance") for count, result in studies)
    assert met >= stats.binom.ppf(RISK, 20, 0.8)
    with pytest.warns(mf.MfuqWarning, match="rounds are used up"):
        result = stages(
            pair(), tolerance=0.004, rounds=1, **options | COVARIANCE, relative_tolerance=1e-3
        )[1]
    assert result.stop_reason == "rounds"


@pytest.mark.parametrize("options", QUICK, ids=str)
def test_given_runs_take_no_round_and_a_larger_budget_gets_new_ones(tmp_path, options):
    inputs = np.random.default_rng(0).normal(size=(40, 1))
    options = options | {"pilot": mf.Runs(inputs, wavy(inputs)), "store": tmp_path / "s"}
    for budget, expected in ((50, 2), (500, 1)):
        count, result = stages(pair(), budget=budget, rounds=1, **options)
        assert count == expected
        assert result.cost > 0.95 * budget
        assert result.evaluations[1] > 2 * result.evaluations[0]


def test_rounds_that_cannot_suffice_are_refused():
    for ensemble, options, message in [
        (pair(), {"tolerance": 0.1, "rounds": 1}, "what the tolerance takes.*Allow 2"),
        (ensemble_of([wavy], None), {"budget": 1, "rounds": 1}, "measure the costs"),
        (pair(), {"budget": 100, "rounds": 0}, "rounds is 0"),
    ]:
        with pytest.raises(mf.InputError, match=message):
            mf.Study(ensemble, **options)
    with pytest.raises(mf.InputError, match="takes no rounds"):
        mf.estimate_refined([wavy] * 3, stats.norm(), costs=[1, 2, 4], tolerance=0.1, rounds=2)
    field = ensemble_of([lambda x: x * np.ones(5000)] * 2, [1, 1e-4])
    with pytest.raises(mf.InputError, match="each gives 5,000 values"):
        mf.estimate_mean(field, budget=100, rounds=1)


@pytest.mark.parametrize("options", QUICK, ids=str)
def test_a_wide_pool_gets_a_pilot_that_fills_it_and_a_narrow_one_changes_nothing(options):
    options = options | {"budget": 2000, "rng": 0}
    with ThreadPoolExecutor(200) as wide, ThreadPoolExecutor(32) as narrow:
        study = mf.Study(pair(), executor=wide, **options)
        study.step()
        assert study.preview().evaluations[0] == 180
        assert_near(study.run(), 2, max_error=0.015)
        assert_same(*(mf.estimate_mean(pair(), executor=one, **options) for one in (narrow, None)))
