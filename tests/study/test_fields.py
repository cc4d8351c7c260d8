"""Fields, and many outputs."""

import gc
import tracemalloc

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import (
    REPEATS,
    Counted,
    assert_mean_is,
    assert_near,
    curve,
    ensemble_of,
    mass,
    mean_by_groups,
    probability_by_groups,
    straight,
)

import mfuq_ot as mf
from mfuq_ot import problems
from mfuq_ot.models.ensemble import resolve


def curves(product):
    t = np.linspace(0, 1, 21)
    coarse = mf.Model(
        curve(6, 0.3), vectorized=True, transfer=lambda v: np.interp(t, np.linspace(0, 1, 6), v)
    )
    matrix = np.array([coarse.transfer(row) for row in np.eye(6)]).T
    return t, ensemble_of(
        [curve(21), mf.Model(curve(6, 0.3), vectorized=True, transfer=matrix)],
        [1, 0.02],
        2,
        inner_product=product,
    )


@pytest.mark.parametrize("product", [mass(21), mass(21).sum(axis=1)], ids=["matrix", "weights"])
def test_the_error_in_the_norm_is_the_reported_one(product):
    t, ensemble = curves(product)
    matrix = product if product.ndim == 2 else np.diag(product)
    results = [
        mean_by_groups(ensemble, relative_tolerance=0.01, rng=seed) for seed in range(REPEATS)
    ]
    errors = np.array([result.value - 1 - t for result in results])
    assert_mean_is([e @ matrix @ e - result.norm_error**2 for e, result in zip(errors, results)], 0)
    assert all(r.norm_error <= 0.01 * np.sqrt(r.value @ matrix @ r.value) for r in results)
    assert_mean_is(errors[:, 1:] ** 2 - [result.standard_error[1:] ** 2 for result in results], 0)
    assert_mean_is([result.variance.value for result in results], np.sin(np.pi * t) ** 2 + t**2)
    assert results[0].plan.weights.shape[0] == 1


def test_the_norm_is_the_mass_matrixs_own():
    zigzag = (-1.0) ** np.arange(21)
    ensemble = ensemble_of([lambda x: x * zigzag], [1], inner_product=mass(21))
    result = mf.estimate_mean(ensemble, budget=500, rng=0)
    assert result.norm_error == pytest.approx(
        result.standard_error[0] * np.sqrt(zigzag @ mass(21) @ zigzag)
    )


@pytest.mark.parametrize("options", [{}, {"method": "mlmc"}, {"recipe": "owen"}], ids=str)
def test_indices_are_aggregated_over_a_field(options):
    t, ensemble = curves(mass(21))
    parts = np.array([shape @ mass(21) @ shape for shape in (np.sin(np.pi * t), t)])
    result = mf.estimate_sobol(ensemble, budget=1000, rng=0, **options)
    assert result.first_order.value.shape == (1, 2)
    assert_near(result.aggregated_total_order, parts / parts.sum(), max_error=0.05)
    assert_near(result.first_order, parts / parts.sum(), max_error=0.05)
    assert_near(result.mean, 1 + t, max_error=0.05)


def test_variances_and_probabilities_of_a_field():
    t, ensemble = curves(mass(21))
    variance = np.sin(np.pi * t) ** 2 + t**2
    assert_near(
        mf.estimate_variance(ensemble, relative_tolerance=0.03, rng=0), variance, max_error=0.001
    )
    assert_near(
        mf.estimate_probability(ensemble, 2.0, budget=500, rng=0),
        stats.norm.sf((1 - t) / np.sqrt(variance + 1e-300)),
        max_error=0.007,
    )


def test_openturns_fields_are_interpolated_and_returned_as_fields():
    ensemble = problems.free_fall((24, 6))
    result = mf.estimate_mean(ensemble, budget=60, rng=0)
    field = result.to_field()
    assert isinstance(field, ot.Field)
    assert field.getMesh().getVerticesNumber() == 25
    assert result.output_shape == (25, 1)
    assert mf.Result.from_json(result.to_json()).to_field(field.getMesh()) == field
    assert list(result.variance.to_field().getValues().asPoint()) == result.variance.value.tolist()
    assert (
        abs(field.getValues()[0, 0] - 125) < 4 * result.standard_error[0]
    )  # the mean initial height
    assert result.norm_error == pytest.approx(
        np.sqrt(np.array(field.getMesh().computeWeights()) @ result.standard_error**2)
    )
    assert result.speedup > 3


def test_the_finite_element_field_on_meshes_that_do_not_match():
    built = problems.diffusion((10, 7), field=True)
    ensemble = mf.Ensemble(
        built.models,
        built.distribution,
        costs=[1, 0.05],
        inner_product=resolve(built).inner_product.matrix,
    )
    result = mf.estimate_mean(ensemble, budget=40, rng=0)
    assert result.correlations[0, 1] > 0.97
    assert not result.value.reshape(11, 11)[0].any()
    assert 0.06 < result.value.max() < 0.1  # 0.0737 for a constant coefficient


def test_memory_does_not_grow_with_the_runs():
    ensemble = ensemble_of(
        [curve(2000), curve(2000, 0.1)], [1, 0.01], 2, inner_product=np.ones(2000)
    )
    peaks = []
    for budget in (100, 600):
        tracemalloc.start()
        mean_by_groups(ensemble, budget=budget, max_evaluations={0: 30}, rng=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


@pytest.mark.parametrize("estimate", [mf.estimate_mean, mf.estimate_sobol])
def test_a_finished_study_frees_its_memory_without_the_collector(estimate):
    ensemble = ensemble_of(
        [curve(5000), curve(5000, 0.1)], [1, 0.3], 2, inner_product=np.ones(5000)
    )
    estimate(ensemble, budget=100, rng=0)  # loads what it imports
    gc.disable()
    tracemalloc.start()
    try:
        estimate(ensemble, budget=100, rng=0)
        left, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert left < 0.02 * peak


def test_a_field_past_the_limit_is_refused_before_any_run():
    model = Counted(straight)
    ensemble = ensemble_of([model] * 11, np.ones(11), inner_product=np.ones(10**6))
    with pytest.raises(mf.InputError, match="1,000,000 values with 11 models"):
        mf.estimate_mean(ensemble, budget=100)
    assert not model.points


def test_the_pilot_of_a_large_field_can_be_used_again():
    ensemble = ensemble_of([curve(300_000)], [1], 2, inner_product=np.ones(300_000))
    pilot = mf.run_pilot(ensemble, 30, rng=0)
    assert mf.estimate_mean(ensemble, pilot=pilot, budget=2, rng=0).reused.tolist() == [30]


def rough(function, deviation):
    """A field with white noise, whose norm in a mass matrix is not that in its row sums."""
    return mf.Model(
        lambda x, rng: function(x) + deviation * rng.standard_normal((len(x), 21)),
        vectorized=True,
        stochastic=True,
    )


def test_a_noisy_field_has_its_noise_in_the_norm_and_out_of_its_variance():
    t = np.linspace(0, 1, 21)
    models = [rough(curve(21), 0.5), rough(curve(21, 0.3), 1.0)]
    ensemble = ensemble_of(models, [1, 0.02], 2, inner_product=mass(21))
    results = [mean_by_groups(ensemble, budget=200, rng=seed) for seed in range(REPEATS)]
    noise = np.array([0.25, 1.0]) * mass(21).trace()
    assert_mean_is([result.noise.variance[0] for result in results], noise)
    assert_mean_is([result.variance.value for result in results], np.sin(np.pi * t) ** 2 + t**2)
    errors = np.array([result.value - 1 - t for result in results])
    assert_mean_is([e @ mass(21) @ e - r.norm_error**2 for e, r in zip(errors, results)], 0)
    assert mean_by_groups(ensemble, budget=100, max_replicas=1, rng=0).variance is None


def test_a_field_of_probabilities_has_its_error_in_the_mass_matrix():
    zigzag = (-1.0) ** np.arange(21)
    ensemble = ensemble_of([lambda x: x * zigzag], [1], inner_product=mass(21))
    result = probability_by_groups(ensemble, 0.0, budget=5000, rng=0)
    expected = result.standard_error[0] * np.sqrt(zigzag @ mass(21) @ zigzag)
    assert result.norm_error == pytest.approx(expected, rel=0.01)


def test_hundreds_of_ordinary_outputs():
    result = mf.estimate_mean(
        ensemble_of([curve(300), curve(300, 0.1)], [1, 0.02], 2), budget=100, rng=0
    )
    assert_near(result, 1 + np.linspace(0, 1, 300), max_error=0.001)
    assert "and 240 more" in str(result)
