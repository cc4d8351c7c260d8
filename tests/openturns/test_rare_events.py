import copy
import pickle

import numpy as np
import openturns as ot
import pytest
from drop_ins import run
from scipy import special, stats
from support import assert_near

import mfuq_ot as mf
from mfuq_ot import openturns as mfot

X, LAW, INDEX = ["a", "b"], ot.Normal([1, 0], [2, 1]), 3.5
TAIL = special.ndtr(-INDEX)
SCORES = ["0.6 * (a - 1) / 2 + 0.8 * b", "0.8 * (a - 1) / 2 - 0.6 * b"]  # independent and standard
CENTRE = [1, 0] + stats.norm.pdf(INDEX) / TAIL * np.array([2 * 0.6, 0.8])


def model(formulas=SCORES[:1], **options):
    shifted = [f"{one} + 0.1" for one in formulas]
    functions = [ot.SymbolicFunction(X, one) for one in (formulas, shifted)]
    return mfot.MultiFidelityFunction(functions, [1, 0.01], rng=0, **options)


def above(function, inputs=None, threshold=INDEX):
    vector = ot.CompositeRandomVector(function, inputs or ot.RandomVector(LAW))
    return ot.ThresholdEvent(vector, ot.Greater(), threshold)


def form(event):
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(LAW.getMean())
    algorithm = ot.FORM(solver, event)
    algorithm.run()
    return algorithm.getResult()


def assert_right(algorithm, truth, share=0.2):
    found = run(algorithm, MaximumOuterSampling=150).getResult()
    assert isinstance(found, ot.ProbabilitySimulationResult)
    assert found.getProbabilityEstimate() == algorithm.getMultiFidelityResult().value[0]
    assert_near(algorithm.getMultiFidelityResult(), truth, max_error=share * truth)
    assert found.getCoefficientOfVariation() == pytest.approx(
        algorithm.getMultiFidelityResult().standard_error[0] / found.getProbabilityEstimate()
    )
    assert algorithm.getMultiFidelityResult().cost <= 150
    return found


EXPERIMENTS = {
    "LHS": ot.LHSExperiment,
    "low discrepancy": ot.LowDiscrepancyExperiment,
    "misplaced importance": lambda: ot.ImportanceSamplingExperiment(ot.Normal([-4, -2], [1, 1])),
}
ALGORITHMS = {
    "subsets": lambda event: mfot.SubsetSampling(event, 2.0, 0.2),
    "after FORM": lambda event: mfot.PostAnalyticalImportanceSampling(form(event)),
} | {
    name: lambda event, make=make: mfot.ProbabilitySimulationAlgorithm(event, make())
    for name, make in EXPERIMENTS.items()
}


@pytest.mark.parametrize("name", ALGORITHMS)
def test_the_probability_the_mean_point_and_the_importance_factors(name):
    kept = ot.MemoizeFunction(model())  # whose history of guided runs would mislead the host
    algorithm = ALGORITHMS[name](above(kept))
    before = kept.getInputHistory().getSize()
    found = assert_right(algorithm, TAIL)
    np.testing.assert_allclose(found.getMeanPointInEventDomain(), CENTRE, atol=0.06)
    np.testing.assert_allclose(
        found.getImplementation().getImportanceFactors(), [0.36, 0.64], atol=0.02
    )
    runs = algorithm.getMultiFidelityResult().evaluations[0]
    assert kept.getInputHistory().getSize() == before + runs
    for other in (copy.deepcopy(algorithm), pickle.loads(pickle.dumps(algorithm))):
        assert other.getResult().getProbabilityEstimate() == found.getProbabilityEstimate()


def of_two_outputs(join):
    outputs = ot.CompositeRandomVector(model(SCORES), ot.RandomVector(LAW))
    return join([ot.ThresholdEvent(outputs.getMarginal(k), ot.Greater(), 2.5) for k in (0, 1)])


def of_two_functions():
    inputs = ot.RandomVector(LAW)
    return ot.UnionEvent(
        [above(model(), inputs), above(ot.SymbolicFunction(X, SCORES[1:]), inputs)]
    )


def in_domain(domain):
    return ot.DomainEvent(ot.CompositeRandomVector(model(SCORES), ot.RandomVector(LAW)), domain)


BOX = ot.Interval([3.0, -1.0], [0.0, 1.0], [True, True], [False, True])
IN_BOX, SIDE = special.ndtr(-3) * (1 - 2 * special.ndtr(-1)), special.ndtr(-2.5)
# A domain that gives no distance is searched blindly. On 16 seeds the error was 9% to 46% of the
# probability, where plain Monte Carlo's is 270%.
BLIND_SHARE = 0.8
RADIUS = ot.SymbolicFunction(["u", "v"], ["u^2 + v^2"])
EVENTS = {
    "union": (lambda: of_two_outputs(ot.UnionEvent), 1 - (1 - SIDE) ** 2),
    "intersection": (lambda: of_two_outputs(ot.IntersectionEvent), SIDE**2),
    "two functions": (of_two_functions, 1 - (1 - TAIL) ** 2),
    "interval": (lambda: in_domain(BOX), IN_BOX),
    "level set": (lambda: in_domain(ot.LevelSet(RADIUS, ot.Greater(), 16.0)), np.exp(-8)),
    "level set of the model": (
        lambda: ot.DomainEvent(ot.RandomVector(LAW), ot.LevelSet(model(), ot.Greater(), INDEX)),
        TAIL,
    ),
    "any domain": (lambda: in_domain(ot.DomainUnion([BOX, BOX])), IN_BOX),
}


@pytest.mark.parametrize("name", EVENTS)
def test_events_on_several_outputs(name):
    make, truth = EVENTS[name]
    algorithm = mfot.ProbabilitySimulationAlgorithm(make())
    found = assert_right(algorithm, truth, BLIND_SHARE if name == "any domain" else 0.2)
    assert algorithm.getMultiFidelityResult().evaluations[1] > 0
    centre = algorithm.getMultiFidelityResult().mean_point.value[0]
    np.testing.assert_allclose(found.getMeanPointInEventDomain(), centre)
    inputs = LAW.getSample(50) * 3
    assert found.getEvent().getFrozenSample(inputs) == algorithm.getEvent().getFrozenSample(inputs)


def test_a_domain_that_gives_no_distance_and_its_kept_sample():
    algorithm = mfot.ProbabilitySimulationAlgorithm(in_domain(ot.DomainIntersection([BOX, BOX])))
    run(algorithm, MaximumOuterSampling=300, KeepSample=True)
    assert_near(algorithm.getMultiFidelityResult(), IN_BOX, max_error=BLIND_SHARE * IN_BOX)
    inputs = algorithm.getInputSample()
    assert algorithm.getOutputSample() == algorithm.getEvent().getFrozenSample(inputs)


def test_the_marginals_of_one_simulator_share_its_runs():
    calls = []
    fine = ot.PythonFunction(2, 2, lambda x: calls.append(x) or x)
    both = mfot.MultiFidelityFunction([fine, ot.IdentityFunction(2)], [1, 0.01], emulator=None)
    outputs = ot.CompositeRandomVector(both, ot.RandomVector(ot.Normal(2)))
    events = [ot.ThresholdEvent(outputs.getMarginal(k), ot.Less(), -2.0) for k in (0, 1)]
    algorithm = run(mfot.ProbabilitySimulationAlgorithm(ot.UnionEvent(events)))
    assert len(calls) == algorithm.getMultiFidelityResult().evaluations[0]


@pytest.mark.parametrize("cheap", [[], [ot.IdentityFunction(2)]])
def test_marginals_of_a_plain_function_warn_and_the_remedy_shares_their_runs(cheap):
    calls = []
    fine = ot.PythonFunction(2, 2, lambda x: calls.append(x) or x)
    fine.setOutputDescription(["drift", "shear"])

    def result_of(function, **options):
        outputs = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(2)))
        events = [ot.ThresholdEvent(outputs.getMarginal(k), ot.Less(), -2.0 - k) for k in (1, 0)]
        algorithm = mfot.ProbabilitySimulationAlgorithm(
            ot.UnionEvent(events), emulator=None, **options
        )
        calls.clear()
        return run(algorithm, MaximumOuterSampling=100).getMultiFidelityResult()

    with pytest.warns(mf.MfuqWarning, match="once for each marginal"):
        apart = result_of(fine)
    assert len(calls) == 2 * apart.evaluations[0]
    shared = result_of(mfot.MultiFidelityFunction([fine, *cheap], [1, 0.01][: 1 + len(cheap)]))
    assert len(calls) == shared.evaluations[0]
    assert apart.event == shared.event == "shear < -3 or drift < -2"


def test_the_hosts_event_is_no_threshold():
    ensemble = mf.Ensemble([model()], LAW)
    with pytest.raises(mf.InputTypeError, match="ProbabilitySimulationAlgorithm"):
        mf.estimate_probability(ensemble, above(model(), ot.RandomVector(LAW)), budget=100)


def test_subsets_stop_at_the_criterion_and_show_one_step():
    algorithm = mfot.SubsetSampling(above(model()))
    algorithm.setKeepSample(True)
    algorithm.run()
    result, found = algorithm.getMultiFidelityResult(), algorithm.getResult()
    assert result.stop_reason == "criterion"
    assert result.evaluations[0] < 300
    assert algorithm.getStepsNumber() == 1
    assert list(algorithm.getThresholdPerStep()) == [INDEX]
    assert list(algorithm.getProbabilityEstimatePerStep()) == [found.getProbabilityEstimate()]
    assert algorithm.getInputSample(0).getSize() == result.evaluations[0]
    assert algorithm.getOutputSample(0, algorithm.EVENT1).getMin()[0] > INDEX
    with pytest.raises(mf.InputError, match="no sample of step 1"):
        algorithm.getInputSample(1)


def test_the_control_probability_outlives_a_run():
    algorithm = run(mfot.PostAnalyticalImportanceSampling(form(above(model(emulator=None)))))
    assert algorithm.getControlProbability() == pytest.approx(TAIL, rel=1e-4)


@pytest.mark.parametrize("name", ["SubsetSampling", "PostAnalyticalImportanceSampling"])
def test_with_no_cheap_model_they_are_the_hosts_own(name):
    event, found = above(ot.SymbolicFunction(X, SCORES[:1])), []
    for module in (ot, mfot):
        algorithm = getattr(module, name)(event if name == "SubsetSampling" else form(event))
        ot.RandomGenerator.SetSeed(0)
        found.append(run(algorithm).getResult().getProbabilityEstimate())
    assert found[0] == found[1] > 0


def test_an_algorithm_that_is_not_served_says_so_once():
    with mfot.installed():
        assert ot.SubsetSampling is mfot.SubsetSampling
        run(ot.DirectionalSampling(above(ot.SymbolicFunction(X, SCORES[:1]))))  # and no warning
        algorithm = ot.DirectionalSampling(above(model()))
        with pytest.warns(mf.MfuqWarning, match="runs the fine model alone") as caught:
            run(run(algorithm))
    assert len(caught) == 1
    assert algorithm.getResult().getProbabilityEstimate() == pytest.approx(TAIL, rel=0.8)
    assert not issubclass(ot.DirectionalSampling, type(algorithm))
