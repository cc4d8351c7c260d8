"""Shifting every seed of the suite, to show that no test rests on a lucky one."""

import os
import sys

import numpy as np
import openturns as ot

SEED_SHIFT = int(os.environ.get("SEED_SHIFT") or 0)
STRIDE = 1_000_003  # more than any test has repeats, so two shifts share no seed


def shift_seeds(monkeypatch, shift):
    """Move each whole number that seeds NumPy or OpenTURNS, and so Chaospy, SciPy and ``rng=``."""

    def shifting(seeder):
        def seed_shifted(seed=None):
            if isinstance(seed, int | np.integer) and seed >= 0:
                seed = (int(seed) + shift * STRIDE) % 2**32 if _is_chosen(seed) else seed
            return seeder(seed)

        return seed_shifted

    monkeypatch.setattr(np.random, "default_rng", shifting(np.random.default_rng))
    monkeypatch.setattr(np.random, "seed", shifting(np.random.seed))
    monkeypatch.setattr(
        ot.RandomGenerator, "SetSeed", staticmethod(shifting(ot.RandomGenerator.SetSeed))
    )


def _is_chosen(seed):
    """Whether a test chose this seed.

    The package's fixed seeds are part of its method and of its file formats, and must stay. It
    holds a seed that it was given in a variable named ``rng`` or ``seed``.
    """
    caller = sys._getframe(2)
    if not caller.f_globals.get("__name__", "").startswith("mfuq_ot"):
        return True
    return any(caller.f_locals.get(name) is seed for name in ("rng", "seed"))
