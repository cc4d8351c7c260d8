"""No solver outlives its run or its study."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from scipy import stats

import mfuq_ot as mf

# The first program leaves its parent, and the second ignores a polite request to end.
SOLVER = "(sleep 60 & echo $! >> {0}); trap '' TERM; echo $$ >> {0}; exec sleep 60"


def running(log):
    found = []
    for pid in map(int, log.read_text().split()):
        try:
            found += [pid] * (psutil.Process(pid).status() != "zombie")
        except psutil.NoSuchProcess:
            continue
    return found


@pytest.mark.parametrize("trouble", ["late", "native hang", "crash", "late in a thread"])
def test_a_troubled_runs_programs_are_gone_before_the_next_run(tmp_path, trouble):
    (log := tmp_path / "pids").touch()
    command = SOLVER.format(log).partition("); ")[2] if "thread" in trouble else SOLVER.format(log)

    def fine(x):
        if log.read_text():
            return sum(
                psutil.pid_exists(pid) and psutil.Process(pid).status() != "zombie"
                for pid in map(int, log.read_text().split())
            )
        solver = subprocess.Popen(command, shell=True)
        while str(solver.pid) not in log.read_text():
            time.sleep(0.01)
        if trouble == "crash":
            os._exit(3)
        ctypes.PyDLL(None).sleep(60) if trouble == "native hang" else solver.wait()
        return 1.0

    with ThreadPoolExecutor(1) as pool:
        result = mf.estimate_mean(
            mf.Ensemble([fine], stats.norm(), costs=[1]),
            method="mc",
            budget=4,
            timeout=1.0,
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
    ctypes.PyDLL(None).sleep(60)
mf.estimate_mean(mf.Ensemble([fine], stats.norm(), costs=[1]), budget=30, timeout=100)
"""
    with subprocess.Popen([sys.executable, "-c", script], start_new_session=True) as study:
        while len(running(log)) < 3 and study.poll() is None:
            time.sleep(0.05)
        os.killpg(study.pid, signal.SIGKILL)
    for _ in range(600):
        time.sleep(0.05 * bool(running(log)))
    assert len(log.read_text().split()) == 3
    assert not running(log)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a thread's programs")
@pytest.mark.parametrize("executor", ["None", "ThreadPoolExecutor(1)"])
def test_solvers_of_the_studys_own_process_end_with_it_and_others_do_not(tmp_path, executor):
    (log := tmp_path / "pids").touch()
    solver = f"sleep 60 & echo $! >> {log}; echo $$ >> {log}; wait"
    script = f"""
import subprocess, time, mfuq_ot as mf
from concurrent.futures import ThreadPoolExecutor
from scipy import stats
print(subprocess.Popen(["sleep", "60"]).pid, flush=True)
time.sleep(0.02)  # start times count in hundredths of a second
fine = lambda x: subprocess.call({solver!r}, shell=True)
mf.estimate_mean(mf.Ensemble([fine], stats.norm(), costs=[1]), budget=30, executor={executor})
"""
    options = {"env": os.environ | {"TMPDIR": str(tmp_path)}, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **options) as study:
        bystander = psutil.Process(int(study.stdout.readline()))
        for _ in range(600):
            time.sleep(0.05 * (len(running(log)) < 2 or not any(tmp_path.glob("*/*.programs"))))
        study.kill()
    for _ in range(600):
        time.sleep(0.05 * bool(running(log)))
    assert bystander.status() != "zombie"
    bystander.kill()
    assert len(log.read_text().split()) == 2
    assert not running(log)
