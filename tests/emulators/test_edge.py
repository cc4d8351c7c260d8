"""The guide's fit of one response, against exact answers."""

import numpy as np
import pytest

from mfuq_ot.emulators import edge
from mfuq_ot.emulators.edge import EdgeRuns, LocalError, fit_edge
from mfuq_ot.emulators.gaussian_process import SLOPE_VARIANCE, Posterior
from mfuq_ot.emulators.learners import LearningSetup
from mfuq_ot.emulators.lengths_process import LengthsProcess
from mfuq_ot.emulators.polynomials import Polynomials
from mfuq_ot.emulators.warps import Logarithm, Tamed

SAMPLE = np.random.default_rng(0).uniform(-1, 1, (2048, 3))
INPUTS, FRESH = SAMPLE[:60], SAMPLE[60:]  # more fresh rows than one chunk
ZERO = np.zeros(1)


def smooth(inputs):
    return np.sin(3 * inputs[:, 0]) + np.cos(2 * inputs[:, 1] + inputs[:, 2]) - 0.5


class NearestRun:
    """A regressor that would return a row's own output, had it seen that row."""

    def fit(self, inputs, outputs):
        self.inputs, self.outputs = inputs, outputs

    def predict(self, inputs):
        return self.outputs[np.linalg.norm(inputs[:, None] - self.inputs, axis=2).argmin(axis=1)]


def test_the_error_is_measured_on_the_arctangent_of_the_distance_to_the_threshold():
    values = 5 + np.arange(11.0)
    runs = EdgeRuns(np.zeros((11, 1)), values, np.array([5.0]))
    assert runs.width == pytest.approx(3.0)
    assert runs.error(values) == 0
    assert runs.error(values + 3 * (values == 5)) == pytest.approx((np.pi / 4) ** 2 / 11)
    assert runs.error(values + 3 * (values == 15)) < runs.error(values + 3 * (values == 5)) / 100


def test_a_plane_is_least_squares_and_its_held_out_values_are_refits():
    values, design = smooth(INPUTS), np.column_stack([np.ones(len(SAMPLE)), SAMPLE])
    fit = fit_edge(LearningSetup(SAMPLE, None), EdgeRuns(INPUTS, values, ZERO))
    np.testing.assert_allclose(
        fit(FRESH)[0], design[60:] @ np.linalg.lstsq(design[:60], values)[0], atol=1e-8
    )
    for row in range(60):
        others = np.delete(np.arange(60), row)
        refit = design[row] @ np.linalg.lstsq(design[others], values[others])[0]
        assert fit.held_out[row] == pytest.approx(refit, abs=1e-8)


def test_a_polynomial_is_recovered_with_next_to_no_spread():
    values = SAMPLE[:, 0] * SAMPLE[:, 1] - SAMPLE[:, 2] ** 3
    fit = fit_edge(LearningSetup(SAMPLE), EdgeRuns(INPUTS, values[:60], ZERO))
    mean, spread = fit(FRESH)
    assert fit.learner == Polynomials.name
    np.testing.assert_allclose(mean, values[60:], atol=1e-10)
    np.testing.assert_allclose(fit.held_out, values[:60], atol=1e-10)
    np.testing.assert_allclose(fit.spread(FRESH), spread)
    assert 0 < spread.min() < spread.max() < 1e-6


@pytest.mark.parametrize("sign", [1, -1])
def test_a_power_law_is_exact_on_the_logarithmic_scale(sign):
    sample = np.exp(SAMPLE)
    values = sign * np.prod(sample ** [1.5, -0.5, 2.0], axis=1)
    runs = EdgeRuns(sample[:60], values[:60], np.array([sign * 5.0]))
    fit = fit_edge(LearningSetup(sample, None), runs)
    assert isinstance(fit.warp, Logarithm)
    np.testing.assert_allclose(fit.warp.inverse(fit(sample[60:])[0]), values[60:], rtol=1e-7)


def test_outliers_are_tamed_on_the_scale_of_the_thresholds():
    tamed = 3 * SAMPLE[:, 0] ** 3 + 0.2 * SAMPLE[:, 1]
    runs = EdgeRuns(INPUTS, 5 + 2 * np.sinh(tamed[:60]), thresholds=np.array([4.0, 6.0]))
    fit = fit_edge(LearningSetup(SAMPLE), runs)
    assert fit.warp == Tamed(centre=5.0, width=2.0)
    np.testing.assert_allclose(fit(FRESH)[0], tamed[60:], atol=1e-10)


def test_a_cheap_model_carries_what_the_inputs_cannot():
    cheap = np.sin(90 * SAMPLE[:, 1])
    values = 3 * cheap + SAMPLE[:, 0] - 1
    fit = fit_edge(LearningSetup(SAMPLE), EdgeRuns(INPUTS, values[:60], ZERO, cheap[:60]))
    np.testing.assert_allclose(fit(FRESH, cheap[60:])[0], values[60:], atol=1e-7)


def test_a_constant_response_is_predicted_as_it_is():
    fit = fit_edge(LearningSetup(SAMPLE), EdgeRuns(INPUTS, np.full(60, -2.0), ZERO))
    mean, spread = fit(FRESH)
    np.testing.assert_allclose(fit.warp.inverse(mean), -2.0)
    assert spread.min() > 0


@pytest.mark.parametrize("row", [0, 17, 58])
@pytest.mark.parametrize(
    ("emulator", "name"),
    [(None, "a plane"), ("auto", Polynomials.name), (NearestRun(), "your regressor")],
    ids=["plane", "polynomials", "regressor"],
)
def test_a_held_out_prediction_never_sees_its_own_row(emulator, name, row):
    values = np.cos(3 * INPUTS[:, 0]) + INPUTS[:, 1] ** 2 - 0.3
    first, second = (
        fit_edge(
            LearningSetup(SAMPLE, emulator), EdgeRuns(INPUTS, outputs, ZERO), is_thorough=False
        )
        for outputs in (values, values + 0.1 * (np.arange(60) == row))
    )
    assert first.learner == second.learner == name
    assert second.held_out[row] == pytest.approx(first.held_out[row], abs=1e-9)
    assert np.abs(second.held_out - first.held_out).max() > 1e-3


def test_a_process_holds_out_a_row_that_did_not_tune_it():
    """The row still moves the centre of the constant's wide prior, so the test allows a trace."""
    inputs, row = SAMPLE[:320], 1  # every other row tunes
    learners, values = LearningSetup(SAMPLE, offered=[LengthsProcess()]), smooth(inputs)
    first, second = (
        fit_edge(learners, EdgeRuns(inputs, outputs, ZERO))
        for outputs in (values, values + 0.1 * (np.arange(320) == row))
    )
    assert first.learner == second.learner == LengthsProcess.name
    assert second.held_out[row] == pytest.approx(first.held_out[row], abs=1e-6)
    assert np.abs(second.held_out - first.held_out).max() > 1e-3


def test_a_process_leaves_out_each_row_as_a_refit_would():
    inputs, target = INPUTS.T, smooth(INPUTS) - smooth(INPUTS).mean()
    lengths, (signal, linear, quadratic, noise) = np.array([1.0, 2.0, 3.0]), (2, 0.3, 0.1, 0.01)
    distances = (((INPUTS[:, None] - INPUTS) / lengths) ** 2).sum(axis=2)
    covariance = signal / (1 + distances / 2) + SLOPE_VARIANCE + noise * np.eye(60)
    covariance += (linear * INPUTS @ inputs + quadratic * (INPUTS**2 - 1) @ (inputs**2 - 1)) / 3
    posterior = Posterior(inputs, target, np.ones((1, 60)), LengthsProcess())
    left_out = posterior.left_out(np.log([*lengths, signal, linear, quadratic, noise]))
    for row in range(60):
        others = np.delete(np.arange(60), row)
        weights = np.linalg.solve(covariance[np.ix_(others, others)], target[others])
        assert left_out[row] == pytest.approx(
            target[row] - covariance[row, others] @ weights, abs=1e-7
        )


def test_the_local_error_is_least_at_a_run_and_bounded_far_away():
    runs, residuals = np.arange(20.0)[None], np.tile([2.0, -2.0], 10)
    error = LocalError(np.eye(1), runs, residuals, least=0.0)
    kept = edge.ERROR_AT_A_RUN
    variances = 4 * (kept + (1 - kept) * np.array([0, 1, edge.MOST_ERROR_GROWTH]))
    np.testing.assert_allclose(error(np.array([[7.0, 20.0, 1e4]])) ** 2, variances, rtol=2e-3)


def test_the_spread_at_a_run_never_sees_its_own_residual():
    runs, residuals = np.arange(20.0)[None], np.where(np.arange(20) == 9, 100.0, 2.0)
    spreads = LocalError(np.eye(1), runs, residuals, least=0.0).at_runs
    assert spreads[9] == pytest.approx(2.0, rel=1e-3)
    assert spreads[8] > 40
