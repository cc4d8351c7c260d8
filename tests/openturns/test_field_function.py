"""`MultiFidelityPointToFieldFunction`, in each place where the host's field function stands."""

import copy
import pickle

import numpy as np
import openturns as ot
import pytest
from drop_ins import LAW, X, mean_of
from openturns import experimental
from support import assert_near

import mfuq_ot as mf
from mfuq_ot import openturns as mfot


def grid(cells):
    return ot.IntervalMesher([cells]).build(ot.Interval(0.0, 1.0))


MESH = grid(4)


def field(cells, bend=0.0):
    ramp = ot.SymbolicFunction(["t", *X], [f"a * t + b + {bend} * sin(5 * a)", "a * t^2"])
    return ot.VertexValuePointToFieldFunction(ramp, grid(cells))


def both(fine=None):
    models = [fine or field(4), field(2, 0.02)]
    return mfot.MultiFidelityPointToFieldFunction(models, [1, 0.2], method="mlblue")


def middle(function):
    """The first component at ``t = 1 / 2``: for the fine field ``a / 2 + b``."""
    size = function.getOutputDimension()
    reduction = ot.PythonFieldToPointFunction(MESH, size, 1, lambda values: [values[2][0]])
    return ot.PointToPointConnection(reduction, function)


def doubled(function):
    twice = ot.ValueFunction(ot.SymbolicFunction(X, ["2 * a", "b"]), MESH)
    return ot.PointToFieldConnection(twice, function)


PLACES = {  # each with the mean of its value in the middle
    "alone": (lambda f: f, 0.75),
    "converted": (ot.PointToFieldFunction, 0.75),
    "copied": (copy.deepcopy, 0.75),
    "pickled": (lambda f: pickle.loads(pickle.dumps(f)), 0.75),
    "memoized": (experimental.MemoizePointToFieldFunction, 0.75),
    "marginal": (lambda f: f.getMarginal(1), 0.125),
    "before a field function": (doubled, 1.5),
    "after a function": (
        lambda f: ot.PointToFieldConnection(f, ot.SymbolicFunction(X, ["b", "3 * a"])),
        1.75,
    ),
    "parametric": (lambda f: ot.ParametricPointToFieldFunction(doubled(f), [1], [4.0]), 8.5),
}


@pytest.mark.parametrize("place", PLACES)
def test_it_is_the_fine_field_and_brings_the_cheap_one(place):
    ot.RandomGenerator.SetSeed(0)
    wrap, mean = PLACES[place]
    ours, hosts = wrap(both()), wrap(field(4))
    law = LAW.getMarginal(range(ours.getInputDimension()))
    points = law.getSample(3)
    np.testing.assert_array_equal(ours(points), hosts(points))
    assert ours(points[0]) == hosts(points[0])
    result = mean_of(middle(ours), law).getMultiFidelityResult()
    assert_near(result, mean, max_error=0.1)
    assert result.correlations[0, 1] > 0.99


def test_it_has_the_hosts_type_mesh_descriptions_and_counter():
    fine = ot.PythonPointToFieldFunction(2, MESH, 2, field(4))
    fine.setInputDescription(["load", "span"])
    fine.setOutputDescription(["u", "v"])
    ours = both(fine)
    assert isinstance(ours, ot.PointToFieldFunction)
    assert ours.getOutputMesh() == MESH
    assert [*ours.getInputDescription(), *ours.getOutputDescription()] == ["load", "span", "u", "v"]
    assert ours([1, 2]).getDescription() == fine([1, 2]).getDescription()
    runs = mean_of(middle(ours)).getMultiFidelityResult().evaluations[0]
    assert ours.getCallsNumber() == 1 + runs
    ours.setOutputDescription(["left", "right"])
    assert list(ours([1, 2]).getDescription()) == ["left", "right"]


def test_an_estimator_takes_it_as_one_field():
    ot.RandomGenerator.SetSeed(0)
    estimator = mfot.JansenSensitivityAlgorithm(LAW, 60, both())
    t, weights = np.linspace(0, 1, 5), np.array([1, 2, 2, 2, 1]) / 8
    shares = np.array([weights @ (t**2 + t**4), 1])
    result = estimator.getMultiFidelityResult()
    assert_near(result.aggregated_total_order, shares / shares.sum(), max_error=0.1)
    assert result.speedup > 1.5
    with pytest.raises(mf.InputError, match="MultiFidelityFunction and pass its getMarginal"):
        estimator.getTotalOrderIndices()
    flat = mfot.MultiFidelityFunction([field(4), field(2, 0.02)], [1, 0.2], method="mlblue")
    node = mfot.JansenSensitivityAlgorithm(LAW, 60, flat.getMarginal(4))  # a / 2 + b
    assert_near(node.getMultiFidelityResult().total_order, [0.2, 0.8], max_error=0.15)


def test_the_fine_model_must_be_a_field():
    with pytest.raises(mf.InputTypeError, match="use MultiFidelityFunction"):
        mfot.MultiFidelityPointToFieldFunction([ot.SymbolicFunction(X, X)] * 2)
    assert not isinstance(mfot.MultiFidelityFunction([field(4)]), ot.PointToFieldFunction)
