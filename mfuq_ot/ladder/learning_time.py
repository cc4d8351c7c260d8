"""The time of the default estimator's fits: keeping it short, and counting it."""

from __future__ import annotations

import contextlib
import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

from ..storage.store import Store

_STORED_AS = "learning seconds"


class LearningTime:
    """The seconds of learning that are charged: in `total`, and on the `longest` occasion."""

    def __init__(self, store: Store) -> None:
        self._store, self.total, self.longest = store, 0.0, 0.0

    def restore(self) -> None:
        self.total = max(self.total, self._store.get(_STORED_AS) or 0.0)

    def save(self) -> None:
        self._store.put(_STORED_AS, self.total)

    @contextlib.contextmanager
    def measure(self, is_charged: Callable[[], bool]) -> Iterator[None]:
        with one_thread():
            begin = time.perf_counter()
            yield
            if is_charged():
                seconds = time.perf_counter() - begin
                self.total, self.longest = self.total + seconds, max(self.longest, seconds)


def one_thread() -> Any:
    """A context in which linear algebra gets one thread: more only slow down small matrices."""
    return _thread_pools().limit(limits=1, user_api="blas")


@functools.cache
def _thread_pools() -> Any:
    """Finding the libraries takes milliseconds, so it is done once, with SciPy's loaded."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
