import copy
import pickle
import threading

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import assert_near

import mfuq_ot as mf
from mfuq_ot import openturns as mfot

X = ["a", "b", "c"]
FINE = ot.SymbolicFunction(X, ["5 + a + 2 * b + a * c + 0.05 * sin(9 * c)"])
COARSE = ot.SymbolicFunction(X, ["a + 2 * b + a * c"])
LAW = ot.Normal(3)
COSTS = [1, 0.01]
FIRST, TOTAL = np.array([1, 4, 0.00125]) / 6.00125, np.array([2, 4, 1.00125]) / 6.00125
ESTIMATORS = [
    f"{name}SensitivityAlgorithm" for name in ("Saltelli", "Jansen", "Martinez", "MauntzKucherenko")
]


def both(method="mlblue", **options):
    """By a paper's method, which is the quickest, unless a test is about the default."""
    return mfot.MultiFidelityFunction([FINE, COARSE], costs=COSTS, method=method, **options)


def vector(function, law=LAW):
    return ot.CompositeRandomVector(function, ot.RandomVector(law))


def event(function):
    return ot.ThresholdEvent(vector(function), ot.Greater(), 5.0)


def build(module, name, function):
    kind = getattr(module, name)
    if name in ESTIMATORS:
        return kind(LAW, 200, function, True)
    if name == "SobolSimulationAlgorithm":
        algo = kind(LAW, function, ot.SaltelliSensitivityAlgorithm())
        algo.setExperimentSize(100)
        algo.setMaximumOuterSampling(3)
    else:
        algo = kind(event(function) if name.startswith("Probability") else vector(function))
        algo.setMaximumOuterSampling(50)
        algo.setBlockSize(4)
        algo.setMaximumCoefficientOfVariation(0.0)
        if name.startswith("Probability"):
            algo.setKeepSample(True)
    algo.run()
    return algo


def numbers(algo):
    if hasattr(algo, "getFirstOrderIndices"):
        getters = (
            "getFirstOrderIndices",
            "getTotalOrderIndices",
            "getSecondOrderIndices",
            "getTotalOrderIndicesInterval",
        )
        return [repr(getattr(algo, getter)()) for getter in getters]
    result = algo.getResult()
    getters = [
        name
        for name in dir(result)
        if name.startswith("get") and name.endswith(("Estimate", "OuterSampling"))
    ]
    return [repr(getattr(result, getter)()) for getter in getters]


REPLACED = [
    "ExpectationSimulationAlgorithm",
    "ProbabilitySimulationAlgorithm",
    "SobolSimulationAlgorithm",
    *ESTIMATORS,
]


@pytest.mark.parametrize("name", REPLACED)
def test_without_cheap_models_the_numbers_are_the_hosts(name):
    found = []
    for module, function in (
        (ot, FINE),
        (mfot, FINE),
        (mfot, mfot.MultiFidelityFunction([FINE], costs=[1])),
    ):
        ot.RandomGenerator.SetSeed(7)
        found.append(numbers(build(module, name, function)))
    assert found[0] == found[1] == found[2]


@pytest.mark.parametrize("name", REPLACED)
def test_every_public_method_of_the_host_works_on_ours(name):
    host, ours = build(ot, name, FINE), build(mfot, name, both())
    assert isinstance(ours, type(host))
    assert ours.getMultiFidelityResult().evaluations[1] > 0
    design = ot.SobolIndicesExperiment(LAW, 50).generate()
    arguments = {
        "setProgressCallback": [lambda percent: None],
        "setStopCallback": [lambda: False],
        "setKeepSample": [True],
        "setMaximumStandardDeviationPerComponent": [[0.1]],
        "setDesign": [design, FINE(design), 50],
        "DrawSobolIndices": [X, [0.1] * 3, [0.2] * 3],
        "DrawImportanceFactors": [[0.1] * 3, X, "title"],
        "DrawCorrelationCoefficients": [[0.1] * 3, X, "title"],
    }
    methods = [m for m in dir(host) if not m.startswith("_") and callable(getattr(host, m))]
    for method in sorted(methods, key=lambda m: m == "setDesign"):
        given = arguments.get(method, [])
        if method.startswith("set") and method not in arguments:
            given = [getattr(host, "get" + method[3:])()]
        assert type(getattr(ours, method)(*given)) is type(getattr(host, method)(*given)), method
    assert len(methods) > 20


@pytest.mark.parametrize("name", REPLACED)
def test_the_hosts_seed_repeats_a_run_and_copies_keep_it(name):
    first, second = build(mfot, name, both()), build(mfot, name, both())
    ot.RandomGenerator.SetSeed(0)
    assert numbers(build(mfot, name, both())) == numbers(first) != numbers(second)
    for twin in (copy.deepcopy(first), pickle.loads(pickle.dumps(first))):
        assert numbers(twin) == numbers(first)


def test_the_sample_size_is_the_budget():
    algo = build(mfot, "ExpectationSimulationAlgorithm", both("auto"))
    result, full = algo.getResult(), algo.getMultiFidelityResult()
    assert type(result) is ot.ExpectationSimulationResult
    assert 199 < full.cost <= 200 * (1 + 1e-12)
    assert (result.getOuterSampling(), result.getBlockSize()) == (50, 4)
    assert result.getExpectationEstimate()[0] == full.value[0]
    assert result.getStandardDeviation()[0] == pytest.approx(full.standard_error[0])
    assert_near(full, 5, max_error=0.03)
    assert full.speedup > 20
    assert algo.drawExpectationConvergence().getDrawable(0).getData()[-1, 1] == full.value[0]


def test_the_other_simulations_are_right():
    variance = build(mfot, "VarianceSimulationAlgorithm", both())
    assert_near(variance.getMultiFidelityResult(), 6.00125, max_error=0.2)
    assert (
        variance.getResult().getExpectationEstimate()[0]
        == variance.getMultiFidelityResult().value[0]
    )
    assert "Variance" in variance.drawVarianceConvergence().getTitle()
    assert_near(
        build(mfot, "VarianceSimulationAlgorithm", FINE).getMultiFidelityResult(),
        6.00125,
        max_error=0.03,
    )
    chance = build(mfot, "ProbabilitySimulationAlgorithm", both())
    assert_near(chance.getMultiFidelityResult(), 0.5, max_error=0.03)
    np.testing.assert_array_equal(
        np.array(FINE(chance.getInputSample())) > 5, np.array(chance.getOutputSample())
    )
    sobol = build(mfot, "SobolSimulationAlgorithm", both())
    assert_near(sobol.getMultiFidelityResult().total_order, TOTAL, max_error=0.03)
    np.testing.assert_allclose(
        sobol.getResult().getFirstOrderIndicesEstimate(),
        sobol.getMultiFidelityResult().first_order.value[0],
    )
    assert (
        np.ptp(sobol.getMultiFidelityResult().total_order.confidence_interval(), axis=0).max()
        <= 0.1
    )
    assert isinstance(sobol.getResult().draw(), ot.Graph)


def test_the_default_estimator_gives_indices():
    estimator = mfot.JansenSensitivityAlgorithm(LAW, 12, both("auto"))
    assert estimator.getMultiFidelityResult().cost <= 60 * (1 + 1e-12)
    assert_near(estimator.getMultiFidelityResult().total_order, TOTAL, max_error=0.07)
    np.testing.assert_allclose(estimator.getFirstOrderIndices(), FIRST, atol=0.02)


def test_a_criterion_waits_for_a_trusted_error_bar():
    algo = mfot.ExpectationSimulationAlgorithm(
        vector(FINE), lowFidelity=[COARSE], costs=COSTS, pilot=5, emulator=None
    )
    algo.setMaximumCoefficientOfVariation(10.0)
    algo.run()
    full = algo.getMultiFidelityResult()
    assert (full.evaluations[0], full.stop_reason) == (32, "criterion")


@pytest.mark.parametrize(
    "settings",
    [
        {"MaximumCoefficientOfVariation": 0.004},
        {
            "StandardDeviationCriterionType": "MAX",
            "MaximumStandardDeviation": 0.02,
            "CoefficientOfVariationCriterionType": "NONE",
        },
        {"MaximumStandardDeviationPerComponent": [0.02, 1.0], "MaximumCoefficientOfVariation": 0.0},
    ],
)
@pytest.mark.parametrize("method", ["auto", "mlblue"])
def test_criteria_stop_near_their_bound_beside_a_constant_output(settings, method):
    constant = ot.SymbolicFunction(X, ["3"])
    models = [ot.AggregatedFunction([one, constant]) for one in (FINE, COARSE)]
    function = mfot.MultiFidelityFunction(models, COSTS)
    algo = mfot.ExpectationSimulationAlgorithm(vector(function), method=method)
    algo.setMaximumOuterSampling(10**6)
    for name, value in settings.items():
        getattr(algo, f"set{name}")(value)
    algo.run()
    error, full = algo.getResult().getStandardDeviation()[0], algo.getMultiFidelityResult()
    assert error <= 0.0203
    assert error > 0.012 if method == "mlblue" else full.cost < 150  # its error falls in leaps


def test_callbacks_and_the_time_limit():
    algo, seen = mfot.ExpectationSimulationAlgorithm(vector(both())), []
    algo.setMaximumCoefficientOfVariation(0.0)
    algo.setProgressCallback(seen.append)
    algo.run()
    assert seen == sorted(seen)
    assert len(seen) > 5
    assert seen[-1] == pytest.approx(100, abs=0.1)
    seen.clear()
    algo.setStopCallback(lambda: seen[-1] > 30)
    algo.run()
    assert 300 < algo.getMultiFidelityResult().cost <= 400
    algo.setMaximumTimeDuration(1e-9)
    algo.run()
    assert algo.getMultiFidelityResult().stop_reason == "time"


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_evaluated_design_is_kept_and_only_cheap_runs_are_added(name):
    design = ot.SobolIndicesExperiment(LAW, 100, True).generate()
    outputs, kind = FINE(design), getattr(mfot, name)
    calls = FINE.getEvaluationCallsNumber()
    algo = kind(design, outputs, 100, lowFidelity=[COARSE], costs=COSTS, distribution=LAW)
    full = algo.getMultiFidelityResult()
    assert FINE.getEvaluationCallsNumber() == calls
    assert full.evaluations[0] == full.reused[0] == 800
    assert_near(full.first_order, FIRST, max_error=0.007)
    assert full.total_order.standard_error.max() < 0.02
    assert algo.getSecondOrderIndices()[0, 2] == pytest.approx(1 / 6, abs=0.05)
    assert algo.getTotalOrderIndicesInterval().contains(algo.getAggregatedTotalOrderIndices())
    with pytest.raises(mf.InputError, match="distribution="):
        kind(design, outputs, 100, lowFidelity=[COARSE], costs=COSTS)
    with pytest.raises(mf.InputError, match="not a design"):
        kind(
            LAW.getSample(800),
            outputs,
            100,
            lowFidelity=[COARSE],
            costs=COSTS,
            distribution=LAW,
            method="mlblue",
        )


def test_the_experiment_constructor():
    algo = mfot.MartinezSensitivityAlgorithm(ot.MonteCarloExperiment(LAW, 100), both())
    assert 490 < algo.getMultiFidelityResult().cost <= 500 * (1 + 1e-12)
    with pytest.raises(TypeError, match="Second-order"):
        algo.getSecondOrderIndices()
    with pytest.warns(mf.MfuqWarning, match="plain Monte Carlo"):
        mfot.MartinezSensitivityAlgorithm(ot.LHSExperiment(LAW, 100), both())


def test_install_changes_only_the_model_line():
    def script(model):
        design = ot.SobolIndicesExperiment(LAW, 60).generate()
        return ot.SaltelliSensitivityAlgorithm(design, model(design), 60), build(
            ot, "ExpectationSimulationAlgorithm", model
        )

    host = ot.ExpectationSimulationAlgorithm
    with mfot.installed():
        with mfot.installed():
            assert ot.VarianceSimulationAlgorithm is mfot.VarianceSimulationAlgorithm
        assert all(algo.getMultiFidelityResult().evaluations[1] for algo in script(both()))
        design = ot.SobolIndicesExperiment(LAW, 60).generate()
        with pytest.warns(mf.MfuqWarning, match="fell back"):
            ot.SaltelliSensitivityAlgorithm(design, both()(design) * 2.0, 60)
    assert ot.ExpectationSimulationAlgorithm is host
    mfot.install()
    mfot.install()
    mfot.uninstall()
    assert ot.ExpectationSimulationAlgorithm is host
    assert not hasattr(ot, "VarianceSimulationAlgorithm")


def renamed(function):
    function.setName("mine")
    function.setOutputDescription(["height"])
    return function


def twice(function):
    return ot.AggregatedFunction([function * ot.SymbolicFunction(X, ["2"]), function])


WRAPPED = {  # each with its distribution and its mean
    "renamed": (lambda: renamed(both()), LAW, 5),
    "copied": (lambda: copy.deepcopy(both()), LAW, 5),
    "pickled": (lambda: pickle.loads(pickle.dumps(both())), LAW, 5),
    "memoized": (lambda: ot.MemoizeFunction(both()), LAW, 5),
    "composed after": (
        lambda: ot.ComposedFunction(ot.SymbolicFunction("y", "1 - 3 * y"), both()),
        LAW,
        -14,
    ),
    "composed before": (
        lambda: ot.ComposedFunction(both(), ot.SymbolicFunction(["x"], ["x", "1", "0"])),
        ot.Normal(),
        7,
    ),
    "parametric": (lambda: ot.ParametricFunction(both(), [1], [2.0]), ot.Normal(2), 9),
    "marginal": (
        lambda: mfot.MultiFidelityFunction([twice(FINE), twice(COARSE)], COSTS).getMarginal(0),
        LAW,
        10,
    ),
}


@pytest.mark.parametrize("name", WRAPPED)
def test_a_wrapped_function_keeps_its_cheap_models(name):
    make, law, mean = WRAPPED[name]
    algo = mfot.ExpectationSimulationAlgorithm(vector(make(), law), budget=200, emulator=None)
    algo.setMaximumCoefficientOfVariation(0.0)
    algo.run()
    assert_near(algo.getMultiFidelityResult(), mean, max_error=0.15)
    assert algo.getMultiFidelityResult().speedup > 10


@pytest.mark.parametrize(
    "make",
    [
        lambda: mfot.ExpectationSimulationAlgorithm(vector(both() + FINE)),
        lambda: mfot.ProbabilitySimulationAlgorithm(event(both()), ot.LHSExperiment()),
        lambda: mfot.ProbabilitySimulationAlgorithm(ot.UnionEvent([event(both())] * 2)),
    ],
    ids=["sum", "experiment", "union"],
)
def test_what_cannot_be_followed_warns_and_runs_as_the_host(make):
    algo = make()
    algo.setMaximumOuterSampling(20)
    with pytest.warns(mf.MfuqWarning, match="fell back"):
        algo.run()
    assert algo.getResult().getOuterSampling() > 0


def test_an_event_on_an_interval_keeps_its_cheap_models():
    model = mfot.MultiFidelityFunction(
        [ot.SymbolicFunction("x", f) for f in ("x", "x + 0.05")], COSTS
    )
    algo = mfot.ProbabilitySimulationAlgorithm(
        ot.ThresholdEvent(vector(model, ot.Normal()), ot.Interval(-1.0, 1.0))
    )
    algo.run()
    assert_near(algo.getMultiFidelityResult(), 1 - 2 * stats.norm.sf(1), max_error=0.02)


def test_the_function_is_its_fine_model():
    model = both()
    assert isinstance(model, ot.Function)
    assert model([1, 2, 3]) == FINE([1, 2, 3])
    assert model.gradient([1, 2, 3]) == FINE.gradient([1, 2, 3])
    assert model.getInputDescription() == FINE.getInputDescription()
    lock = threading.Lock()
    plain = mfot.MultiFidelityFunction([lambda x: (lock, x.sum())[1], COARSE])
    held = vector(plain)
    plain.setOutputDescription(["y"])  # the host copies a shared function here
    assert held.getFunction()([[1, 2, 3]])[0, 0] == 6
    with pytest.raises(mf.InputError, match="inputDimension="):
        mfot.MultiFidelityFunction([sum, sum])
    with pytest.raises(mf.InputError, match="input dimensions differ"):
        mfot.MultiFidelityFunction([FINE, ot.SymbolicFunction("x", "x")])


def test_workers_and_a_store_reach_the_engine(tmp_path):
    first = build(mfot, "ExpectationSimulationAlgorithm", both(workers=2, store=tmp_path / "s"))
    assert numbers(
        build(mfot, "ExpectationSimulationAlgorithm", both(store=tmp_path / "s"))
    ) == numbers(first)
    ot.RandomGenerator.SetSeed(0)
    assert numbers(build(mfot, "ExpectationSimulationAlgorithm", both())) == numbers(first)


def sloping(cells, bend=0.0):
    """The field ``1 + a t + b (1 - t) / 2`` on [0, 1]."""
    mesh = ot.IntervalMesher([cells]).build(ot.Interval(0.0, 1.0))
    t = np.array(mesh.getVertices())
    return ot.PythonPointToFieldFunction(
        3, mesh, 1, lambda x: 1 + (x[0] + bend * np.sin(3 * x[0])) * t + x[1] * (1 - t) / 2
    )


def test_fields_on_different_meshes_go_through_the_drop_ins():
    function = mfot.MultiFidelityFunction([sloping(8), sloping(3, 0.1)], costs=[1, 0.05])
    t = np.linspace(0, 1, 9)
    assert list(function([1.0, 0.0, 0.0])) == pytest.approx(1 + t)

    result = build(mfot, "ExpectationSimulationAlgorithm", function).getMultiFidelityResult()
    assert_near(result, 1.0, max_error=0.001)
    assert result.speedup > 3
    assert result.to_field().getMesh().getVerticesNumber() == 9

    at_the_middle = build(mfot, "VarianceSimulationAlgorithm", function.getMarginal(4))
    assert_near(at_the_middle.getMultiFidelityResult(), 0.25 + 0.0625, max_error=0.0005)
    assert at_the_middle.getMultiFidelityResult().speedup > 2


def test_the_indices_of_a_field_are_aggregated_and_say_so():
    algo = mfot.JansenSensitivityAlgorithm(
        LAW, 100, sloping(8), lowFidelity=[sloping(3, 0.1)], costs=[1, 0.05]
    )
    assert_near(
        algo.getMultiFidelityResult().aggregated_total_order, [0.8, 0.2, 0], max_error=0.002
    )
    assert algo.getAggregatedTotalOrderIndices().getSize() == 3
    with pytest.raises(mf.InputError, match="only aggregated"):
        algo.getFirstOrderIndices(0)


def test_an_inner_product_makes_a_functions_outputs_a_field():
    fine, cheap = (ot.AggregatedFunction([f, f]) for f in (FINE, COARSE))
    function = mfot.MultiFidelityFunction(
        [fine, cheap], costs=COSTS, inner_product=[1, 3], emulator=None
    )
    result = build(mfot, "ExpectationSimulationAlgorithm", function).getMultiFidelityResult()
    assert result.norm_error == pytest.approx(2 * result.standard_error[0])


def test_an_evaluated_design_brings_the_measured_cost_of_its_runs(clock):
    slow = ot.PythonFunction(3, 1, clock.taking(0.01, FINE))
    quick = ot.PythonFunction(3, 1, clock.taking(1e-4, COARSE))
    model = mfot.MultiFidelityFunction([slow, quick])
    design = ot.SobolIndicesExperiment(LAW, 40).generate()
    algo = mfot.SaltelliSensitivityAlgorithm(design, model(design), 40, distribution=LAW)
    result = algo.getMultiFidelityResult()
    assert result.costs[0] == pytest.approx(0.01, rel=1e-3)
    assert result.evaluations[0] == 200 < result.evaluations[1]
    assert_near(result.total_order, TOTAL, max_error=0.007)
