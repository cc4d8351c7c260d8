import os

# The tests run in parallel already, and small matrices gain nothing from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OPENTURNS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from clocks import Clock, Timer
from hypothesis import HealthCheck, settings
from seeds import SEED_SHIFT, shift_seeds

TESTS = Path(__file__).parent
PINNED_FILES = {"test_manual.py", "test_released.py", "test_released_format_2.py"}

settings.register_profile(
    "seeded",
    derandomize=not SEED_SHIFT,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    config.addinivalue_line("markers", "pinned: it compares digits, so SEED_SHIFT leaves it alone")
    if SEED_SHIFT:
        config.option.hypothesis_seed = SEED_SHIFT


def is_pinned(item):
    """The package's doctests are pinned too."""
    is_outside = TESTS not in item.path.parents
    return is_outside or item.path.name in PINNED_FILES or item.get_closest_marker("pinned")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Seed the global generators for each test, so that none depends on those that ran before."""
    with pytest.MonkeyPatch.context() as monkeypatch:
        if SEED_SHIFT and not is_pinned(item):
            shift_seeds(monkeypatch, SEED_SHIFT)
        np.random.seed(0)
        ot.RandomGenerator.SetSeed(0)
        return (yield)


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """Every test has it, since measured times also decide how runs are cut into tasks."""
    controlled = Clock()
    monkeypatch.setattr("time.perf_counter", controlled.read)
    return controlled


@pytest.fixture
def timer():
    controlled = Timer()
    yield controlled
    controlled.remove()
