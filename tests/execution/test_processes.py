"""No solver outlives its run or its study."""

import ctypes
import os
import signal
import subprocess
import sys
import time
import types
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from clocks import PATIENCE, TIME_LIMIT, wait_until
from scipy import stats

import mfuq_ot as mf
from mfuq_ot.execution import heartbeat

# The first program leaves its parent, and the second ignores a polite request to end.
SOLVER = "(sleep 900 & echo $! >> {0}); trap '' TERM; echo $$ >> {0}; exec sleep 900"


def running(log):
    found = []
    for pid in map(int, log.read_text().split()):
        try:
            found += [pid] * (psutil.Process(pid).status() != "zombie")
        except psutil.NoSuchProcess:
            continue
    return found


@pytest.fixture
def overdue(tmp_path, monkeypatch):
    """A file that a worker creates, for the study to find it far past its time limit."""
    flag = tmp_path / "overdue"

    def monotonic():
        if not flag.exists():
            return time.monotonic()
        flag.unlink()
        return time.monotonic() + 2 * TIME_LIMIT

    monkeypatch.setattr(heartbeat, "time", types.SimpleNamespace(monotonic=monotonic))
    return flag


@pytest.mark.parametrize("trouble", ["late", "native hang", "crash", "late in a thread"])
def test_a_troubled_runs_programs_are_gone_before_the_next_run(tmp_path, timer, overdue, trouble):
    (log := tmp_path / "pids").touch()
    command = SOLVER.format(log).partition("); ")[2] if "thread" in trouble else SOLVER.format(log)

    def fine(x):
        if log.read_text():
            return sum(
                psutil.pid_exists(pid) and psutil.Process(pid).status() != "zombie"
                for pid in map(int, log.read_text().split())
            )
        solver = subprocess.Popen(command, shell=True)
        wait_until(lambda: str(solver.pid) in log.read_text().split())
        if trouble == "crash":
            os._exit(3)
        if trouble == "native hang":
            overdue.touch()
            ctypes.PyDLL(None).sleep(int(PATIENCE))
        timer.run_out()
        solver.wait()
        return 1.0

    with ThreadPoolExecutor(1) as pool:
        result = mf.estimate_mean(
            mf.Ensemble([fine], stats.norm(), costs=[1]),
            method="mc",
            budget=4,
            timeout=TIME_LIMIT,
            retries=1,
            executor=pool if "thread" in trouble else None,
        )
    assert log.read_text()
    assert (result.value[0], result.repeats[0], result.failures[0]) == (0, 1, 0)


def test_solvers_end_with_a_killed_study(tmp_path):
    (log := tmp_path / "pids").touch()
    script = f"""
import ctypes, os, subprocess, mfuq_ot as mf
from scipy import stats
def fine(x):
    subprocess.Popen(f"echo {{os.getpid()}} >> {log}; " + {SOLVER.format(log)!r}, shell=True)
    ctypes.PyDLL(None).sleep(900)
mf.estimate_mean(mf.Ensemble([fine], stats.norm(), costs=[1]), budget=30, timeout=1000)
"""
    with subprocess.Popen([sys.executable, "-c", script], start_new_session=True) as study:
        wait_until(lambda: len(running(log)) >= 3 or study.poll() is not None)
        os.killpg(study.pid, signal.SIGKILL)
    wait_until(lambda: not running(log))
    assert len(log.read_text().split()) == 3


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a thread's programs")
@pytest.mark.parametrize("executor", ["None", "ThreadPoolExecutor(1)"])
def test_solvers_of_the_studys_own_process_end_with_it_and_others_do_not(tmp_path, executor):
    (log := tmp_path / "pids").touch()
    solver = f"sleep 900 & echo $! >> {log}; echo $$ >> {log}; wait"
    script = f"""
import subprocess, time, mfuq_ot as mf
from concurrent.futures import ThreadPoolExecutor
from scipy import stats
print(subprocess.Popen(["sleep", "900"]).pid, flush=True)
time.sleep(0.02)  # start times count in hundredths of a second
fine = lambda x: subprocess.call({solver!r}, shell=True)
mf.estimate_mean(mf.Ensemble([fine], stats.norm(), costs=[1]), budget=30, executor={executor})
"""
    options = {"env": os.environ | {"TMPDIR": str(tmp_path)}, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **options) as study:
        bystander = psutil.Process(int(study.stdout.readline()))
        wait_until(lambda: len(running(log)) >= 2 and any(tmp_path.glob("*/*.programs")))
        study.kill()
    wait_until(lambda: not running(log))
    assert bystander.status() != "zombie"
    bystander.kill()
    assert len(log.read_text().split()) == 2
