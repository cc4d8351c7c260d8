"""A user's regressor gives the same estimate for the same seed, wherever it draws numbers."""

import pytest
from scipy import stats
from sklearn.model_selection import GridSearchCV, KFold, RepeatedKFold, ShuffleSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from support import assert_same

import mfuq_ot as mf


@pytest.mark.parametrize(
    "splitter",
    [KFold(2, shuffle=True), ShuffleSplit(1), RepeatedKFold(n_splits=2, n_repeats=1)],
    ids=lambda splitter: type(splitter).__name__,
)
def test_a_splitter_inside_a_pipeline_is_seeded_in_the_copies_only(splitter):
    ensemble = mf.Ensemble([lambda x: abs(x[0] + x[1]) * x[2]], [stats.norm(1)] * 3, costs=[1])
    search = GridSearchCV(KNeighborsRegressor(), {"n_neighbors": [1, 2, 3, 4]}, cv=splitter)
    options = {"budget": 32, "emulator": make_pipeline(search), "rng": 0}
    assert_same(*(mf.estimate_mean(ensemble, **options) for _ in range(2)))
    assert splitter.random_state is None
