"""A few dozen of the generated problems, whose benchmark runs thousands."""

import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy import stats

from mfuq_ot.questions.distribution.outputs import OutputDistribution

BENCHMARKS = Path(__file__).parent.parent / "examples" / "benchmarks"
with mock.patch.object(sys, "path", [str(BENCHMARKS), *sys.path]):
    from generated import checks
    from generated.problems import Problem


@pytest.mark.parametrize("seed", range(12))
def test_the_answers_are_those_of_the_fine_model(seed):
    problem, rng = Problem.of(seed), np.random.default_rng(0)
    ensemble, (values, masses) = problem.ensemble(), problem.law()
    x = np.column_stack([law.rvs(size=20_000, random_state=rng) for law in ensemble.distribution])
    outputs = problem.output(x, 0.0, problem.noise * rng.normal(size=len(x)))
    thresholds = np.quantile(outputs, np.linspace(0.01, 0.99, 25)) + 1e-3 * outputs.std()
    exact = np.cumsum(masses)[values.searchsorted(thresholds, "right") - 1]
    distance = np.abs(np.mean(outputs[:, None] <= thresholds, axis=0) - exact).max()
    assert distance < stats.kstwo.isf(1e-4, len(x))


def statistics_that_miss_too_often(seeds):
    """At a coverage of 93%, each statistic is listed once in 10,000 times."""
    trusted = [each for each in map(checks.check, seeds) if each.trusted]
    assert len(trusted) > len(seeds) / 2
    most = stats.binom.isf(1e-4, len(trusted), 0.07)
    misses = {name: [not each.outcomes[name].covers for each in trusted] for name in trusted[0][-1]}
    return [name for name, missed in misses.items() if sum(missed) > most]


def test_trusted_intervals_cover():
    assert not statistics_that_miss_too_often(range(100_000, 100_060))


def test_the_search_finds_intervals_that_are_too_short(monkeypatch):
    def short(distribution, levels, quantiles=OutputDistribution.quantiles):
        figure = quantiles(distribution, levels)
        return replace(figure, variance=figure.variance / 100, ends=None)

    monkeypatch.setattr(OutputDistribution, "quantiles", short)
    assert "95%" in statistics_that_miss_too_often(range(100_000, 100_025))


@pytest.mark.parametrize("seed", range(100_000, 100_005))
def test_a_shift_a_scale_and_a_change_of_sign_move_the_answers(seed):
    assert not checks.moves_that_fail(seed)
