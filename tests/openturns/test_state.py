"""The host's copies, conversions and studies keep what a drop-in found."""

import copy
import pickle

import numpy as np
import openturns as ot
import pytest
from drop_ins import (
    COSTS,
    LAW,
    MEAN,
    X,
    both,
    coarse,
    event,
    fine,
    mean_of,
    of_three_inputs,
    run,
    sobol_of,
    vector,
)
from support import assert_near

import mfuq_ot as mf
from mfuq_ot import openturns as mfot


def reloaded(folder, *pairs):
    """Save objects in one study, and fill blank ones from it."""
    path = str(folder / "study.xml")
    study = ot.Study(path)
    for i, (saved, _) in enumerate(pairs):
        study.add(f"object {i}", saved)
    study.save()
    study = ot.Study(path)
    study.load()
    for i, (_, blank) in enumerate(pairs):
        study.fillObject(f"object {i}", blank)
    return [blank for _, blank in pairs]


def two_outputs():
    models = [
        ot.AggregatedFunction([f, ot.SymbolicFunction(X, ["a * b"])]) for f in (fine(), coarse())
    ]
    return mfot.MultiFidelityFunction(models, COSTS, method="mlblue")


def answers(algorithm):
    if hasattr(algorithm, "getResult"):
        result = algorithm.getResult()
        getters = [name for name in dir(result) if name.startswith("get") and "Estimate" in name]
        found = [getattr(result, name)() for name in (*getters, "getOuterSampling")]
        found += [
            algorithm.getConvergenceStrategy().getSample(),
            algorithm.getMaximumOuterSampling(),
        ]
        if hasattr(algorithm, "getInputSample"):
            found += [algorithm.getInputSample(), algorithm.getOutputSample()]
    else:
        found = [algorithm.getFirstOrderIndices(1), algorithm.getTotalOrderIndices(0)]
        found += [algorithm.getSecondOrderIndices(1), algorithm.getAggregatedTotalOrderIndices()]
        found += [algorithm.getFirstOrderIndicesDistribution().getStandardDeviation()]
    return np.concatenate([np.ravel(one) for one in found])


RUNS = {
    "ExpectationSimulationAlgorithm": lambda: mean_of(both()),
    "ProbabilitySimulationAlgorithm": lambda: run(
        mfot.ProbabilitySimulationAlgorithm(event(both())), KeepSample=True, ProgressCallback=print
    ),
    "SobolSimulationAlgorithm": lambda: sobol_of(both()),
    "JansenSensitivityAlgorithm": lambda: mfot.JansenSensitivityAlgorithm(
        LAW, 60, two_outputs(), True
    ),
}


@pytest.mark.parametrize("name", RUNS)
def test_every_kind_of_copy_gives_the_same_answers(name, tmp_path):
    host, ours = getattr(ot, name), getattr(mfot, name)
    first, second = RUNS[name](), RUNS[name]()
    *twins, other = reloaded(tmp_path, (first, host()), (first, ours()), (second, host()))
    twins += [host(first), ours(host(first)), copy.copy(first), pickle.loads(pickle.dumps(first))]
    if not hasattr(first, "run"):
        twins.append(ot.SobolIndicesAlgorithm(first))
    for twin in twins:
        np.testing.assert_allclose(answers(twin), answers(first), rtol=1e-13)
    np.testing.assert_allclose(answers(other), answers(second), rtol=1e-13)
    assert answers(first)[0] != answers(second)[0]


def test_a_converted_estimator_refuses_what_was_not_estimated():
    estimator = mfot.JansenSensitivityAlgorithm(ot.Normal(3), 60, of_three_inputs())
    converted = ot.SobolIndicesAlgorithm(estimator)
    with pytest.raises((TypeError, RuntimeError)):
        converted.getSecondOrderIndices()
    with pytest.raises((TypeError, RuntimeError)):
        converted.getFirstOrderIndices(1)
    assert converted.getTotalOrderIndicesInterval().contains(converted.getTotalOrderIndices())


def test_a_new_design_replaces_all_the_indices():
    estimator = mfot.SaltelliSensitivityAlgorithm(LAW, 60, both())
    design = ot.SobolIndicesExperiment(LAW, 50).generate()
    outputs = ot.SymbolicFunction(X, ["b"])(design)
    estimator.setDesign(design, outputs, 50)
    expected = ot.SaltelliSensitivityAlgorithm(design, outputs, 50)
    assert estimator.getAggregatedTotalOrderIndices() == expected.getAggregatedTotalOrderIndices()


@pytest.mark.parametrize("module", [ot, mfot])
def test_a_used_estimator_brings_no_indices_into_a_simulation(module):
    used, found = mfot.JansenSensitivityAlgorithm(LAW, 40, both()), []
    used.getAggregatedTotalOrderIndices()
    for estimator in (used, ot.JansenSensitivityAlgorithm()):
        ot.RandomGenerator.SetSeed(1)
        algorithm = module.SobolSimulationAlgorithm(LAW, ot.SymbolicFunction(X, ["b"]), estimator)
        found.append(answers(run(algorithm, MaximumOuterSampling=1, ExperimentSize=30)))
    np.testing.assert_array_equal(*found)


def test_settings_for_the_intervals_reach_a_converted_estimator():
    estimator = mfot.JansenSensitivityAlgorithm(LAW, 100, both())
    estimator.setConfidenceLevel(0.8)
    estimator.setBootstrapSize(20)
    estimator.setUseAsymptoticDistribution(True)
    converted = ot.SobolIndicesAlgorithm(estimator)
    ours, hosts = (one.getTotalOrderIndicesInterval() for one in (estimator, converted))
    assert hosts.getVolume() == pytest.approx(ours.getVolume(), rel=0.1)
    assert (converted.getBootstrapSize(), converted.getUseAsymptoticDistribution()) == (20, True)


def test_an_estimator_that_a_study_fills_forgets_its_own_indices(tmp_path):
    saved = ot.JansenSensitivityAlgorithm(LAW, 40, ot.SymbolicFunction(X, ["b"]))
    (filled,) = reloaded(tmp_path, (saved, mfot.JansenSensitivityAlgorithm(LAW, 40, both())))
    np.testing.assert_allclose(filled.getTotalOrderIndices(), saved.getTotalOrderIndices())
    with pytest.raises(mf.InputError, match="no multifidelity result"):
        filled.getMultiFidelityResult()


def test_a_design_that_was_changed_or_resampled_is_not_taken_for_its_distribution():
    with mfot.installed():
        narrowed = ot.SobolIndicesExperiment(LAW, 40).generate()
        narrowed *= [0.9, 1.0]
        resampled = ot.SobolIndicesExperiment(ot.BootstrapExperiment(ot.Normal().getSample(40)))
    one_input = both(*(ot.SymbolicFunction("a", f) for f in ("sin(a) + a", "a")))
    for design, model in ((narrowed, both()), (resampled.generate(), one_input)):
        with pytest.warns(mf.MfuqWarning, match="Pass distribution="):
            ours = mfot.JansenSensitivityAlgorithm(design, model(design), 40)
        hosts = ot.JansenSensitivityAlgorithm(design, model(design), 40)
        assert ours.getTotalOrderIndices() == hosts.getTotalOrderIndices()


def test_a_run_leaves_the_settings_and_the_scripts_function_in_place():
    model, seen = both(), []
    algorithm = mfot.ExpectationSimulationAlgorithm(vector(model))
    settings = {
        "Name": "mine",
        "BlockSize": 3,
        "StandardDeviationCriterionType": "NORM1",
        "MaximumStandardDeviation": 1e-9,
        "MaximumTimeDuration": 1e6,
    }
    run(algorithm, ProgressCallback=seen.append, **settings)
    assert {name: getattr(algorithm, f"get{name}")() for name in settings} == settings
    calls, seen[:] = model.getCallsNumber(), []
    ot.ExpectationSimulationAlgorithm(algorithm).run()
    assert (model.getCallsNumber() - calls, len(seen)) == (300, 100)


def test_a_function_from_a_study_keeps_its_cheap_models(tmp_path):
    (function,) = reloaded(tmp_path, (both(), ot.Function()))
    result = mean_of(function).getMultiFidelityResult()
    assert_near(result, MEAN, max_error=0.03)
    assert result.speedup > 5


def test_a_copy_of_the_hosts_sobol_simulation_says_that_it_cannot_see_its_model():
    host = ot.SobolSimulationAlgorithm(LAW, both(), ot.SaltelliSensitivityAlgorithm())
    with pytest.warns(mf.MfuqWarning, match="Build it from the distribution"):
        run(mfot.SobolSimulationAlgorithm(host), MaximumOuterSampling=1, ExperimentSize=20)


@pytest.mark.parametrize(
    "twin", [ot.Sample, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_copies_of_an_evaluated_design_keep_their_cheap_models(twin):
    with mfot.installed():
        design = twin(ot.SobolIndicesExperiment(LAW, 40).generate())
        estimator = ot.SaltelliSensitivityAlgorithm(design, twin(both()(design)), 40)
        assert estimator.getMultiFidelityResult().evaluations[1] > 160
        plain = ot.SaltelliSensitivityAlgorithm(design, fine()(design), 40)  # with no warning
    with pytest.raises(mf.InputError, match="no multifidelity result"):
        plain.getMultiFidelityResult()
