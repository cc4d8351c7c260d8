import numpy as np
import openturns as ot
import pytest
from scipy import stats

from mfuq_ot.models.distributions import make_sampler
from mfuq_ot.sampling.designs import Design, pick_freeze, take_rows
from mfuq_ot.sampling.stages import draw_batch

SINGLES = [[0], [1], [2]]
FIRST, SECOND = (pick_freeze(3, SINGLES, second_order=flag) for flag in (False, True))
SAMPLER = make_sampler([stats.norm()] * 3)


@pytest.mark.parametrize("second_order", [False, True])
@pytest.mark.parametrize("dimension", [2, 3, 5])
def test_pick_freeze_is_the_layout_of_openturns(dimension, second_order):
    ot.RandomGenerator.SetSeed(0)
    theirs = np.array(ot.SobolIndicesExperiment(ot.Normal(dimension), 4, second_order).generate())
    design = pick_freeze(dimension, [[i] for i in range(dimension)], second_order=second_order)
    ours = design.points_from(theirs[:8].reshape(2, 4, dimension))
    np.testing.assert_array_equal(ours.reshape(-1, dimension), theirs)


def test_a_pick_freeze_row_holds_two_plain_rows():
    points = draw_batch(SAMPLER, FIRST, (0,), 7)
    plain = take_rows(points, FIRST, FIRST.rows_for(Design()))
    np.testing.assert_array_equal(plain, points[:14])
    assert len(np.unique(plain)) == plain.size == len(np.unique(points))


def test_a_second_order_row_holds_a_first_order_one_and_not_the_reverse():
    wide, narrow = (draw_batch(SAMPLER, design, (0,), 7) for design in (SECOND, FIRST))
    np.testing.assert_array_equal(take_rows(wide, SECOND, SECOND.rows_for(FIRST)), narrow)
    grouped = pick_freeze(3, [[0, 1], [2]], second_order=False)
    assert FIRST.rows_for(SECOND) == Design().rows_for(FIRST) == FIRST.rows_for(grouped) == []


def test_a_batch_follows_from_its_seed_and_one_more_row_leaves_the_others():
    points = draw_batch(SAMPLER, Design(), (0, 1), 100)
    np.testing.assert_array_equal(draw_batch(SAMPLER, Design(), (0, 1), 101)[:100], points)
    assert not np.intersect1d(points, draw_batch(SAMPLER, Design(), (0, 2), 100)).size
