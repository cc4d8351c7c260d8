"""The values that an output can take: its atoms, and whether it is discrete."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array

# Calibration: a value is an atom if this many times the root of the number of runs share it.
ATOM_ROWS = 1 / 3
# Calibration: this share of a discrete output's runs may be unique, and so of its mass unseen.
SINGLES_OF_DISCRETE = 0.1
# Limit: an output's atoms, and the points of a lattice across its runs; a finer one is no matter.
MOST_ATOMS, MOST_LATTICE_POINTS = 64, 10**5


@dataclass(frozen=True)
class Support:
    """What the runs of one output show of its values.

    Attributes
    ----------
    values : array
        The distinct values of the runs, in order.
    atoms : array
        Those that so many runs share that the distribution function is not smoothed across them.
    tied_share : float
        The largest share of the runs that any other value has.
    step : float
        The spacing of a lattice that holds every run, as for counts or rounded outputs; or 0.
    is_discrete : bool
        Whether there is such a lattice, or nearly every run repeats another.
    """

    values: Array
    atoms: Array
    tied_share: float
    step: float
    is_discrete: bool

    def limit(self, values: Array) -> Array:
        """An atom at either end is a bound. An output that keeps one sign is reflected at zero."""
        low, high = self.values[[0, -1]]
        bounds = np.where(np.isin([low, high], self.atoms), [low, high], [-np.inf, np.inf])
        values = np.clip(values, *bounds)
        return np.abs(values) if low >= 0 else -np.abs(values) if high <= 0 else values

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
    is_atom = counts >= max(3, ATOM_ROWS * np.sqrt(len(runs)))
    if not step:  # a repeated extreme is a value that the output is clipped to
        is_atom[[0, -1]] |= counts[[0, -1]] > 1
    is_atom[np.argsort(-counts, kind="stable")[MOST_ATOMS:]] = False
    is_discrete = bool(step) or (counts == 1).sum() <= SINGLES_OF_DISCRETE * len(runs)
    tied = counts[~is_atom].max(initial=0) / len(runs)
    return Support(values, values[is_atom], float(tied), step, bool(is_discrete))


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
