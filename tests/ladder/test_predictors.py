import numpy as np
from scipy import special

from mfuq_ot.emulators.candidates import Candidate, Scale, TrainingSet
from mfuq_ot.emulators.chain import Chain, Stack
from mfuq_ot.emulators.reduced_basis import ReducedBasis
from mfuq_ot.ladder.make_telescope import limits_of
from mfuq_ot.ladder.predictors import Predictors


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


def test_every_fine_fit_at_once_is_each_by_itself():
    def exploding(fold):
        return lambda inputs: inputs[0] + fold * np.maximum(inputs[0] - 3, 0) ** fold

    target = np.linspace(-9, 9, 8)
    scale = Scale(
        TrainingSet(target[:, None], target, np.zeros((0, 8)), np.arange(8), 8), logarithmic=False
    )
    trends = [exploding(fold) for fold in range(8)]
    candidate = Candidate("exploding", (), scale, np.zeros((8, 1)), trends=trends)
    chain = Chain((Stack([candidate], np.ones((8, 1))),))
    extremes = np.array([[-1.0], [1.0]])
    predictors = Predictors((), ReducedBasis(np.zeros(1)), (chain,), (), extremes)
    inputs = np.array([[0.5], [3.5], [4.5], [-7.0]])

    each = np.array([predictors.components(0, inputs, fine_fold=fold) for fold in range(8)])
    assert each[7, 2, 0] < chain.emulate(7, inputs)[0][2]  # tamed
    np.testing.assert_array_equal(predictors.by_every_fine_fit(inputs), each)


def test_a_lone_row_is_cut_off_and_a_heavy_tail_is_not():
    scores = special.ndtri((np.arange(2**16) + 0.5) / 2**16)
    components = np.column_stack([np.exp(1.5 * scores), np.append(np.tanh(scores[1:]), 50)])
    seen = components[256::512]
    highest = limits_of(components, np.array([seen.min(axis=0), seen.max(axis=0)]))[1]
    assert highest[0] > components[:, 0].max()
    assert 1 < highest[1] < 10
