"""A new statistic is one class and one entry, and an incomplete one is refused."""

import numpy as np
import pytest
from support import pair

import mfuq_ot as mf
from mfuq_ot.ladder.question import Question
from mfuq_ot.ladder.terms import Term
from mfuq_ot.questions import registry


class TimesInput(Term):
    def __call__(self, rung, rows, values):
        return values * rows.inputs


class Slope(Question):
    """The mean of the output times a standard normal input, which is its mean slope."""

    name = "slope"

    def term(self, on_fine_rows, fold):
        return TimesInput()


class Kurtosis(Question):
    name = "kurtosis"


@pytest.fixture(autouse=True)
def offered(monkeypatch):
    monkeypatch.setattr(registry, "QUESTIONS", [*registry.QUESTIONS, Slope, Kurtosis])


@pytest.mark.parametrize("target", [{"budget": 64}, {"tolerance": 0.01}], ids=str)
def test_a_new_statistic_is_planned_estimated_and_saved(target):
    result = mf.Study(pair(), "slope", rng=0, **target).run()
    assert abs(result.value - 1 - 0.6 * np.exp(-4.5)) < 4 * result.standard_error < 0.05
    assert repr(mf.Result.from_json(result.to_json())).startswith("Slope of")


def test_a_statistic_with_no_term_is_refused_and_does_not_give_the_mean():
    with pytest.raises(TypeError, match="abstract.*term"):
        mf.Study(pair(), "kurtosis", budget=64)


def test_an_unknown_statistic_is_refused_with_those_that_exist():
    with pytest.raises(mf.InputError, match="(?s)median.*variance"):
        mf.Study(pair(), "median", budget=64)


def test_a_papers_method_refuses_a_statistic_that_it_lacks():
    with pytest.raises(mf.InputError, match="A slope needs the default method"):
        mf.Study(pair(), "slope", budget=64, method="mlblue")
