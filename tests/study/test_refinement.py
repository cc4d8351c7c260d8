"""The mean to a total error, on levels that can be refined."""

import dataclasses

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import (
    RISK,
    Counted,
    assert_near,
    assert_same,
    mass,
    noisy,
    straight,
)

import mfuq_ot as mf
from mfuq_ot.execution.backends import Backend


def level(index):
    """The mean is ``1 + 4**-index``."""
    return mf.Model(
        lambda x: 1 + x[:, 0] + 4.0**-index * x[:, 0] ** 2, vectorized=True, cost=4.0**index
    )


def assert_meets(results, tolerance):
    """The mean square of the total errors is within the tolerance, by the chi-squared law."""
    squares = sum((result.value[0] - 1) ** 2 for result in results)
    assert squares < tolerance**2 * stats.chi2.isf(RISK, len(results))


def test_the_finest_level_needed_is_chosen():
    results = [
        mf.estimate_refined(level, stats.norm(), tolerance=0.01, max_level=8, rng=seed)
        for seed in range(30)
    ]
    assert {result.refinement.level for result in results} <= {4, 5}
    assert_meets(results, 0.01)
    split = results[0].refinement
    assert split.met
    assert split.bias == pytest.approx(4.0**-split.level, rel=0.8)
    assert split.rate == pytest.approx(4)
    assert split.total_error == pytest.approx(np.hypot(split.bias, results[0].standard_error))
    assert results[0].cost == pytest.approx(results[0].evaluations @ results[0].costs)


def test_levels_that_cannot_meet_the_target_say_so():
    with pytest.warns(mf.MfuqWarning, match="levels on offer cannot meet"):
        result = mf.estimate_refined(
            [level(i) for i in range(3)], stats.norm(), relative_tolerance=0.01, rng=0
        )
    assert not result.refinement.met
    assert "bias" in str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mlbleu"}, "mlbleu"),
        ({"seed": 0}, "rng"),
        ({"covariance": np.eye(3)}, "takes no covariance"),
        ({"budget": 600}, "costs 630"),
    ],
    ids=str,
)
def test_a_refinement_refuses_bad_options_before_any_run(options, message):
    model = Counted(straight)
    with pytest.raises(mf.MfuqError, match=message):
        mf.estimate_refined([model] * 3, stats.norm(), tolerance=0.1, costs=[1, 4, 16], **options)
    assert not model.points


@pytest.mark.parametrize(("budget", "finest"), [(630, 2), (2000, 2), (5000, 3)])
def test_a_refinement_adds_no_level_that_its_budget_cannot_pay_for(budget, finest):
    with pytest.warns(mf.MfuqWarning, match="budget pays for cannot meet"):
        result = mf.estimate_refined(
            level, stats.norm(), tolerance=0.001, max_level=8, budget=budget, rng=0
        )
    assert result.refinement.level == finest
    assert result.cost <= budget
    assert_near(result, 1 + 4.0**-finest, max_error=0.001)


def test_a_refinement_resumes_from_its_stores(tmp_path):
    models = [Counted(level(index).function) for index in range(6)]
    # Their logs grow from step to step. Without a version, each step would check them by runs.
    levels = [mf.Model(f, vectorized=True, cost=4.0**i, version=1) for i, f in enumerate(models)]
    options = {"tolerance": 0.03, "rng": 0, "store": tmp_path / "study"}
    first = mf.estimate_refined(levels, stats.norm(), **options)
    runs = [len(model.points) for model in models]
    assert_same(first, mf.estimate_refined(levels, stats.norm(), **options))
    assert [len(model.points) for model in models] == runs
    tighter = mf.estimate_refined(levels, stats.norm(), **options | {"tolerance": 0.008})
    assert tighter.refinement.level > first.refinement.level
    assert len(np.unique(models[first.refinement.level].points)) == len(
        models[first.refinement.level].points
    )


def test_levels_that_show_their_code_resume_without_a_run(tmp_path, monkeypatch):
    levels = [level(index) for index in range(6)]
    options = {"tolerance": 0.03, "rng": 0, "store": tmp_path / "study"}
    first = mf.estimate_refined(levels, stats.norm(), **options)
    tasks, submit = [], Backend.submit
    monkeypatch.setattr(Backend, "submit", lambda *given: tasks.append(given) or submit(*given))
    assert_same(first, mf.estimate_refined(levels, stats.norm(), **options))
    assert not tasks


def test_more_runs_make_up_for_a_bias_past_its_share():
    levels = [level(index) for index in range(3)]
    split = mf.estimate_refined(levels, stats.norm(), tolerance=0.1, pilot=200, rng=0).refinement
    assert 0.05 < split.bias[0] < split.total_error[0] <= 0.1
    assert split.met


def test_a_refinement_measures_costs_and_takes_a_target_for_each_output(clock):
    levels = [clock.taking(2.0**k, lambda x, k=k: [1 + x[0] + 4.0**-k, 2 + x[0]]) for k in range(6)]
    result = mf.estimate_refined(levels, stats.norm(), relative_tolerance=[0.1, 0.2], rng=0)
    assert result.refinement.met
    assert result.refinement.bias == pytest.approx([4.0**-3, 0])
    assert result.costs == pytest.approx([8, 4, 2, 1], rel=1e-3)


def test_noisy_levels_get_more_rows_and_not_ever_finer_meshes():
    def noisy_level(index):
        return dataclasses.replace(noisy(level(index).function, 0.3), cost=4.0**index)

    options = {"tolerance": 0.05, "max_level": 8}
    results = [
        mf.estimate_refined(noisy_level, stats.norm(), emulator=emulator, rng=seed, **options)
        for seed, emulator in enumerate(["auto"] * 2 + [None] * 18)
    ]
    assert all(result.refinement.met for result in results)
    levels = sorted(result.refinement.level for result in results)
    assert 3 <= levels[0] <= levels[-4] <= 4 and levels[-1] <= 6  # noise adds one now and then
    # These repeats are too few to show a small bias. They show that the target is met.
    assert np.mean([result.noise.variance[0, 0] for result in results]) == pytest.approx(
        0.09, rel=0.1
    )
    assert_meets(results, 0.05)
    for result in results:
        assert_near(result, 1 + 4.0**-result.refinement.level, max_error=0.05)
    assert results[0].model_names[-1] == "level 0"


def test_levels_in_the_wrong_order_are_refused():
    with pytest.raises(mf.InputError, match="coarsest to the finest"):
        mf.estimate_refined([level(i) for i in (2, 1, 0)], stats.norm(), tolerance=0.1)


def parabola(nodes):
    """The mean is ``t**2``, and only its interpolation between the nodes is in error."""
    t = np.linspace(0, 1, nodes)
    return t, lambda x: t**2 * (1 + 0.1 * x[0])


def on_a_common_mesh(index):
    t, function = parabola(2 ** (index + 1) + 1)
    common = np.linspace(0, 1, 257)
    return mf.Model(function, cost=4.0**index, transfer=lambda v: np.interp(common, t, v))


def on_its_own_mesh(index):
    t, function = parabola(2 ** (index + 1) + 1)
    mesh = ot.IntervalMesher([len(t) - 1]).build(ot.Interval(0.0, 1.0))
    field = ot.PythonPointToFieldFunction(1, mesh, 1, lambda x: function(x)[:, None])
    return mf.Model(field, cost=4.0**index)


@pytest.mark.parametrize(
    ("levels", "product"), [(on_a_common_mesh, mass(257)), (on_its_own_mesh, None)]
)
def test_a_field_is_refined_on_meshes_that_differ(levels, product):
    result = mf.estimate_refined(
        levels, stats.norm(), tolerance=0.001, max_level=7, inner_product=product, rng=0
    )
    split, t = result.refinement, np.linspace(0, 1, result.value.size)
    assert split.met
    assert split.level == 4  # linear pieces of width h miss by h**2 / sqrt(30) in the norm
    # Adding the norms of the later differences errs on the large side.
    assert 1 <= split.bias[0] / (4.0 ** -(split.level + 1) / np.sqrt(30)) < 2
    assert np.prod(result.output_shape) == t.size == (33 if product is None else 257)
    assert np.sqrt(np.mean((result.value - t**2) ** 2)) < 4 * split.total_error
