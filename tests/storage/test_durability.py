"""The lock, the path, and when runs reach the file."""

import errno
import os
import shutil
import subprocess
import sys
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from clocks import wait_until
from scipy import stats
from support import Counted, assert_same, ensemble_of, pair, straight, wavy

import mfuq_ot as mf
from mfuq_ot.storage import lock
from mfuq_ot.storage.database import Database

OPEN = """
import sys, pathlib
from mfuq_ot.storage.database import Database
Database(pathlib.Path(sys.argv[1]))
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def test_the_lock_outlasts_a_read_of_the_file_and_covers_a_link(path, tmp_path):
    (tmp_path / "link").symlink_to(path)
    with mf.Study(pair(), budget=60, rng=0, store=path) as study:
        study.step()
        (tmp_path / "backup").write_bytes(path.read_bytes())
        other = subprocess.run(
            [sys.executable, "-c", OPEN, tmp_path / "link"], capture_output=True, text=True
        )
        assert "in use by another process" in other.stderr
        result = study.run()
    assert sorted(os.listdir(tmp_path)) == ["backup", "link", "study.db"]
    assert_same(result, mf.estimate_mean(pair(), budget=60, rng=0, store=tmp_path / "backup"))


def test_a_lock_file_that_a_killed_study_left_is_no_obstacle(path, tmp_path):
    (tmp_path / "study.db.lock").touch()
    mf.estimate_mean(pair(), budget=40, rng=0, store=path)
    assert os.listdir(tmp_path) == ["study.db"]


def test_a_relative_path_is_fixed_when_the_study_is_made(tmp_path, monkeypatch):
    (tmp_path / "case").mkdir()
    monkeypatch.chdir(tmp_path)
    study = mf.Study(pair(), budget=100, rng=0, store="study.db")
    monkeypatch.chdir("case")
    assert_same(study.run(), mf.estimate_mean(pair(), budget=100, rng=0))
    assert list(tmp_path.rglob("*.db")) == [tmp_path / "study.db"]


def test_a_level_that_changes_directory_does_not_move_the_folder(tmp_path, monkeypatch):
    case = tmp_path / "case"
    case.mkdir()
    monkeypatch.chdir(tmp_path)

    def level(k):
        return mf.Model(lambda x: os.chdir(case) or (1 + 4.0**-k) * (2 + x[0]), cost=4**k)

    mf.estimate_refined(level, stats.norm(), tolerance=0.5, max_level=4, rng=0, store="steps")
    assert {one.parent for one in tmp_path.rglob("*.db")} == {tmp_path / "steps"}


def test_a_store_that_vanishes_is_reported_and_may_be_put_back(path, tmp_path):
    study = mf.Study(pair(), budget=200, rng=0, store=path)
    study.step()
    shutil.move(path, tmp_path / "away")
    with pytest.raises(mf.StoreError, match="removed or emptied"):
        study.step()
    shutil.move(tmp_path / "away", path)
    assert_same(study.run(), mf.estimate_mean(pair(), budget=200, rng=0))


@pytest.mark.parametrize("cancels", [False, True])
def test_an_executor_that_ends_leaves_its_runs_and_no_lock(path, cancels):
    def ensemble(model):
        return ensemble_of([mf.Model(model, version=1), straight], [1, 0.01])

    pool, finished = ThreadPoolExecutor(1), Counted(wavy)

    def ending(x):
        if len(finished.points) == 9:
            pool.shutdown(wait=False, cancel_futures=cancels)
        return finished(x)

    with pytest.raises(mf.ModelError, match="The executor") as caught:
        mf.estimate_mean(ensemble(ending), budget=200, rng=0, store=path, executor=pool)
    pool.shutdown()
    assert len(caught.value.runs) == len(finished.points)
    rest = Counted(wavy)
    result = mf.estimate_mean(ensemble(rest), budget=200, rng=0, store=path)
    assert len(finished.points) + len(rest.points) == result.evaluations[0]
    assert_same(result, mf.estimate_mean(ensemble(wavy), budget=200, rng=0))


@pytest.fixture
def commits(monkeypatch):
    """For each transaction, how many pieces of runs it wrote."""
    written, write = [], Database.write

    def watched(self, statements):
        statements = list(statements)
        write(self, statements)
        written.append(sum("INTO runs" in query for query, _ in statements))

    monkeypatch.setattr(Database, "write", watched)
    return written


def test_the_runs_of_a_pool_share_commits(path, commits, monkeypatch):
    monkeypatch.setattr("mfuq_ot.execution.runner.COMMIT_INTERVAL", 1e6)
    monkeypatch.setattr("mfuq_ot.execution.pieces.COMMIT_INTERVAL", 1e6)
    monkeypatch.setattr("mfuq_ot.execution.pieces.LONE_FINE_RUN", 0.0)  # each fine run is a task
    ensemble = ensemble_of([mf.Model(wavy), straight], [1, 0.01])
    with ThreadPoolExecutor(8) as pool:
        study = mf.Study(ensemble, budget=300, rng=0, store=path, executor=pool)
        result = study.run()
    assert 0 < 10 * len(commits) < result.evaluations[0]  # one for each stage
    assert len(mf.Study(ensemble, budget=300, store=path).fine_runs()) == result.evaluations[0]


def test_a_finished_run_is_committed_while_the_next_still_lasts(path, commits):
    calls, seen = [], []

    def fine(x):
        calls.append(x)
        if len(calls) == 2:
            wait_until(lambda: sum(commits))
            seen.append(sum(commits))
        return wavy(x)

    with ThreadPoolExecutor(1) as pool:
        ensemble = ensemble_of([mf.Model(fine, version=1)], [1])
        mf.estimate_mean(ensemble, budget=30, rng=0, store=path, executor=pool)
    assert seen == [1]


def test_in_this_process_a_fine_run_is_committed_before_the_next_starts(path, commits, monkeypatch):
    monkeypatch.setattr("mfuq_ot.execution.runner.COMMIT_INTERVAL", 1e6)
    monkeypatch.setattr("mfuq_ot.execution.pieces.COMMIT_INTERVAL", 1e6)
    monkeypatch.setattr("mfuq_ot.execution.pieces.LONE_FINE_RUN", 0.0)
    before = []
    fine = mf.Model(lambda x: before.append(sum(commits)) or wavy(x), version=1)
    mf.estimate_mean(ensemble_of([fine], [1]), budget=30, rng=0, store=path)
    np.testing.assert_array_equal(before, np.arange(len(before)))


def refusing(code):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    return refuse


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_is_named_as_the_cause(path, monkeypatch, code):
    fcntl = pytest.importorskip("fcntl")
    monkeypatch.setattr(fcntl, "flock", refusing(code))
    Database(path).close()  # SQLite's own locks are enough
    monkeypatch.setattr(fcntl, "lockf", refusing(code))
    with pytest.raises(mf.StoreError, match="without locks.*local disk"):
        Database(path)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("is_brief", [True, False])
def test_on_windows_a_brief_holder_is_awaited_and_another_is_not(path, monkeypatch, is_brief):
    monkeypatch.setattr(lock, "sys", types.SimpleNamespace(platform="win32"))
    monkeypatch.setattr(lock, "OTHER_HOLDER_WAIT", -1.0)
    holder, attempts = Database(path, is_brief=is_brief), []

    def open_store():
        attempts.append(None)
        if len(attempts) == 4:
            holder.close()
        return Database(path)

    if is_brief:
        lock.in_turn(path, open_store).close()
    else:
        with pytest.raises(mf.StoreError, match="in use"):
            lock.in_turn(path, open_store)
        holder.close()
    assert list(path.parent.iterdir()) == [path]
