"""The simulator benchmark's arithmetic, cache and command. No simulator runs."""

import importlib
import json
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

BENCHMARKS = Path(__file__).parent.parent / "examples" / "benchmarks"
pytest.importorskip("fcntl", reason="the results' folder locks its files")
with mock.patch.object(sys, "path", [str(BENCHMARKS), *sys.path]):
    command = importlib.import_module("simulators")
    from host_benchmark.problem import Problem, uniform_box
    from simulator_benchmark import cache, catalogue, methods, references, scores, studies
    from simulator_benchmark.report_statistics import of_sample

TRUTH = np.array([10.0, 2.0, 7.0, 10.0, 13.0])  # the deviation is 2


def result(error=0.0, low=-1.0, high=1.0, trusted=True):
    """A study whose figures lie these numbers of deviations from the truth."""
    distances = {"value": error, "low": low, "high": high}
    figures = {key: (TRUTH + 2 * np.array(length)).tolist() for key, length in distances.items()}
    return figures | {"trusted": trusted}


def repeats(*results):
    return scores.Repeats.from_results(results, TRUTH)


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (-0.25, 0.5, 0.75),
        (0.101, 0.201, 0.1 + 40 * 0.1),
        (-0.201, -0.101, 0.1 + 40 * 0.1),
        (0.0, 0.0, 0.004),
        (0.0008, 0.0009, 0.004),
        (-np.inf, 0.5, 10.5),
        (-1e6, 0.5, 10.5),
        (np.nan, np.nan, 20.0),
    ],
)
def test_the_interval_score(low, high, expected):
    assert repeats(result(low=low, high=high)).interval_scores == pytest.approx(expected)


def test_the_score_averages_over_seeds_before_it_takes_logarithms():
    uneven = repeats(result(low=0, high=1), result(low=0, high=7))
    assert scores.score([uneven, repeats(result(low=0, high=1))]) == pytest.approx(2)


def test_a_failed_study_counts_against_the_score():
    failed = repeats({"error": "It broke."})
    assert scores.score([failed]) == pytest.approx(2 * scores.CEILING)
    assert failed.error == pytest.approx(scores.CEILING)
    assert not failed.trusted.any()
    assert not failed.is_finite.any()


def test_the_lead_is_over_the_best_baseline_of_each_statistic_and_ties_below_the_floor():
    ours = repeats(result([0.1, 0.1, 0.1, 1e-9, 1e-9]))
    first = repeats(result([0.2, 0.9, 0.05, 1e-4, 0.003]))
    second = repeats(result([0.9, -0.3, 0.9, 0.9, 0.9]))
    assert scores.leads(ours, [first, second]) == pytest.approx([4, 9, 0.25, 1, 9])


def test_the_error_is_a_root_mean_square_and_the_half_width_a_median():
    three = repeats(result(1, 0, 1), result(-1, 0, 3), result(5, 0, np.inf))
    assert three.error == pytest.approx(3)
    assert three.half_width == pytest.approx(1.5)


def test_only_trusted_studies_count_towards_the_trusted_coverage():
    untrusted = result(low=0.5, trusted=False)
    cases = [repeats(result(), untrusted), repeats(result(low=[0.5, 0.0009, -1, -1, -1]))]
    assert scores.trusted_coverage(cases) == 0.9
    assert np.isnan(scores.trusted_coverage([repeats(untrusted)]))


def test_a_comparison_pairs_the_seeds():
    def with_widths(*widths):
        return [repeats(*(result(low=0, high=width) for width in widths))]

    halved = scores.log_score_difference(with_widths(1, 2, 4), with_widths(2, 4, 8))
    assert halved == pytest.approx((-np.log(2), 0))
    mixed = scores.log_score_difference(with_widths(1, 4), with_widths(1, 1))
    assert mixed == pytest.approx((np.log(2.5), np.log(2)))


def test_a_perfect_control_variate_lends_the_reference_all_its_points():
    control = np.random.default_rng(0).normal(size=(8, 64))
    values, errors = references.controlled_statistics(control[:, :4] + 3, control)
    assert values == pytest.approx(of_sample(control + 3))
    assert errors[0] == pytest.approx(control.mean(axis=1).std(ddof=1) / 8**0.5)


@pytest.mark.parametrize("name", catalogue.NAMES)
def test_every_problem_has_a_reference(name, tmp_path):
    reference = references.stored(name)
    assert reference.values.shape == reference.errors.shape == (5,)
    assert reference.errors[0] < 0.005 * reference.deviation
    assert len(reference.correlations) == len(catalogue.load(name, tmp_path).costs) - 1


def test_the_textbook_is_exact_on_a_straight_line_and_keeps_to_the_budget():
    functions = [lambda x: 3 - 2 * x[:, 0], lambda x: x[:, 0]]
    problem = Problem(functions, [1, 0.05], uniform_box([0], [1]), integrate=None)
    estimate = methods.textbook(problem, 16, seed=1)
    assert estimate["runs"] == [9, 128]
    assert estimate["value"] == pytest.approx(methods.sobol(problem, 128, seed=1)["value"])


def test_the_baselines_run_on_the_rows_of_propagate():
    seen = []

    def model(x):
        seen.extend(x[:, 0])
        return x[:, 0]

    problem = Problem([model], [1], uniform_box([0], [1]), integrate=None)
    methods.propagate(problem, 32, seed=3)
    methods.sobol(problem, 32, seed=3)
    assert len(seen) == 64
    assert sorted(seen[:32]) == sorted(seen[32:])


def test_the_cache_runs_each_row_once_and_keeps_every_digit(tmp_path):
    x, rows_run = np.random.default_rng(0).random((cache.BATCH + 10, 2)), []

    def model(rows):
        rows_run.extend(rows.tolist())
        return rows[:, 0] / rows[:, 1]

    for order in [[3, 1, 3], [], np.arange(len(x))[::-1], [5, 1]]:
        outputs = cache.CachedModel(model, tmp_path / "new" / "0.sqlite")(x[order])
        assert np.array_equal(outputs, x[order, 0] / x[order, 1])
    assert sorted(rows_run) == sorted(x.tolist())


def test_the_cache_keeps_nan_and_the_batches_before_a_failure(tmp_path):
    x, path = np.arange(cache.BATCH + 1.0)[:, None], tmp_path / "0.sqlite"
    model = mock.Mock(side_effect=[np.full(cache.BATCH, np.nan), RuntimeError, [np.inf]])
    with pytest.raises(RuntimeError):
        cache.CachedModel(model, path)(x)
    outputs = cache.CachedModel(model, path)(x)
    assert np.array_equal(outputs, [np.nan] * cache.BATCH + [np.inf], equal_nan=True)


@pytest.fixture
def run(tmp_path, capsys):
    def run_command(*arguments):
        narrow = "--workers 1 --problems jump --budgets 16 --seeds 2 --methods propagate sobol"
        command.main(["--folder", str(tmp_path), *narrow.split(), *arguments])
        return capsys.readouterr().out

    return run_command


def test_the_command_resumes_and_shares_the_baselines_between_labels(run, monkeypatch):
    ours = mock.Mock(return_value=result() | {"runs": [9, 128]})
    baseline = mock.Mock(wraps=methods.sobol)
    monkeypatch.setitem(methods.METHODS, "propagate", ours)
    monkeypatch.setitem(methods.METHODS, "sobol", baseline)
    run("--label", "before")
    run("--label", "before", "--seeds", "3")
    assert (ours.call_count, baseline.call_count) == (3, 3)
    printed = run("--label", "after", "--against", "before")
    assert (ours.call_count, baseline.call_count) == (5, 3)
    assert "seeds: 2)" in printed
    assert "+0.000 ± 0.000" in printed


def test_the_command_lists_a_failure_and_tries_it_again(run, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setitem(methods.METHODS, "propagate", mock.Mock(side_effect=ValueError("It broke.")))
        assert "| 7000, 7001 | ValueError: It broke. |" in run("--label", "today")
    assert "Failed" not in run("--label", "today", "--seeds", "1")
    stored = json.loads((tmp_path / "labels/today/jump/16/7000.json").read_text())
    assert np.all(np.less_equal(stored["low"], stored["high"]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--problems set-aside", "--open-set-aside"),
        ("--problems jump contact --report-only", "--open-set-aside"),
        ("--against missing", "no label 'missing'"),
        ("--label old", "results of other code"),
        ("--label a/b", "letters, digits"),
        ("--seeds 0", "at least 1"),
    ],
)
def test_the_command_refuses(arguments, message, run, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(studies, "run", mock.Mock(side_effect=AssertionError))
    studies.Archive(tmp_path, "old").claim("another fingerprint")
    with pytest.raises(SystemExit):
        run(*arguments.split())
    assert message in capsys.readouterr().err
