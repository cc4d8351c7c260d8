"""Clocks that the tests control, so that no outcome depends on the machine's speed or load."""

import sys
import threading
import time

PATIENCE = 600.0  # seconds; this only ends a test that would otherwise wait for ever
TIME_LIMIT = 333.0  # the ``timeout=`` that a `Timer` controls
_perf_counter, _join = time.perf_counter, threading.Thread.join


class Clock(threading.local):
    """What the package reads as ``time.perf_counter``. Each thread has its own.

    Only models move it, and each reading by a `tick`. So a call of any other model seems to take
    one tick, which is about what a call of a small Python function does take.
    """

    now = 0.0
    tick = 2e-5

    def read(self):
        if not sys._getframe(1).f_globals.get("__name__", "").startswith("mfuq_ot"):
            return _perf_counter()
        self.now += self.tick
        return self.now

    def taking(self, seconds, function):
        """The function, with each of its runs taking these seconds, by point or by batch."""

        def timed(x):
            self.now += seconds * (len(x) if getattr(x, "ndim", 1) == 2 else 1)
            return function(x)

        return timed


class Timer:
    """Makes a ``timeout`` of `TIME_LIMIT` pass when a model calls `run_out`, and not before.

    It takes effect in each process that it is sent to.
    """

    def __init__(self):
        self._has_run_out = has_run_out = threading.Event()

        def join(thread, timeout=None):
            if not timeout or timeout % TIME_LIMIT:
                return _join(thread, timeout)
            while thread.is_alive() and not has_run_out.is_set():
                _join(thread, 0.01)
            return has_run_out.clear()

        threading.Thread.join = join

    def __reduce__(self):
        return _timer_of_this_process, ()

    def run_out(self):
        self._has_run_out.set()

    def remove(self):
        threading.Thread.join = _join


_timers = []


def _timer_of_this_process():
    if not _timers:
        _timers.append(Timer())
    return _timers[0]


def wait_until(condition):
    """Wait for something that another thread or process is bound to do."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
