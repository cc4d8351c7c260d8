"""What the host runs, a drop-in runs; and the remedy in each of its messages works."""

import warnings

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

CHEAP = {"lowFidelity": [coarse()], "costs": COSTS, "method": "mlblue"}
TWICE = ot.SymbolicFunction("y", "2 * y")
WIDENED = ot.SymbolicFunction([*X, "k"], ["a", "k * b"])


def expectation(function, **keywords):
    return run(mfot.ExpectationSimulationAlgorithm(vector(function), **keywords))


def chance(*arguments, **keywords):
    return run(mfot.ProbabilitySimulationAlgorithm(*arguments, **keywords))


def from_design(outputs_of, experiment=ot.SobolIndicesExperiment, size=40, **keywords):
    design = experiment(LAW, size).generate()
    return mfot.SaltelliSensitivityAlgorithm(design, outputs_of(design), size, **keywords)


def from_experiment(experiment):
    return mfot.SaltelliSensitivityAlgorithm(experiment, both())


def installed_design(outputs_of, **keywords):
    with mfot.installed():
        return from_design(outputs_of, ot.SobolIndicesExperiment, **keywords)


def hidden():
    model = both()
    return ot.PythonFunction(2, 1, lambda x: model(x) * 2.0)


WARNINGS = {  # the words of the remedy: what earns it, and what follows it
    "as lowFidelity=.": (
        lambda: expectation(both() + fine()),
        lambda: expectation(both() + fine(), **CHEAP | {"lowFidelity": [coarse() + coarse()]}),
    ),
    "Leave the experiment out": (
        lambda: chance(
            ot.ThresholdEvent(
                vector(fine(), ot.JointDistribution([ot.Bernoulli()] * 2)), ot.Less(), 2.0
            ),
            ot.BootstrapExperiment(LAW.getSample(5)),
            **CHEAP,
        ),
        lambda: chance(event(fine()), **CHEAP),
    ),
    "A threshold, domain, union or intersection event": (
        lambda: chance(ot.ThresholdEvent(vector(both()), ot.Equal(), 2.0)),
        lambda: chance(ot.DomainEvent(vector(both(emulator=None)), ot.Interval(2.0, 3.0))),
    ),
    "Leave method='mlblue' out": (
        lambda: run(mfot.SubsetSampling(event(both(), 3.5))),
        lambda: run(mfot.SubsetSampling(event(both(emulator=None), 3.5))),
    ),
    "Allow 80 runs": (
        lambda: run(mfot.SubsetSampling(event(both(emulator=None), 3.5)), MaximumOuterSampling=60),
        lambda: run(mfot.SubsetSampling(event(both(emulator=None), 3.5)), MaximumOuterSampling=80),
    ),
    "as an ot.ComposedFunction": (
        lambda: expectation(hidden()),
        lambda: expectation(ot.ComposedFunction(TWICE, both())),
    ),
    "or pass budget=": (
        lambda: mean_of(both(), MaximumOuterSampling=2),
        lambda: mean_of(both(budget=30, emulator=None), MaximumOuterSampling=2),
    ),
    "Raise it": (
        lambda: mfot.SaltelliSensitivityAlgorithm(LAW, 3, both()),
        lambda: mfot.SaltelliSensitivityAlgorithm(LAW, 30, both()),
    ),
    "Pass a MonteCarloExperiment": (
        lambda: from_experiment(ot.LHSExperiment(LAW, 40)),
        lambda: from_experiment(ot.MonteCarloExperiment(LAW, 40)),
    ),
    "Pass distribution=": (
        lambda: from_design(both()),
        lambda: from_design(both(), distribution=LAW),
    ),
    "Evaluate a larger design": (
        lambda: installed_design(both(), size=3),
        lambda: installed_design(both(), size=20),
    ),
    "lowFidelity=, with costs=": (
        lambda: installed_design(ot.ComposedFunction(TWICE, both())),
        lambda: installed_design(ot.ComposedFunction(TWICE, both()), **CHEAP),
    ),
}


@pytest.mark.parametrize("remedy", WARNINGS)
def test_the_remedy_of_a_warning_brings_the_cheap_models_in(remedy):
    earns, follows = WARNINGS[remedy]
    with pytest.warns(mf.MfuqWarning, match=remedy) as caught:
        earns()
    assert len(caught) == 1
    assert follows().getMultiFidelityResult().evaluations[1] > 0


def test_an_experiment_with_points_of_its_own_is_left_to_the_host():
    models = [ot.SymbolicFunction("a", f) for f in ("sin(a) + a", "a")]
    experiment, found = ot.BootstrapExperiment(ot.Normal().getSample(30)), []
    with pytest.warns(mf.MfuqWarning, match="BootstrapExperiment"):
        for module in (ot, mfot):
            ot.RandomGenerator.SetSeed(1)
            model = mfot.MultiFidelityFunction(models, COSTS)
            found.append(
                module.SaltelliSensitivityAlgorithm(experiment, model).getTotalOrderIndices()
            )
    assert found[0] == found[1]


def test_groups_mend_dependent_inputs():
    tied = ot.BlockIndependentDistribution(
        [ot.Normal([0, 0], ot.CovarianceMatrix([[1, 0.5], [0.5, 1]])), ot.Normal()]
    )
    models = [ot.SymbolicFunction(list("abc"), [f]) for f in ("a + b + c", "a + b + 0.9 * c")]
    model = mfot.MultiFidelityFunction(models, COSTS, method="mlblue")
    with pytest.raises(mf.InputError, match=r"groups=\[\[0, 1\]"):
        mfot.SaltelliSensitivityAlgorithm(tied, 100, model)
    estimator = mfot.SaltelliSensitivityAlgorithm(tied, 100, model, groups=[[0, 1], [2]])
    simulation = sobol_of(model, tied, groups=[[0, 1], [2]])
    for algorithm in (estimator, simulation):
        assert_near(algorithm.getMultiFidelityResult().first_order, [0.75, 0.25], max_error=0.07)
    assert isinstance(estimator.draw(), ot.Graph)
    curve = simulation.drawTotalOrderIndexConvergence(1).getDrawable(0).getData()
    assert curve[-1, 1] == simulation.getResult().getTotalOrderIndicesEstimate()[1]


def test_the_remedies_of_the_errors():
    with pytest.raises(mf.InputError, match="inputDimension="):
        mfot.MultiFidelityFunction([sum, sum])
    assert mfot.MultiFidelityFunction([sum, sum], inputDimension=2)([1, 2]) == [3]
    reduced = ot.SymbolicFunction("a", "exp(a)")
    with pytest.raises(mf.InputError, match=r"inputs=\[\.\.\.\]"):
        mfot.MultiFidelityFunction([fine(), reduced])
    model = mfot.MultiFidelityFunction(
        [fine(), mf.Model(reduced, inputs=[0])], COSTS, method="mlblue"
    )
    assert_near(mean_of(model).getMultiFidelityResult(), MEAN, max_error=0.07)
    with pytest.raises(mf.InputError, match="in one place"):
        expectation(both(), **CHEAP)
    assert_near(expectation(fine(), **CHEAP).getMultiFidelityResult(), MEAN, max_error=0.03)
    arguments = ot.Normal(3), 40, of_three_inputs()
    with pytest.raises(TypeError, match="True for computeSecondOrder"):
        mfot.JansenSensitivityAlgorithm(*arguments).getSecondOrderIndices()
    pairs = mfot.JansenSensitivityAlgorithm(*arguments, True).getSecondOrderIndices()
    assert pairs[0, 1] == pytest.approx(0.5, abs=0.2)


def test_inputs_in_another_order_are_matched_by_name_as_the_warning_says():
    law = ot.JointDistribution([ot.Uniform(0, 2), ot.Uniform(0, 1)])
    law.setDescription(["b", "a"])
    with pytest.warns(mf.MfuqWarning, match=r"Model\(\.\.\., inputs=\[1, 0\]\)"):
        mean_of(both(), law)
    named = both(*(mf.Model(one, inputs=[1, 0]) for one in (fine(), coarse())))
    assert_near(mean_of(named, law).getMultiFidelityResult(), np.e - 0.5, max_error=0.05)


@pytest.mark.parametrize("keyword", ["fine_runs", "pilot", "covariance"])
@pytest.mark.parametrize("change", ["composed", "parameter", "marginal"])
def test_what_was_given_of_the_bare_function_does_not_pass_for_a_changed_one(keyword, change):
    def scaled(function):
        return ot.ParametricFunction(ot.ComposedFunction(function, WIDENED), [2], [1.0])

    def given(function, factor=1.0):
        x = np.array(LAW.getSample(200))
        if keyword == "covariance":
            return np.cov(np.hstack([function(x), coarse()(x) * factor]).T)
        return mf.Runs(x[:40], np.array(function(x[:40])))

    if change == "marginal":
        bare, cheap = (ot.AggregatedFunction([f, f + f]) for f in (fine(), coarse()))
    else:
        bare, cheap = scaled(fine()), coarse()
    known = np.eye(2) if (keyword, change) == ("covariance", "marginal") else given(bare)
    model = both(bare, cheap, method="mlblue", **{keyword: known})
    if change == "parameter":
        model.setParameter([2.0])
    else:
        model = ot.ComposedFunction(TWICE, model) if change == "composed" else model.getMarginal(1)
    mean = np.e - 0.5 if change == "parameter" else 2 * MEAN
    with pytest.warns(mf.MfuqWarning, match=f"Pass the algorithm a {keyword}="):
        assert_near(expectation(model).getMultiFidelityResult(), mean, max_error=0.07)
    own = {keyword: given(model, 1.0 if change == "parameter" else 2.0)}
    assert_near(expectation(model, **own).getMultiFidelityResult(), mean, max_error=0.07)


def test_two_inputs_have_their_second_order_index_unasked():
    model = both(ot.SymbolicFunction(X, ["a + a * b"]), ot.SymbolicFunction(X, ["a + 0.9 * a * b"]))
    estimator = mfot.JansenSensitivityAlgorithm(ot.Normal(2), 200, model)
    assert estimator.getSecondOrderIndices()[0, 1] == pytest.approx(0.5, abs=0.08)
    converted = ot.SobolIndicesAlgorithm(estimator)
    assert converted.getSecondOrderIndices() == estimator.getSecondOrderIndices()


@pytest.mark.parametrize("size", [2, 3])
def test_too_small_a_sample_gives_the_hosts_numbers(size):
    found = []
    for module, function in ((ot, fine()), (mfot, both())):
        ot.RandomGenerator.SetSeed(1)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            kind, outer = module.ExpectationSimulationAlgorithm, {"MaximumOuterSampling": size}
            mean = run(kind(vector(function)), **outer).getResult().getExpectationEstimate()
            total = module.JansenSensitivityAlgorithm(LAW, size, function).getTotalOrderIndices()
        found.append((mean, total))
    assert found[0] == found[1]
    assert len(caught) == 2


def test_a_run_that_the_host_would_count_as_safe_is_refused_until_it_may_be_dropped():
    holed = ot.PythonFunction(2, 1, lambda x: [np.nan if x[0] > 0.8 else x[1]])
    cheap = ot.SymbolicFunction(X, ["b + 0.01 * a"])
    with pytest.raises(mf.ModelError, match="on_failure='drop'"):
        chance(event(both(holed, cheap), 0.7))
    with pytest.warns(mf.MfuqWarning, match="failed"):
        algorithm = chance(event(both(holed, cheap, method="mlblue", on_failure="drop"), 0.7))
    assert_near(algorithm.getMultiFidelityResult(), 0.3, max_error=0.07)


@pytest.mark.parametrize("options", [{"method": "mlblue"}, {"emulator": None}], ids=str)
def test_an_infinite_limit_state_lies_on_its_side_of_the_threshold(options):
    def limit_state(shift):
        ends = {0: np.inf, 9: -np.inf}
        return ot.PythonFunction(2, 1, lambda x: [ends.get(int(10 * x[0]), x[1] + shift)])

    model = mfot.MultiFidelityFunction([limit_state(0), limit_state(0.02)], COSTS, **options)
    algorithm = chance(ot.ThresholdEvent(vector(model), ot.Less(), 0.3))
    assert_near(algorithm.getMultiFidelityResult(), 0.1 + 0.8 * 0.3, max_error=0.05)


def test_a_store_takes_no_stand_in_for_an_infinity(tmp_path):
    endless = ot.PythonFunction(2, 1, lambda x: [np.inf if x[0] > 0.5 else 0.0])
    with pytest.raises(mf.ModelError, match="not finite"):
        chance(event(both(endless, method="mlblue", store=tmp_path / "s")))


@pytest.mark.parametrize("options", [{"method": "mlblue"}, {"emulator": None}], ids=str)
def test_a_sample_size_without_limit(options):
    settings = {"MaximumOuterSampling": 2**63 - 1, "MaximumCoefficientOfVariation": 0.01}
    result = mean_of(both(**options), BlockSize=2, **settings).getMultiFidelityResult()
    assert result.stop_reason == "criterion"
    assert_near(result, MEAN, max_error=0.03)


def test_a_second_order_design_of_one_input():
    models = [ot.SymbolicFunction("a", f) for f in ("sin(a) + a", "a")]
    model = mfot.MultiFidelityFunction(models, COSTS, method="mlblue")
    design = ot.SobolIndicesExperiment(ot.Normal(), 50, True).generate()
    estimator = mfot.JansenSensitivityAlgorithm(design, model(design), 50, distribution=ot.Normal())
    assert_near(estimator.getMultiFidelityResult().total_order, 1, max_error=0.001)
    assert estimator.getSecondOrderIndices()[0, 0] == 0


def test_a_marginal_computes_only_its_own_output():
    def pair(text):
        return ot.SymbolicFunction(X, [text, "log(-1 - a)"])

    models = [pair("exp(a) + a * b"), ot.AggregatedFunction([coarse(), coarse()])]
    marginal = mfot.MultiFidelityFunction(models, COSTS, method="mlblue").getMarginal(0)
    assert_near(mean_of(marginal).getMultiFidelityResult(), MEAN, max_error=0.03)
