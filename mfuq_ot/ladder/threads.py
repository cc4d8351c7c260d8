"""One thread for linear algebra, since more only slow down small matrices."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

_turn = threading.Lock()
_inside: set[int] = set()  # the threads that are in `one_thread`
_before: list[int] = []  # each library's threads before the first of them came in


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """A library's count may be one for the whole process.

    A thread that comes in second would then take 1 for the user's setting. So all of them put back
    what the first one found.
    """
    if (thread := threading.get_ident()) in _inside:
        yield
        return
    with _turn:
        if not _inside:
            _before[:] = [library.get_num_threads() for library in _libraries()]
        _inside.add(thread)
        _set_threads([1] * len(_before))
    try:
        yield
    finally:
        with _turn:
            _inside.remove(thread)
            _set_threads(_before)


def _set_threads(counts: list[int]) -> None:
    for library, count in zip(_libraries(), counts):
        library.set_num_threads(count)


@functools.cache
def _libraries() -> list[Any]:
    """Finding them takes milliseconds, so it is done once, with SciPy's loaded."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
