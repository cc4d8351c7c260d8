"""The Gaussian process in learned coordinates, its warps and its search."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import optimize, stats

from mfuq_ot.emulators import warped_process
from mfuq_ot.emulators.coordinates import Coordinates
from mfuq_ot.emulators.lengths_process import LengthsProcess
from mfuq_ot.emulators.protocol import Score, Task
from mfuq_ot.emulators.warped_process import WarpedProcess, descend
from mfuq_ot.emulators.warps import Stretched, bend


def task_of(function, dimension, rows=96, cheap=None):
    sample = stats.norm.ppf(stats.qmc.Sobol(dimension, seed=0).random(1024))
    inputs, columns = sample[:rows], [np.ones(rows)]
    if cheap is not None:
        columns.append(stats.zscore(cheap(inputs)))
    return Task(
        inputs=inputs,
        coordinates=Coordinates(sample),
        target=function(inputs) - function(inputs).mean(),
        columns=np.array(columns),
        training=np.arange(rows) * 8 // rows != np.arange(8)[:, None],
        uses=np.ones((8, len(columns)), dtype=bool),
        is_thorough=True,
    )


def held_out(learner, task):
    fit, values = learner.fit(task), np.empty(len(task.target))
    for slopes, trend, unseen in zip(fit.slopes, fit.trends, ~task.training):
        values[unseen] = slopes @ task.columns[:, unseen] + trend(task.joint[:, unseen])
    return values


@pytest.mark.parametrize(
    ("function", "cheap"),
    [
        (lambda x: np.sin(x.sum(axis=1)) + np.tanh(x[:, 0] - x[:, 1] + x[:, 3]), None),
        (lambda x: np.exp(0.5 * x.sum(axis=1) + 0.1 * x[:, 0] ** 2) - 3, None),
        (lambda x: np.sin(30 * x[:, 0]) + np.sin(x.sum(axis=1)), lambda x: np.sin(30 * x[:, 0])),
    ],
    ids=["oblique", "shifted exponential", "beside a cheap model"],
)
def test_learned_coordinates_predict_far_better_than_lengths(function, cheap):
    task = task_of(function, 4, cheap=cheap)
    errors = [
        np.median((held_out(learner, task) - task.target) ** 2)
        for learner in (WarpedProcess(), LengthsProcess())
    ]
    assert errors[0] < errors[1] / 10


@pytest.mark.parametrize("rows", [64, 256], ids=["a search for each fold", "one for each half"])
def test_a_fold_is_tuned_without_its_own_outputs(rows):
    task = task_of(lambda x: np.sin(x[:, 0] + x[:, 1]) * x[:, 1], 2, rows)
    first, is_own = held_out(WarpedProcess(), task), ~task.training[2]
    spoilt = replace(task, target=np.where(is_own, -3, 1) * task.target, hyperparameters={})
    second = held_out(WarpedProcess(), spoilt)
    np.testing.assert_array_equal(first[is_own], second[is_own])
    assert not np.allclose(first[~is_own], second[~is_own], atol=1e-3)


@pytest.mark.parametrize(
    ("rows", "dimension", "expected"),
    [(32, 2, False), (48, 2, True), (96, 22, False), (512, 25, False)],
)
def test_coordinates_are_learned_only_from_enough_rows(rows, dimension, expected):
    task = task_of(lambda x: x[:, 0], dimension, rows)
    assert WarpedProcess().applies(task, [Score("none", error=1.0)]) == expected


def test_an_atom_is_not_stretched():
    task = task_of(lambda x: np.maximum(x.sum(axis=1), 0), 2, 48)
    assert {process.output.stretch for process in WarpedProcess().fit(task).trends} == {0.0}


@pytest.mark.parametrize("cheaper", [0, 1])
def test_the_posteriors_gradient(cheaper):
    rng = np.random.default_rng(0)
    inputs = 1.5 * rng.normal(size=(4, 30))
    posterior = warped_process.WarpedPosterior(inputs, np.sin(inputs.sum(axis=0)), cheaper)
    parameters = rng.normal(size=len(posterior.precision)) / 4

    def trial(one):
        return warped_process._Trial(posterior, one)

    gradient, curvature = trial(parameters).derivatives()
    expected = optimize.approx_fprime(parameters, lambda one: trial(one).loss, 1e-6)
    np.testing.assert_allclose(gradient, expected, rtol=1e-3, atol=1e-3)
    assert np.linalg.eigvalsh(curvature).min() > 0


@pytest.mark.parametrize("stretch", [-5.0, -0.3, 0.0, 2.0])
def test_a_stretch_is_a_rising_map_of_the_whole_line(stretch):
    warp, values = Stretched(2.0, 3.0, stretch), np.linspace(-20, 20, 81)
    np.testing.assert_allclose(warp(np.array([2.0, 5.0])), [0, 1], atol=1e-12)
    np.testing.assert_allclose(warp.inverse(warp(values)), values, atol=1e-9)
    slopes = (warp(values + 1e-7) - warp(values - 1e-7)) / 2e-7
    np.testing.assert_allclose(np.exp(warp.log_slopes(warp(values))), slopes, rtol=1e-4)


def test_a_bend_is_exponential_nearby_and_straight_far_out():
    inputs = np.tile([-1.0, 2.0, 10.0, 1000.0], (2, 1))
    unbent, bent = bend(inputs, np.array([0.0, 0.5]))
    np.testing.assert_allclose(unbent, inputs[0])
    np.testing.assert_allclose(bent[:2], 2 * np.expm1([-0.5, 1.0]))
    assert (bent[3] - bent[2]) / 990 == pytest.approx(np.exp(1.5))


def test_newton_steps_find_the_least_value_within_the_bounds():
    matrix = 1e6 * np.array([[2.0, 1.0], [1.0, 2.0]])

    @dataclass
    class Quadratic:
        parameters: np.ndarray

        @property
        def loss(self):
            return self.parameters @ matrix @ self.parameters / 2

        def derivatives(self):
            return matrix @ self.parameters, matrix

    found = descend(Quadratic, np.array([5.0, 5.0]), np.array([1.0, -9.0]), np.array([9.0, 9.0]))
    np.testing.assert_allclose(found.parameters, [1.0, -0.5], atol=1e-4)
