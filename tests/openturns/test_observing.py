"""A script that watches or steers a run gets what the host would give it."""

import concurrent.futures
import threading

import numpy as np
import openturns as ot
import pytest
from drop_ins import COSTS, LAW, MEAN, X, both, coarse, event, fine, mean_of, run, sobol_of, vector
from support import assert_near

import mfuq_ot as mf
from mfuq_ot import openturns as mfot


def in_python(x):
    return np.exp(x[0]) + x[0] * x[1]


def fine_runs(algorithm):
    return algorithm.getMultiFidelityResult().evaluations[0]


@pytest.mark.parametrize(
    "estimate",
    [
        mean_of,
        sobol_of,
        lambda f: mean_of(ot.ComposedFunction(ot.SymbolicFunction("y", "y^2"), f)),
        lambda f: run(mfot.ProbabilitySimulationAlgorithm(event(f))),
        lambda f: mfot.JansenSensitivityAlgorithm(LAW, 40, f),
    ],
    ids=["mean", "sobol", "composed", "probability", "estimator"],
)
@pytest.mark.parametrize("make", [fine, lambda: in_python], ids=["symbolic", "callable"])
def test_the_counter_holds_the_fine_runs_and_no_others(estimate, make):
    model = both(make())
    runs = fine_runs(estimate(model))
    assert model.getEvaluationCallsNumber() == ot.Function(model).getEvaluationCallsNumber() == runs


def test_the_counter_holds_runs_in_other_processes_and_threads():
    model = both(method="mlblue", workers=2)
    squared = ot.ComposedFunction(ot.SymbolicFunction("y", "2 * y"), model)
    algorithm = mean_of(squared)
    assert model.getEvaluationCallsNumber() == fine_runs(algorithm)
    assert_near(algorithm.getMultiFidelityResult(), 2 * MEAN, max_error=0.07)
    with pytest.warns(mf.MfuqWarning, match="history and the cache.*ThreadPoolExecutor"):
        mean_of(ot.MemoizeFunction(model))
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        kept = ot.MemoizeFunction(both(method="mlblue", executor=pool))
        assert fine_runs(mean_of(kept)) == len(kept.getInputHistory())


def test_finite_differences_are_counted_as_in_the_host():
    plain = ot.PythonFunction(2, 1, lambda x: [in_python(x)])
    model = both(ot.PythonFunction(2, 1, lambda x: [in_python(x)]))
    for function in (plain, model):
        function.gradient([0.1, 0.2])
        function.hessian([0.1, 0.2])
    assert model.getEvaluationCallsNumber() == plain.getEvaluationCallsNumber() > 0


@pytest.mark.parametrize("form", [float, np.float32, np.atleast_1d, lambda y: [y], lambda y: [[y]]])
def test_a_callable_gives_the_same_values_alone_and_in_a_sample(form):
    model, points = both(lambda x: form(x[0] + 2 * x[1])), [[1.0, 2.0], [3.0, 0.5]]
    assert [model(point)[0] for point in points] == list(np.ravel(model(points))) == [5, 4]


def test_a_symbolic_fine_model_is_never_called_through_python(monkeypatch):
    model = both()
    monkeypatch.delattr(mfot.carrier.MfuqCarrier, "values")
    found = []
    for function in (fine(), model):
        ot.RandomGenerator.SetSeed(0)
        subset = run(ot.SubsetSampling(event(function, 3.5)))
        found.append(subset.getResult().getProbabilityEstimate())
    assert found[0] == found[1] > 0


def test_a_memoized_function_has_its_history_and_its_cache():
    model = both(emulator=None, rng=1)
    kept = ot.MemoizeFunction(model)
    algorithm = run(mfot.ProbabilitySimulationAlgorithm(event(kept)), KeepSample=True)
    inputs, runs = np.array(algorithm.getInputSample()), fine_runs(algorithm)
    np.testing.assert_array_equal(kept.getInputHistory(), inputs)
    in_event = np.ravel(algorithm.getOutputSample()) == 1
    np.testing.assert_array_equal(np.ravel(kept.getOutputHistory()) > 2, in_event)
    centre = algorithm.getResult().getMeanPointInEventDomain()
    np.testing.assert_allclose(centre, inputs[in_event].mean(axis=0))
    algorithm.run()
    assert model.getEvaluationCallsNumber() == runs == kept.getCacheHits()


def test_a_memoized_fine_model_gives_the_importance_factors():
    kept = ot.MemoizeFunction(fine())
    result = run(mfot.ProbabilitySimulationAlgorithm(event(both(kept)))).getResult()
    inputs = np.array(kept.getInputHistory())[np.ravel(kept.getOutputHistory()) > 2]
    np.testing.assert_allclose(result.getMeanPointInEventDomain(), inputs.mean(axis=0))
    assert result.getImportanceFactors()[0] > 0.8  # the few runs in the event scatter it


def test_a_cache_never_merges_replicas():
    noisy = mf.Model(lambda x, rng: in_python(x) + 0.1 * rng.normal(), stochastic=True)
    with pytest.warns(mf.MfuqWarning, match="bypassed"):
        algorithm = mfot.VarianceSimulationAlgorithm(vector(ot.MemoizeFunction(both(noisy))))
        noise = run(algorithm, MaximumOuterSampling=300).getMultiFidelityResult().noise
    assert 0.005 < noise.variance[0, 0] < 0.02


def parametric(text, names=("k",), values=(1.0,)):
    symbolic = ot.SymbolicFunction([*X, *names], [text])
    return ot.ParametricFunction(symbolic, range(2, 2 + len(names)), values)


@pytest.mark.parametrize("setter", ["function", "vector", "composition"])
def test_a_parameter_reaches_the_fine_model_and_its_namesakes(setter):
    cheap = parametric("c + k * (1 + a + a^2 / 2) + b", ("c", "k"), (3.0, 1.0))
    known = mf.Model(cheap, mean=3.5 + 5 / 3)  # no longer true once k has changed
    model = mfot.MultiFidelityFunction(
        [parametric("k * exp(a) + b"), known], COSTS, method="mlblue"
    )
    assert list(model.getParameterDescription()) == ["k"]
    if setter == "composition":
        model = ot.ComposedFunction(ot.SymbolicFunction("y", "y"), model)
    if setter != "vector":
        model.setParameter([10.0])
    output = vector(model)
    if setter == "vector":
        output.setParameter([10.0, *LAW.getParameter()])
    result = run(mfot.ExpectationSimulationAlgorithm(output)).getMultiFidelityResult()
    assert_near(result, 10 * (np.e - 1) + 0.5, max_error=0.2)
    assert result.correlations[0, 1] > 0.99
    assert list(cheap.getParameter()) == [3.0, 1.0]


def test_a_parameter_that_no_model_has_is_refused():
    with pytest.raises((TypeError, ValueError)):
        both().setParameter([1.0])


def test_descriptions_name_the_results():
    output = vector(both())
    output.setDescription(["height"])
    algorithm = run(mfot.ExpectationSimulationAlgorithm(output))
    assert algorithm.getMultiFidelityResult().output_names == ("height",)
    design = ot.SobolIndicesExperiment(LAW, 40).generate()
    design.setDescription(["load", "span"])
    estimator = mfot.SaltelliSensitivityAlgorithm(design, both()(design), 40, distribution=LAW)
    assert list(estimator.getFirstOrderIndicesDistribution().getDescription()) == ["load", "span"]


@pytest.mark.parametrize("block", [1, 8])
def test_a_block_size_bounds_and_fills_the_calls(block):
    sizes = []
    counted = ot.PythonFunction(2, 1, func_sample=lambda x: sizes.append(len(x)) or fine()(x))
    algorithm = mean_of(both(counted), BlockSize=block)
    assert sizes[0] == max(sizes) == block
    assert sum(sizes) == fine_runs(algorithm)


@pytest.mark.parametrize("options", [{"method": "mlblue"}, {"emulator": None}], ids=str)
@pytest.mark.parametrize(
    "stop",
    [
        {"MaximumCoefficientOfVariation": 0.1},
        {"StopCallback": lambda: True},
        {"MaximumTimeDuration": 1e-9},
    ],
    ids=lambda stop: next(iter(stop)),
)
def test_a_run_stops_only_at_the_end_of_a_block(options, stop):
    algorithm = mean_of(both(**options), BlockSize=700, **stop)
    assert algorithm.getResult().getOuterSampling() == 1
    assert 630 <= algorithm.getMultiFidelityResult().cost <= 770


def test_a_sobol_simulation_reports_no_more_runs_than_it_paid_for():
    def costs(**settings):
        algorithm = mfot.SobolSimulationAlgorithm(LAW, both(), ot.SaltelliSensitivityAlgorithm())
        result = run(algorithm, IndexQuantileEpsilon=0.5, **settings).getResult()
        reported = result.getOuterSampling() * result.getExperimentSize() * 4
        return reported, algorithm.getMultiFidelityResult().cost

    reported, paid = costs()
    assert reported - 4 <= paid < 1000
    reported, paid = costs(ExperimentSize=1000)
    assert 0.9 * reported <= paid < 1.1 * reported == 4400


def test_a_callback_sees_the_running_result():
    algorithm, seen = mfot.ProbabilitySimulationAlgorithm(event(both())), []

    def look(percent):
        full, rows = algorithm.getMultiFidelityResult(), algorithm.getConvergenceStrategy()
        seen.append(algorithm.getResult().getProbabilityEstimate())
        assert seen[-1] == full.value[0] == rows.getSample()[-1, 0]
        assert len(algorithm.getInputSample()) == full.evaluations[0]

    algorithm.setKeepSample(True)
    run(algorithm, MaximumOuterSampling=400, ProgressCallback=look, ConvergenceStrategy=ot.Last(2))
    assert len(set(seen)) > 3
    assert seen[-1] == algorithm.getResult().getProbabilityEstimate()
    assert len(algorithm.getConvergenceStrategy().getSample()) == 2


def test_a_callback_may_lower_the_limits_of_the_run():
    def steered(**settings):
        algorithm = mfot.ExpectationSimulationAlgorithm(vector(both()))

        def change(percent):
            for name, value in settings.items():
                getattr(algorithm, f"set{name}")(value)

        run(algorithm, MaximumOuterSampling=300, ProgressCallback=change)
        return algorithm.getMultiFidelityResult()

    assert 99 <= steered(MaximumOuterSampling=100).cost <= 100
    assert steered(MaximumTimeDuration=1e-9).stop_reason == "time"
    with pytest.warns(mf.MfuqWarning, match="raised the sample size") as caught:
        assert steered(MaximumOuterSampling=1000).cost <= 300
    assert len(caught) == 1


@pytest.mark.parametrize("last", [3, 60])
def test_an_interrupted_run_shows_its_own_estimate_so_far(last):
    left = [np.inf]

    def interrupted(x):
        left[0] -= 1
        if left[0] < 0:
            raise KeyboardInterrupt
        return [in_python(x)]

    algorithm = mean_of(both(ot.PythonFunction(2, 1, interrupted)), MaximumOuterSampling=900)
    left[0] = last
    with pytest.raises(KeyboardInterrupt):
        algorithm.run()
    steps = algorithm.getResult().getOuterSampling()
    assert steps == 0 if last == 3 else 0 < steps < 900
    if steps:
        assert_near(algorithm.getMultiFidelityResult(), MEAN, max_error=0.03)


@pytest.mark.parametrize("calls", [6, 200])
def test_a_stop_callback_that_reads_the_counter_is_heard_in_time(calls):
    model = both(emulator=None)
    stop = {"StopCallback": lambda: model.getCallsNumber() > calls}
    algorithm = mean_of(model, MaximumOuterSampling=10**6, **stop)
    assert algorithm.getMultiFidelityResult().stop_reason == "callback"
    assert calls < model.getCallsNumber() <= 2 * calls


@pytest.fixture
def slow_models(clock):
    """A fine and a cheap model whose runs take 1 and 0.3 seconds."""
    timed = clock.taking(1.0, fine()), clock.taking(0.3, coarse())
    return [ot.PythonFunction(2, 1, function) for function in timed]


@pytest.mark.parametrize("limit", [6, 20, 150])
@pytest.mark.parametrize("variation", [0.0, 0.5])
def test_the_time_limit_bounds_the_pilot_too(clock, slow_models, limit, variation):
    model = mfot.MultiFidelityFunction(slow_models, [1, 0.3], emulator=None)
    settings = {"MaximumOuterSampling": 10**9, "MaximumCoefficientOfVariation": variation}
    result = mean_of(model, MaximumTimeDuration=limit, **settings).getMultiFidelityResult()
    assert result.stop_reason == ("criterion" if variation and limit > 100 else "time")
    assert clock.now <= 1.1 * limit + 2


def test_a_method_by_name_says_that_its_pilot_passed_the_time_limit(clock, slow_models):
    def run_with(**options):
        model = mfot.MultiFidelityFunction(slow_models, [1, 0.3], method="mlblue", **options)
        mean_of(model, MaximumTimeDuration=5, MaximumOuterSampling=1000)

    with pytest.warns(mf.MfuqWarning, match="small pilot="):
        run_with()
    clock.now = 0
    run_with(pilot=4)
    assert clock.now < 6


def test_a_host_function_that_cannot_be_copied_runs():
    class Locked(ot.OpenTURNSPythonFunction):
        def __init__(self):
            super().__init__(2, 1)
            self.lock, self.runs = threading.Lock(), 0

        def _exec(self, x):
            self.runs += 1
            return [in_python(x)]

    locked = Locked()
    assert fine_runs(mean_of(both(ot.Function(locked)))) == locked.runs
