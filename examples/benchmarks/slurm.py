"""A study through dask-jobqueue on a real SLURM, whose jobs reach their time limit midway.

It starts a one-node SLURM of its own in a temporary folder, on loopback only, and stops it again.
Run it as root, after `apt-get install slurmctld slurmd slurm-client munge` and with the `slurm`
extra. It takes about five minutes, nearly all of them asleep.
"""

import collections
import contextlib
import ipaddress
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from dask_jobqueue import SLURMCluster
from distributed import Client
from scipy import stats

import mfuq_ot as mf

JOBS, RUN_SECONDS, BUDGET = 3, 7, 140

CONFIGURATION = """
ClusterName=trial
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={folder}/munge
SlurmUser=root
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/finished-jobs
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
MpiDefault=none
KillWait=5
NodeName={host} NodeAddr=127.0.0.1 CPUs={jobs} RealMemory=16000
PartitionName=all Nodes={host} Default=YES State=UP
"""


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def wait_for(what, condition):
    for _ in range(120):
        if condition():
            return
        time.sleep(0.5)
    sys.exit(f"Gave up waiting for {what}.")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def check_loopback(processes):
    for process in processes:
        for one in process.net_connections():
            if one.status == "LISTEN" and not ipaddress.ip_address(one.laddr.ip).is_loopback:
                sys.exit(f"{process.name()} listens on {one.laddr.ip}, which is not loopback.")


@contextlib.contextmanager
def daemon(folder, *command):
    with (folder / f"{command[0]}.log").open("w") as log:
        process = psutil.Popen(command, stdout=log, stderr=log)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


@contextlib.contextmanager
def one_node_slurm(folder):
    host = socket.gethostname()
    # SLURM listens on the address of the host's name.
    if not ipaddress.ip_address(socket.gethostbyname(host)).is_loopback:
        sys.exit(f"The name {host} does not resolve to loopback. Add it to /etc/hosts.")
    settings = {"host": host.partition(".")[0], "ports": (free_port(), free_port()), "jobs": JOBS}
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, **settings))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    subprocess.run(["mungekey", "--keyfile", folder / "key"], check=True)
    files = {"socket": "munge", "key-file": "key", "pid-file": "munge.pid", "seed-file": "seed"}
    with contextlib.ExitStack() as stack:
        places = [f"--{option}={folder / name}" for option, name in files.items()]
        stack.enter_context(daemon(folder, "munged", "--foreground", "--force", *places))
        wait_for("munge", (folder / "munge").exists)
        daemons = [
            stack.enter_context(daemon(folder, one, "-D")) for one in ("slurmctld", "slurmd")
        ]
        wait_for("the node", lambda: output_of("sinfo", "-h", "-o", "%t") == "idle")
        check_loopback(daemons)
        stack.callback(wait_for, "the jobs to end", lambda: not output_of("squeue", "-h"))
        stack.callback(output_of, "scancel", "--partition=all")
        yield


def ensemble(log=None):
    """With a `log`, the fine model is a slow program, and notes the inputs at which it starts."""

    def fine(x):
        if log is not None:
            with open(log, "a") as file:
                print(x.tolist(), file=file)
            subprocess.run(["sleep", str(RUN_SECONDS)], check=True)
        return np.exp(x[0]) * np.abs(x[1] - 0.3)

    models = [mf.Model(fine, version=1), lambda x: (1 + x[0]) * np.abs(x[1] - 0.3)]
    return mf.Ensemble(models, [stats.uniform()] * 2, costs=[1, 0.01])


def study_on_slurm(folder, options):
    loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    cluster = SLURMCluster(
        cores=1,
        memory="2GB",
        walltime="00:01:00",
        log_directory=str(folder / "logs"),
        local_directory=str(folder / "dask"),
        worker_extra_args=loopback,
        scheduler_options={"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        cluster.adapt(minimum_jobs=JOBS, maximum_jobs=JOBS)
        client.wait_for_workers(JOBS, timeout=120)
        check_loopback(map(psutil.Process, [os.getpid(), *client.run(os.getpid).values()]))
        return mf.estimate_mean(
            ensemble(folder / "calls"), executor=client, store=folder / "study.db", **options
        )


def main():
    options = {"budget": BUDGET, "rounds": 2, "retries": 1, "rng": 0}
    with tempfile.TemporaryDirectory() as name, one_node_slurm(folder := Path(name)):
        start = time.monotonic()
        result = study_on_slurm(folder, options)
        seconds = time.monotonic() - start
        calls = (folder / "calls").read_text().splitlines()
        ends = re.findall(r"JobState=(\w+)", (folder / "finished-jobs").read_text())
    serial = mf.estimate_mean(ensemble(), **options)
    is_same = result.value == serial.value and result.standard_error == serial.standard_error
    print(result)
    print(f"{seconds:.0f} s, where the runs take {len(set(calls)) * RUN_SECONDS / JOBS:.0f} s")
    print(f"jobs that ended: {dict(collections.Counter(ends))}")
    print(f"{len(calls)} fine runs were started, at {len(set(calls))} inputs")
    print(f"the result is {'' if is_same else 'not '}that of a serial study, bit for bit")
    if not is_same or "TIMEOUT" not in ends:
        sys.exit(1)


if __name__ == "__main__":
    main()
