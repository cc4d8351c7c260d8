import copy

import numpy as np
import openturns as ot
import pytest
from drop_ins import COSTS, MEAN, both, coarse, event, fine, vector
from support import assert_near

import mfuq_ot as mf
from mfuq_ot import openturns as mfot


def test_the_hosts_tools_work_on_a_sample_that_costs_its_size():
    model = ot.SymbolicFunction(["a", "b"], ["exp(a)"])
    model.setOutputDescription(["stress"])
    sample = mfot.getSample(vector(model), 50, rng=0)
    assert isinstance(sample, ot.Sample)
    assert (sample.getSize(), list(sample.getDescription())) == (50, ["stress"])
    assert model.getEvaluationCallsNumber() == sample.getMultiFidelityResult().cost == 50
    assert sample.computeQuantile(0.95)[0] == pytest.approx(np.exp(0.95), abs=0.005)
    for factory in (ot.KernelSmoothing(), ot.HistogramFactory()):
        assert factory.build(sample).computeCDF(np.exp(0.5)) == pytest.approx(0.5, abs=0.03)
    assert "not model runs" in str(sample)
    assert "not model runs" in sample._repr_html_()
    with pytest.raises(mf.InputError, match="a copy"):
        copy.deepcopy(sample).getMultiFidelityResult()


def test_cheap_models_more_rows_and_the_hosts_seed():
    def draw():
        ot.RandomGenerator.SetSeed(3)
        keywords = {"lowFidelity": [coarse()], "costs": COSTS, "emulator": None}
        return mfot.getSample(vector(fine()), 60, rows=500, **keywords)

    sample = draw()
    assert sample.getSize() == 500
    assert sample == draw()
    assert sample.getMultiFidelityResult().evaluations[1] > 60
    assert_near(sample.getMultiFidelityResult().mean, MEAN, max_error=0.015)


@pytest.mark.parametrize(("make", "size"), [(event, 20), (vector, 2)])
def test_what_cannot_be_estimated_is_the_hosts_sample(make, size):
    ot.RandomGenerator.SetSeed(0)
    theirs = make(fine()).getSample(size)
    ot.RandomGenerator.SetSeed(0)
    with pytest.warns(mf.MfuqWarning, match="fell back"):
        ours = mfot.getSample(make(both(emulator=None)), size)
    np.testing.assert_array_equal(ours, theirs)


def test_install_leaves_a_vectors_own_sample_alone():
    ot.RandomGenerator.SetSeed(0)
    theirs = vector(fine()).getSample(10)
    with mfot.installed():
        ot.RandomGenerator.SetSeed(0)
        np.testing.assert_array_equal(vector(both()).getSample(10), theirs)


def test_bad_arguments_run_nothing():
    model = fine()
    with pytest.raises(mf.InputTypeError, match="CompositeRandomVector"):
        mfot.getSample(model, 50)
    with pytest.raises(mf.InputError, match="fewer rows"):
        mfot.getSample(vector(model), 50, rows=2**28)
    assert not model.getEvaluationCallsNumber()
