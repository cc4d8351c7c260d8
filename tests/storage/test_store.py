import contextlib
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import (
    Counted,
    assert_near,
    assert_same,
    curve,
    ensemble_of,
    mass,
    pair,
    straight,
    wavy,
)

import mfuq_ot as mf
from mfuq_ot import problems

DATA = Path(__file__).parents[1] / "data"


def counted_pair():
    models = [Counted(wavy), Counted(straight)]
    return models, ensemble_of([mf.Model(models[0]), models[1]], [1, 0.01])


def test_the_same_call_runs_nothing_and_a_larger_target_extends(tmp_path):
    options = {"rng": 0, "store": tmp_path / "study.db"}
    first = mf.estimate_mean(counted_pair()[1], budget=100, **options)
    assert_same(first, mf.estimate_mean(pair(), budget=100, rng=0))
    models, ensemble = counted_pair()
    assert_same(first, mf.estimate_mean(ensemble, budget=100, **options))
    assert_same(first, mf.estimate_mean(ensemble, budget=100, store=options["store"]))
    assert not models[0].points + models[1].points
    more = mf.estimate_mean(ensemble, budget=400, **options)
    assert (more.evaluations - first.evaluations).tolist() == [
        len(model.points) for model in models
    ]
    assert more.cost == pytest.approx(400, rel=1e-3)
    tight = mf.estimate_mean(ensemble, tolerance=0.005, **options)
    assert tight.standard_error <= 0.005
    assert_near(tight, 2, max_error=0.003)
    assert os.listdir(tmp_path) == ["study.db"]


@pytest.mark.parametrize(
    ("statistic", "ensemble", "options"),
    [
        ("sobol", problems.ishigami().ensemble, {}),
        ("probability", pair(), {"threshold": 4}),
        ("variance", problems.monomials(noise=0.1).ensemble, {}),
        ("mean", ensemble_of([curve(9), curve(9, 0.1)], [1, 0.01], 2, inner_product=mass(9)), {}),
        ("mean", pair(), {"covariance": [[1.04, 1.007], [1.007, 1]]}),
        (
            "mean",
            pair(),
            {"pilot": mf.Runs(stats.norm.ppf(np.arange(1, 40) / 40), 2 + np.arange(39) / 10)},
        ),
    ],
    ids=["sobol", "probability", "noisy", "field", "known covariance", "given runs"],
)
def test_every_kind_of_study_resumes_after_each_stage(tmp_path, statistic, ensemble, options):
    options = options | {"budget": 200, "rng": 0}
    while mf.Study(ensemble, statistic, store=tmp_path / "s", **options).step():
        pass
    resumed = mf.Study(ensemble, statistic, store=tmp_path / "s", **options).run()
    assert resumed.to_json() == mf.Study(ensemble, statistic, **options).run().to_json()
    assert (
        mf.Study(ensemble, statistic, store=tmp_path / "s", **options | {"budget": 300}).run().cost
        > 200
    )


def test_a_store_of_another_study_is_refused_untouched(tmp_path):
    path = tmp_path / "study.db"
    mf.estimate_mean(pair(), budget=50, rng=0, store=path)
    before, models = path.read_bytes(), pair().models
    others = {
        "distribution": (
            mf.estimate_mean,
            mf.Ensemble(models, stats.norm(0, 1.001), costs=[1, 0.01]),
            0,
        ),
        "model 0 has changed": (
            mf.estimate_mean,
            ensemble_of([lambda x: wavy(x) + 1e-3, straight], [1, 0.01]),
            0,
        ),
        "rng": (mf.estimate_mean, pair(), 1),
    }
    for message, (estimate, ensemble, seed) in others.items():
        with pytest.raises(mf.StoreError, match=message):
            estimate(ensemble, budget=80, rng=seed, store=path)
    assert path.read_bytes() == before


def test_a_changed_parameter_is_noticed_and_a_mended_model_is_let_in(tmp_path):
    def with_mesh(cells, broken=False):
        def fine(x):
            return np.nan if broken and x[0] == tenth_input else x[0] + 1 / cells

        return mf.Ensemble([fine], stats.norm(), costs=[1])

    # It breaks at a later run, so that the store has some by which to know it.
    (sound := mf.Study(with_mesh(32), budget=100, rng=0)).run()
    tenth_input = sound.fine_runs().inputs[9, 0]
    options = {"budget": 100, "rng": 0, "store": tmp_path / "s"}
    with pytest.raises(mf.ModelError):
        mf.estimate_mean(with_mesh(32, broken=True), **options)
    with pytest.raises(mf.StoreError, match="has changed"):
        mf.estimate_mean(with_mesh(64), **options)
    assert_same(mf.estimate_mean(with_mesh(32), **options), sound.result())


def test_newer_foreign_and_busy_files_are_refused_untouched(tmp_path):
    paths = {
        name: tmp_path / name for name in ("newer format", "no mfuq_ot store", "damaged", "in use")
    }
    for name in ("newer format", "in use"):
        mf.estimate_mean(pair(), budget=30, rng=0, store=paths[name])
    for name, statement in (
        ("newer format", "PRAGMA user_version = 3"),
        ("no mfuq_ot store", "CREATE TABLE t (x)"),
    ):
        with contextlib.closing(sqlite3.connect(paths[name])) as database:
            database.execute(statement)
    paths["damaged"].write_text("notes\n" * 100)
    hold = (
        "import sqlite3, sys; d = sqlite3.connect(sys.argv[1]); "
        "d.execute('BEGIN EXCLUSIVE'); print(flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", hold, paths["in use"]], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        holder.stdout.readline()
        for message, path in paths.items():
            before = path.read_bytes()
            with pytest.raises(mf.StoreError, match=message):
                mf.estimate_mean(pair(), budget=60, rng=0, store=path)
            assert path.read_bytes() == before
        holder.communicate(b"\n")
    with (
        mf.Study(pair(), budget=60, store=paths["in use"]),
        pytest.raises(mf.StoreError, match="in use"),
    ):
        mf.estimate_mean(pair(), budget=60, store=paths["in use"])
    with pytest.raises(mf.StoreError, match="folder"):
        mf.estimate_mean(pair(), budget=60, store=tmp_path / "nowhere" / "s")


def test_names_stay_text_and_nothing_is_pickled(tmp_path):
    name = "x'); DROP TABLE runs; --"
    ensemble = ensemble_of([mf.Model(wavy, name=name), straight], [1, 0.01])
    assert_same(
        *(mf.estimate_mean(ensemble, budget=50, rng=0, store=tmp_path / "s") for _ in range(2))
    )
    with contextlib.closing(sqlite3.connect(tmp_path / "s")) as database:
        blobs = database.execute(
            "SELECT outputs FROM runs UNION SELECT points FROM inputs"
        ).fetchall()
    assert {blob[:6] for (blob,) in blobs} == {b"\x93NUMPY"}
    assert not any(b"'|O'" in blob[:128] for (blob,) in blobs)


SCRIPT = """
import os, resource, signal, sys, time
import numpy as np
import mfuq_ot as mf

class Uniform:
    def rvs(self, size, random_state):
        return random_state.random(size)

log = os.open(sys.argv[1] + ".log", os.O_WRONLY | os.O_APPEND | os.O_CREAT)

def fine(x):
    os.write(log, repr(x[0]).encode() + b"\\n")
    time.sleep(0.002)
    return np.sin(9 * x[0]) + 3 * x[0]

cheap = mf.Model(lambda x: x[:, 0], vectorized=True)
ensemble = mf.Ensemble([fine, cheap], Uniform(), costs=[1, 1e-5])
if sys.argv[2:]:
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
signal.signal(signal.SIGINT, signal.default_int_handler)
print(flush=True)
print(mf.estimate_mean(ensemble, budget=600, rng=0, store=sys.argv[1]).to_json(), flush=True)
sys.stdin.read()  # a signal finds it alive, however late it comes
"""


def start(path, *more):
    command = [sys.executable, "-c", SCRIPT, path, *more]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    process = subprocess.Popen(command, text=True, **pipes)
    process.stdout.readline()
    return process


def finish(path):
    output, errors = start(path).communicate()
    assert output, errors
    return mf.Result.from_json(output), len(Path(f"{path}.log").read_text().split())


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return finish(tmp_path_factory.mktemp("whole") / "s")


@pytest.mark.parametrize(
    ("stop", "times"), [(signal.SIGKILL, 12), (signal.SIGINT, 4)], ids=["kill", "ctrl-c"]
)
def test_a_study_stopped_at_random_moments_ends_the_same(tmp_path, unbroken, stop, times):
    """The waits only scatter the moments. Any moment must do, even one after the end."""
    for wait in np.random.default_rng(0).uniform(0, 0.12, times):
        process = start(tmp_path / "s")
        time.sleep(wait)
        process.send_signal(stop)
        process.communicate()
        assert process.returncode == -stop
    result, runs = finish(tmp_path / "s")
    assert_same(result, unbroken[0])
    assert unbroken[1] == result.evaluations[0] <= runs <= unbroken[1] + times


def test_a_full_disk_gives_a_clear_error_and_a_store_that_opens(tmp_path, unbroken):
    errors = start(tmp_path / "s", "90000").communicate()[1]
    assert "StoreError" in errors
    assert "the disk may be full" in errors
    result, runs = finish(tmp_path / "s")
    assert_same(result, unbroken[0])
    assert runs <= unbroken[1] + 1


@pytest.mark.pinned
def test_files_of_format_version_1_keep_opening(tmp_path):
    """The store is of a finished study, and the JSON is that study's result."""
    path = shutil.copy(DATA / "store-v1.sqlite", tmp_path)
    saved = mf.Result.load(DATA / "result-v1.json")
    ensemble = ensemble_of([mf.Model(wavy), straight], [1, 0.01])
    result = mf.estimate_mean(ensemble, budget=100, rng=0, store=path)
    np.testing.assert_array_equal(result.evaluations, saved.evaluations)
    np.testing.assert_allclose(result.value, saved.value, rtol=1e-9)
    np.testing.assert_allclose(result.standard_error, saved.standard_error, rtol=1e-6)
    assert_near(mf.estimate_mean(ensemble, budget=200, rng=0, store=path), 2, max_error=0.05)


def test_ctrl_c_says_that_the_store_resumes(tmp_path):
    def model(x):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        mf.estimate_mean(ensemble_of([model], [1]), budget=50, store=tmp_path / "study.db")
    assert caught.value.__notes__ == [
        f"{tmp_path / 'study.db'} keeps the finished runs. The same call resumes."
    ]
