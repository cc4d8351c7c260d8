"""Points that are not independent draws are never used as if they were."""

import numpy as np
import pytest
from scipy import stats
from support import assert_near, ensemble_of, noisy, straight, wavy

import mfuq_ot as mf
from mfuq_ot.sampling import independence


def additive(x):
    return x[:, 0] + 0.7 * x[:, 1] + 0.1 * x[:, 2]


ENSEMBLE = ensemble_of([additive, straight], [1, 0.02], 3)


def runs_of_indices(**options):
    study = mf.Study(ENSEMBLE, "sobol", budget=500, rng=0, method="mlblue", **options)
    study.run()
    return study.fine_runs()


@pytest.fixture(scope="module", params=[False, True], ids=["first order", "second order"])
def runs(request):
    return runs_of_indices(second_order=request.param)


def mean_from(runs, ensemble=ENSEMBLE):
    return mf.estimate_mean(ensemble, fine_runs=runs, budget=20, rng=1)


@pytest.mark.parametrize(
    "strip",
    [
        lambda runs: runs,
        lambda runs: mf.Runs(runs.inputs, runs.outputs),
        lambda runs: mf.Runs(runs.inputs.round(4), runs.outputs),
        lambda runs: mf.Runs(runs.inputs.astype(np.float32), runs.outputs),
    ],
    ids=["labelled", "plain", "rounded", "single precision"],
)
def test_of_pick_freeze_points_a_mean_uses_the_two_draws(runs, strip):
    draws = runs.inputs[runs.drawn == "random"]
    assert draws.size == len(np.unique(draws)) == len(np.unique(runs.inputs))
    result = mean_from(strip(runs))
    assert result.evaluations[0] == result.reused[0] == len(draws)
    assert any("not independent" in note for note in result.notes)
    assert_near(result, 0, max_error=0.001)


@pytest.mark.parametrize("decimals", [15, 3])
@pytest.mark.parametrize("part", [slice(None), slice(100)], ids=["all", "some"])
def test_shuffled_pick_freeze_points_are_refused_for_the_true_reason(runs, decimals, part):
    order = np.random.default_rng(0).permutation(len(runs))[part]
    with pytest.raises(mf.InputError, match="not independent draws"):
        mean_from(mf.Runs(runs.inputs[order].round(decimals), runs.outputs[0][order]))


def test_points_of_grouped_inputs_need_their_labels():
    runs = runs_of_indices(groups=[[0, 1], [2]])
    assert mean_from(runs).reused[0] == len(runs) // 2
    with pytest.raises(mf.InputError, match="not independent draws"):
        mean_from(mf.Runs(runs.inputs, runs.outputs))


def test_indices_take_the_same_points_with_or_without_labels():
    runs = runs_of_indices()
    labelled, plain = (
        mf.estimate_sobol(ENSEMBLE, fine_runs=one, budget=50, rng=1, method="mlblue")
        for one in (runs, mf.Runs(runs.inputs, runs.outputs))
    )
    assert labelled.reused[0] == len(runs)
    np.testing.assert_array_equal(labelled.total_order.value, plain.total_order.value)


def test_replicas_count_once():
    ensemble = ensemble_of([noisy(wavy, 0.5), straight], [1, 0.01])
    study = mf.Study(ensemble, "variance", budget=200, rng=0, method="mlblue")
    study.run()
    runs = study.fine_runs()
    assert set(runs.drawn) == {"random", "replica"}
    assert mean_from(runs, ensemble).reused[0] == len(np.unique(runs.inputs))
    with pytest.raises(mf.InputError, match="not independent draws"):
        mean_from(mf.Runs(runs.inputs, runs.outputs), ensemble)


@pytest.mark.parametrize(
    ("law", "written"),
    [
        (stats.norm(), lambda x: x),
        (stats.norm(), lambda x: x.round(1)),
        (stats.norm(2e5, 1e4), lambda x: x.round(-3)),
        (stats.uniform(), lambda x: np.rint(x * 64) / 64),
        (stats.lognorm(2), np.vectorize(lambda x: float(f"{x:.2g}"))),
        (stats.poisson(30), lambda x: x),
        (stats.bernoulli(0.01), lambda x: x),
    ],
    ids=["exact", "decimals", "thousands", "grid", "significant digits", "counts", "rare"],
)
@pytest.mark.parametrize("rows", [12, 100, 2000])
def test_rounded_or_discrete_draws_pass_as_independent(law, written, rows):
    rng = np.random.default_rng(0)

    def draw(rows):
        return law.rvs((rows, 2), random_state=rng).astype(float)

    for _ in range(10):
        given = written(draw(rows))
        assert independence.pick_freeze_layout(given) is None
        assert independence.excess_ties(given, draw) is None


def test_a_column_of_another_law_is_named():
    given, reference = (np.random.default_rng(n).normal(size=(n, 3)) for n in (200, 4096))
    assert independence.first_misfit(given, reference) is None
    assert independence.first_misfit(given + [0, 1, 0], reference)[0] == 1
