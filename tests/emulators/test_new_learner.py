"""One more entry in `LEARNERS` serves both the ladder and the guide of rare events."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import mfuq_ot as mf
from mfuq_ot.emulators import learners
from mfuq_ot.emulators.candidates import TrainingSet
from mfuq_ot.emulators.learners import LearningSetup, Search, fit_candidates
from mfuq_ot.emulators.protocol import Fit


def terms(inputs):
    """The first input, and a wave that is too quick for any other learner, from ``(d, n)``."""
    return np.array([inputs[0], np.sin(200 * inputs[1])])


def model(inputs):
    return np.array([1.0, 0.5]) @ terms(inputs.T)


def trend(coefficients, inputs):
    return coefficients @ terms(inputs)


class Wave:
    name = "a known wave"

    def __init__(self, is_costly):
        self.is_costly = is_costly

    def applies(self, task, so_far):
        return True

    def fit(self, task):
        fits = [
            np.linalg.lstsq(np.vstack([forced, terms(task.inputs.T)]).T[rows], task.target[rows])[0]
            for forced, rows in zip(task.forced, task.training)
        ]
        trends = [partial(trend, coefficients[-2:]) for coefficients in fits]
        return Fit(np.array(fits)[:, :-2], trends, is_physical=True)


@pytest.fixture(params=[False, True], ids=["quick", "costly"])
def with_wave(request, monkeypatch):
    monkeypatch.setattr(learners, "LEARNERS", (*learners.LEARNERS, Wave(request.param)))


def ensemble():
    return mf.Ensemble([mf.Model(model, vectorized=True)], [stats.norm(), stats.norm()], costs=[1])


@pytest.mark.usefixtures("with_wave")
def test_the_mean_uses_a_new_learner():
    result = mf.estimate_mean(ensemble(), budget=64, rng=0)
    assert Wave.name in str(result)
    assert abs(result.value) < 0.01  # the wave alone would leave an error of 0.044


@pytest.mark.usefixtures("with_wave")
def test_a_rare_event_is_guided_by_a_new_learner():
    result = mf.estimate_probability(ensemble(), mf.Event(0, ">", 4.0), budget=120, rng=0)
    exact = stats.norm.sf(4.0 - 0.5 * np.sin(np.linspace(0, 2 * np.pi, 64, endpoint=False))).mean()
    assert Wave.name in str(result)
    assert result.value == pytest.approx(exact, rel=0.2)


def test_a_learner_that_does_not_apply_is_not_fitted():
    class Refusing(Wave):
        def applies(self, task, so_far):
            return False

    sample = np.random.default_rng(0).normal(size=(32, 2))
    data = TrainingSet(sample, model(sample), np.empty((0, 32)), np.arange(32) // 4, folds=8)
    offered = [Refusing(is_costly=False), Refusing(is_costly=True)]
    tested = fit_candidates(LearningSetup(sample, "auto", 0, offered), data, Search.THOROUGH)
    assert [test.candidate.learner for test in tested] == ["none"]
