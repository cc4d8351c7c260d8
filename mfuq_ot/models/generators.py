"""Borrowing the global generators of NumPy, Python and OpenTURNS, and giving them back."""

from __future__ import annotations

import contextlib
import os
import random
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

_lock = threading.RLock()


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):  # a child must not inherit the lock while it is held
    os.register_at_fork(after_in_child=_renew_lock)


def seed_from_host(options: Mapping[str, Any], draw: Callable[[], Any]) -> Any:
    """A drop-in's ``rng``: the given one, the one in its store, or else whole numbers from `draw`.

    So a script that seeds its host's generator is repeatable.
    """
    rng, store = options.get("rng"), options.get("store")
    if rng is not None or (isinstance(store, str | os.PathLike) and os.path.exists(store)):
        return rng
    return np.random.default_rng(list(draw()))


@contextlib.contextmanager
def seeded_globals(rng: np.random.Generator) -> Iterator[None]:
    """Seed the global generators from `rng` for the block. One thread at a time may hold them."""
    seeds = rng.integers(2**32, size=6)
    ot = sys.modules.get("openturns")
    with _lock, contextlib.ExitStack() as restore:
        restore.callback(np.random.set_state, np.random.get_state())
        restore.callback(random.setstate, random.getstate())
        np.random.seed(seeds[:4])
        random.seed(int(seeds[4]))
        if ot is not None:
            restore.callback(ot.RandomGenerator.SetState, ot.RandomGenerator.GetState())
            ot.RandomGenerator.SetSeed(int(seeds[5]))
        yield
