"""Recognising an input distribution by its parameters, its quantiles and its seeded draws."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array
from ..models.interfaces import Sampler
from .model_fingerprint import fingerprint

# Format: the levels at which a store records each input's quantiles.
_TAIL = np.geomspace(1e-9, 0.01, 15)
LEVELS = np.concatenate([_TAIL, np.arange(1, 32) / 32, 1 - _TAIL[::-1]])
# Format: a store records the means of seeded draws in blocks. Format 1 kept the draws themselves.
DRAWS, BLOCKS = 4096, 8
FORMAT_1_DRAWS = 64


def describe_distribution(sampler: Sampler) -> dict[str, Any]:
    """What a store records of a distribution, in the form that JSON gives back."""
    quantiles = sampler.quantiles(LEVELS)
    if quantiles is not None and not np.isfinite(quantiles).all():
        quantiles = None
    draws = sampler.draw(DRAWS, np.random.default_rng(0))
    # Quantiles pin a law down only if its inputs are independent and have no atoms.
    is_continuous = quantiles is not None and np.all(np.diff(quantiles[14:-14], axis=0) > 0)
    return {
        "parameters": fingerprint(sampler.describe()).digest,
        "quantiles": None if quantiles is None else quantiles.tolist(),
        "quantiles suffice": bool(is_continuous and not sampler.dependent_sets()),
        "draws": draws.reshape(BLOCKS, -1, sampler.dimension).mean(axis=1).tolist(),
    }


def is_same_distribution(stored: dict[str, Any], ours: dict[str, Any], sampler: Sampler) -> bool:
    """Parameters and draws must both agree, or one of them if the quantiles suffice and agree.

    The second case lets a store outlive a host's change of sampler, and a law that is written in
    another way.
    """
    if "first draws" in stored:  # all that format 1 knew
        draws = sampler.draw(FORMAT_1_DRAWS, np.random.default_rng(0))
        return _agree(stored["first draws"], draws, 1e-11)
    has_quantiles = stored["quantiles"] is not None and ours["quantiles"] is not None
    if has_quantiles and not _agree(stored["quantiles"], ours["quantiles"], 1e-7):
        return False
    signs = stored["parameters"] == ours["parameters"], _agree(stored["draws"], ours["draws"], 1e-9)
    return any(signs) if stored["quantiles suffice"] and ours["quantiles suffice"] else all(signs)


def _agree(stored: Any, ours: Any, precision: float) -> bool:
    """Whether values agree within a share of each input's spread, since processors differ."""
    first: Array = np.array(stored)
    second: Array = np.array(ours)
    if first.shape != second.shape:
        return False
    distance = np.abs(first - np.median(first, axis=0))
    allowed = precision * (distance + np.median(distance, axis=0)) + 1e-13 * np.abs(first)
    return bool(np.all(np.abs(first - second) <= allowed))
