"""What the runs of an output show of the values that it can take."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array

# Calibration: a value is an atom if this many times the root of the number of runs share it.
ATOM_ROWS = 1 / 3
# Calibration: this share of a discrete output's runs may be unique, and so of its mass unseen.
SINGLES_OF_DISCRETE = 0.1
# Limit: the points of a lattice across an output's runs. A finer one is no matter.
MOST_LATTICE_POINTS = 10**5


def in_atoms(ordered: Array) -> Array:
    """Which of the sorted values ``(p, n)`` are so common that they have a mass of their own.

    A repeated extreme is a value that the output is clipped to, so two are enough there.
    """
    size = ordered.shape[1]
    places, is_new = np.arange(size), np.diff(ordered, axis=1, prepend=-np.inf, append=np.inf) > 0
    first = np.maximum.accumulate(places * is_new[:, :-1], axis=1)
    last = np.minimum.accumulate(np.where(is_new[:, 1:], places, size)[:, ::-1], axis=1)[:, ::-1]
    fewest = np.where((first == 0) | (last == size - 1), 2, max(3, ATOM_ROWS * np.sqrt(size)))
    return np.asarray(last + 1 - first >= fewest)


@dataclass(frozen=True)
class Support:
    """The distinct `values` of one output's runs, in order.

    `step` is the spacing of a lattice that holds every run, as for counts or rounded outputs, or 0.
    The output `is_discrete` if there is such a lattice, or nearly every run repeats another.
    """

    values: Array
    step: float
    is_discrete: bool

    def snap(self, values: Array) -> Array:
        """The nearest values that a discrete output can take."""
        if not self.is_discrete:
            return values
        nearest = self.values[np.searchsorted((self.values[1:] + self.values[:-1]) / 2, values)]
        if not self.step:
            return nearest
        return nearest + self.step * np.round((values - nearest) / self.step)


def find_support(runs: Array) -> Support:
    values, counts = np.unique(runs, return_counts=True)
    step = _lattice_step(values)
    is_repeated = (counts == 1).sum() <= SINGLES_OF_DISCRETE * len(runs)
    return Support(values, step, bool(step or is_repeated))


def _lattice_step(values: Array) -> float:
    """Few runs may have no two neighbours on the lattice, so parts of the least gap are tried."""
    if len(values) <= 3:
        return 0.0
    offsets = values[1:] - values[0]
    for parts in range(1, 5):
        points = np.round(offsets[-1] / np.diff(values).min() * parts)
        if points > MOST_LATTICE_POINTS:
            break
        places = offsets * (points / offsets[-1])
        if np.abs(places - np.round(places)).max() < 1e-6:
            return float(offsets[-1] / points)
    return 0.0
