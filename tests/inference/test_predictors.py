import numpy as np
from scipy import special

from mfuq_ot.emulators.reduced_basis import ReducedBasis
from mfuq_ot.inference.ladder.make_telescope import limits_of
from mfuq_ot.inference.ladder.predictors import Predictors


class Exploding:
    """Every fold predicts the first input, but the first fold explodes beyond 3."""

    def emulate(self, fold, inputs, first_fold=None):
        return [np.where((inputs[:, 0] > 3) & (fold == 0), 1e4, inputs[:, 0])]

    def predict(self, fold, inputs, cheaper):
        return self.emulate(fold, inputs)


def test_one_folds_explosion_is_tamed_and_a_shared_tail_is_kept():
    extremes = np.array([[-1.0], [1.0]])
    predictors = Predictors((), ReducedBasis(np.zeros(1)), (Exploding(),), (), extremes)
    inputs, fold = np.array([[0.5], [4.0], [4.0], [-50.0]]), np.array([0, 0, 1, 0])
    np.testing.assert_array_equal(
        predictors.cross_predict(fold, inputs, [])[1].ravel(), [0.5, 8, 4, -50]
    )
    np.testing.assert_array_equal(predictors.components(0, inputs).ravel(), [0.5, 8, 8, -50])


def test_a_lone_row_is_cut_off_and_a_heavy_tail_is_not():
    scores = special.ndtri((np.arange(2**16) + 0.5) / 2**16)
    components = np.column_stack([np.exp(1.5 * scores), np.append(np.tanh(scores[1:]), 50)])
    seen = components[256::512]
    highest = limits_of(components, np.array([seen.min(axis=0), seen.max(axis=0)]))[1]
    assert highest[0] > components[:, 0].max()
    assert 1 < highest[1] < 10
