"""A store never mixes two models, and asks for few runs to be sure of it."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
import released
from scipy import stats
from support import Counted, assert_near, assert_same, ensemble_of, noisy, straight, wavy

import mfuq_ot as mf


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


@pytest.fixture
def estimate(path):
    def mean(fine, cheap=straight, budget=60, **options):
        ensemble = ensemble_of([fine, cheap], [1, 0.01])
        return mf.estimate_mean(ensemble, budget=budget, rng=0, store=path, **options)

    return mean


def reading(file):
    """A model whose code cannot show what it returns."""
    return Counted(lambda x: wavy(x) + float(Path(file).read_text()))


def test_a_model_that_reads_a_file_is_checked_by_three_uncharged_runs(estimate, path, tmp_path):
    file = tmp_path / "shift"
    file.write_text("0")
    first, again = estimate(reading(file)), reading(file)
    assert_same(first, estimate(again))
    assert len(again.points) == len(np.unique(again.points)) == 3
    file.write_text("0.001")
    before = path.read_bytes()
    with pytest.raises(mf.StoreError, match="has changed.*To keep its runs") as caught:
        estimate(reading(file))
    assert path.read_bytes() == before
    runs = caught.value.runs
    assert len(runs) == first.evaluations[0]
    np.testing.assert_allclose(runs.outputs[0][:, 0], wavy(runs.inputs))


def test_a_harmless_edit_is_let_in_with_a_note_that_a_version_ends(estimate):
    def rewritten(x):
        return 0.2 * np.sin(3 * x[:, 0]) + x[:, 0] + 2

    first, second = estimate(wavy), estimate(rewritten)
    assert_same(first, second)
    assert any("would go unseen" in note for note in second.notes)
    assert estimate(mf.Model(rewritten, vectorized=True, version=1)).notes == first.notes


def test_a_version_decides_in_place_of_the_code(estimate):
    def versioned(function, version):
        return mf.Model(function, vectorized=True, version=version)

    first, other = estimate(versioned(wavy, "a")), Counted(lambda x: wavy(x) + 1)
    assert_same(first, estimate(versioned(other, "a")))
    assert not other.points
    with pytest.raises(mf.StoreError, match="its version is 'b'.*version='a'"):
        estimate(versioned(wavy, "b"))
    with pytest.raises(mf.InputTypeError, match="version is"):
        versioned(wavy, [1])


def test_the_version_that_a_refusal_names_keeps_the_runs(estimate):
    def unavailable(x):
        raise OSError("no licence")

    first = estimate(wavy)
    with pytest.raises(mf.StoreError, match="no licence") as caught:
        estimate(unavailable)
    mark = str(caught.value).split("version='")[1].split("'")[0]
    assert_same(first, estimate(mf.Model(unavailable, vectorized=True, version=mark)))


@pytest.mark.parametrize("on_failure", ["raise", "drop"])
@pytest.mark.parametrize(
    "broken",
    [lambda x: x[:, 5], lambda x: np.nan * x, lambda x: np.column_stack([wavy(x), wavy(x)])],
    ids=["crash", "nan", "more outputs"],
)
def test_a_failed_repeat_is_never_taken_for_sameness(estimate, broken, on_failure):
    estimate(wavy)
    with pytest.raises(mf.StoreError, match="cannot be shown to be the same"):
        estimate(broken, on_failure=on_failure)


def test_repeats_run_on_the_executor(estimate):
    def on_nodes(shift):
        def model(x):
            assert threading.current_thread().name.startswith("node")
            return wavy(x) + shift

        return model

    with ThreadPoolExecutor(2, thread_name_prefix="node") as pool:
        first = estimate(on_nodes(0), executor=pool)
        assert_same(first, estimate(on_nodes(0.0), executor=pool))
        with pytest.raises(mf.StoreError, match="where the store has"):
            estimate(on_nodes(0.01), executor=pool)


@pytest.mark.parametrize(
    ("change", "refused"),
    [([0, 1e-12, 0], 1), ([0, 0, 0.01], 2), ([1e5, 0, 0], 0), ([1.0, 1e-18, 0], None)],
    ids=["small output", "small spread", "large output", "rounding"],
)
def test_each_output_is_compared_on_its_own_scale(estimate, change, refused):
    def three(function, shift=(0, 0, 0)):
        return lambda x: function(x)[:, None] * [2e8, 1e-9, 1] + [0, 0, 1e7] + shift

    first = estimate(three(wavy), three(straight))
    if refused is None:
        assert_same(first, estimate(three(wavy, change), three(straight)))
    else:
        with pytest.raises(mf.StoreError, match=f"for output {refused}"):
            estimate(three(wavy, change), three(straight))


def test_a_noisy_model_is_repeated_with_its_stored_noise(estimate):
    first = estimate(noisy(wavy, 0.3))
    assert_same(first, estimate(noisy(lambda x: 0 + wavy(x), 0.3)))
    with pytest.raises(mf.StoreError, match="has changed"):
        estimate(noisy(wavy, 0.31))


@pytest.mark.parametrize(
    "make",
    [
        lambda a: ot.SymbolicFunction(["x"], [f"x + {a} * x^2"]),
        lambda a: ot.ParametricFunction(ot.SymbolicFunction(["x", "a"], ["x + a * x^2"]), [1], [a]),
        lambda a: ot.PythonFunction(1, 1, lambda x: [x[0] + a * x[0] ** 2]),
    ],
    ids=["symbolic", "parametric", "python"],
)
def test_a_changed_openturns_function_is_refused(estimate, make):
    assert_same(estimate(mf.Model(make(0.3))), estimate(mf.Model(make(0.3))))
    with pytest.raises(mf.StoreError, match="has changed"):
        estimate(mf.Model(make(0.3001)))


def test_a_model_that_is_changed_between_steps_is_noticed(path):
    settings = {"shift": 0.0}
    ensemble = ensemble_of([lambda x: wavy(x) + settings["shift"], straight], [1, 0.01])
    study = mf.Study(ensemble, budget=300, rng=0, store=path)
    study.step()
    settings["shift"] = 1.0
    with pytest.raises(mf.StoreError, match="has changed"):
        study.run()
    settings["shift"] = 0.0
    assert_near(study.run(), 2, max_error=0.001)


def test_other_inputs_of_a_reduced_fine_model_are_refused(path):
    def mean(inputs):
        fine = mf.Model(wavy, vectorized=True, inputs=inputs, version=1)
        return mf.estimate_mean(ensemble_of([fine], [1], 2), budget=30, rng=0, store=path)

    mean([0])
    with pytest.raises(mf.StoreError, match=r"takes the inputs \[1\]"):
        mean([1])


def test_other_given_runs_are_refused(estimate):
    x = np.random.default_rng(0).normal(size=(30, 1))
    estimate(wavy, fine_runs=mf.Runs(x, wavy(x)), budget=5)
    with pytest.raises(mf.StoreError, match="earlier runs.*To keep its runs"):
        estimate(wavy, fine_runs=mf.Runs(x, wavy(x) + 1), budget=5)


@pytest.mark.pinned
@pytest.mark.parametrize(
    ("fine", "law", "seed", "reason"),
    [
        (lambda x: wavy(x) + 0.01, stats.norm([0.0]), 0, "another fine model"),
        (wavy, stats.norm([0.001]), 0, "another distribution"),
        (wavy, stats.norm([0.0]), 1, "another rng"),
    ],
    ids=["model", "distribution", "rng"],
)
def test_a_refused_store_of_format_1_stays_in_format_1(path, fine, law, seed, reason):
    shutil.copy(released.DATA / "store-v1.sqlite", path)
    ensemble = mf.Ensemble([fine, straight], law, costs=[1, 0.01])
    with pytest.raises(mf.StoreError, match=reason) as caught:
        mf.estimate_mean(ensemble, budget=200, rng=seed, store=path)
    assert path.read_bytes() == (released.DATA / "store-v1.sqlite").read_bytes()
    saved = mf.Result.load(released.DATA / "result-v1.json")
    assert len(caught.value.runs) == saved.evaluations[0]
