"""The estimate of a rare event against the Horvitz-Thompson formula, and with a wrong guide."""

import io
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from fixed_ladders import as_estimate
from scipy import special
from support import assert_covers, ensemble_of

import mfuq_ot as mf
from mfuq_ot.rare.estimate import GuidedEstimate, WeightedRuns
from mfuq_ot.rare.mixture import Mixture
from mfuq_ot.rare.planning.choosing import choose, controls_of
from mfuq_ot.rare.weighted import totals_of

MIXTURE = Mixture(2, 2.0, np.array([[3.0, 0.0]]), np.ones(1), np.ones(1))
TRUTH = special.ndtr(-3.0)


def one_stage(rng, rows, size=2048):
    """The event is ``x_0 > 3``. The guide is sure of a plane that is tilted and too far out."""
    x, log_weights = MIXTURE.draw(size, rng)
    weights, margins = np.exp(log_weights), (x[:, :1] + 0.15 * x[:, 1:] - 3.2) / 0.2
    controls = controls_of(margins)
    known = totals_of(weights[:, None] * controls, np.ones(size), x)
    chosen, weighting = choose(weights, margins, controls, known, rows, 0.03, rng)
    runs = WeightedRuns(weighting, 1.0 * (x[chosen, :1] > 3), x[chosen])
    return runs, weights, controls[:, 0], chosen


def estimate_of(stages):
    seen = sum(stage.indicators.sum(axis=0) for stage in stages)
    return GuidedEstimate(stages, 32, np.array([3.0]), seen, np.zeros(1))


def by_hand(runs, weights, controls, chosen):
    """A stage's estimate, its variance, and its largest term."""
    chances, of_pool = runs.weighting.chances, weights * controls
    terms = weights[chosen] / chances * (runs.indicators[:, 0] - controls[chosen])
    variance = len(of_pool) * of_pool.var() + (1 - chances) @ (terms - terms.mean()) ** 2
    return of_pool.sum() + terms.sum(), variance, np.abs(terms).max()


@pytest.mark.parametrize("sizes", [[80], [40, 120]])
def test_it_is_the_textbook_difference_estimator(sizes):
    rng = np.random.default_rng(0)
    stages = [one_stage(rng, rows) for rows in sizes]
    values, variances, largest = np.transpose([by_hand(*stage) for stage in stages])
    shares = np.square(sizes) / np.square(sizes).sum()
    floor = (1.5 * max(shares @ values, np.max(shares * largest)) / sum(sizes)) ** 2
    estimate = estimate_of([runs for runs, *_ in stages])
    assert estimate.value == pytest.approx(shares @ values, rel=1e-12)
    assert estimate.variance == pytest.approx(shares**2 @ variances + floor, rel=1e-10)


def test_a_wrong_guide_causes_no_bias_and_the_intervals_cover():
    """The guide alone is 40% too low."""
    stages = (one_stage(np.random.default_rng(seed), 100)[0] for seed in range(1500))
    figures = (estimate_of([stage]).figure(np.array([False])) for stage in stages)
    assert_covers(list(map(as_estimate, figures)), TRUTH)


def test_a_studys_result_follows_from_the_weights_in_its_store(tmp_path):
    def response(x):
        return x[:, 0] + 0.3 * np.sin(25 * x[:, 1])

    options = {"threshold": 3.0, "budget": 90, "rng": 0, "store": tmp_path / "runs"}
    study = mf.Study(ensemble_of([response], [1], 2), "probability", **options)
    result = study.run()
    with closing(sqlite3.connect(tmp_path / "runs")) as store:
        *_, (_, blob) = store.execute("SELECT * FROM guides ORDER BY 1")
    guide = np.load(io.BytesIO(blob))
    outputs = study.fine_runs().outputs[0][-len(guide["weights"]) :].ravel()
    correction = guide["weights"] @ ((outputs > 3) - guide["controls"][:, 0])
    assert abs(correction) > 1e-3 * result.value
    assert result.value == pytest.approx(guide["value"] + correction, rel=1e-12)


@pytest.mark.parametrize("rounds", [2, 3])
def test_an_event_keeps_a_round_for_its_weighted_runs(rounds):
    ensemble = ensemble_of([lambda x: x[:, 0] + 0.1 * np.sin(3 * x[:, 1])], [1], 2)
    event = mf.Event(0, ">", 3.5) | mf.Event(0, "<", -3.5)
    result = mf.estimate_probability(ensemble, event, budget=150, rounds=rounds, rng=0)
    assert [gain.part for gain in result.gains] == ["guided runs"]
    assert result.evaluations[0] == 150
    assert result.value == pytest.approx(2 * special.ndtr(-3.5), rel=0.35)


@pytest.mark.parametrize("shift", [0.0, 1e3], ids=["mean of zero", "large mean"])
def test_the_tolerance_of_an_event_that_cannot_be_guided_is_the_events_own(shift):
    """The output's mean would never meet this tolerance in one case, and at once in the other."""
    ensemble = ensemble_of([lambda x: shift + x[:, 0] + np.sin(40 * x[:, 1])], [1], 2)
    options = {"relative_tolerance": 0.02, "max_evaluations": {0: 32}, "rng": 0}
    with pytest.warns(mf.MfuqWarning, match="tolerance cannot be met with the fine runs"):
        result = mf.estimate_probability(ensemble, mf.Event(0, ">", shift + 1), **options)
    assert result.stop_reason == "max_evaluations"
    assert result.standard_error > 0.02 * result.value
