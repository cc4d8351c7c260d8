"""An estimated distribution as one of OpenTURNS."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._scipy import special
from .table import DistributionTable

BINS = 256  # more would follow the noise of the free rows, and make the density ragged


def to_distribution(table: DistributionTable, output: int, name: str) -> Any:
    """A histogram for the continuous part and a discrete law for the atoms, mixed if both exist."""
    import openturns as ot

    values, below = table.values[output], special.ndtr(table.scores[output])
    below[[0, -1]] = 0.0, 1.0
    distinct, first, counts = np.unique(values, return_index=True, return_counts=True)
    before, after = below[first], below[first + counts - 1]
    if table.is_discrete[output]:
        scores = table.scores[output]
        edges = np.r_[0.0, special.ndtr((scores[first[1:] - 1] + scores[first[1:]]) / 2), 1.0]
        before, after = edges[:-1], edges[1:]
    is_atom = after > before
    is_tick = is_atom | (np.arange(len(distinct)) % max(len(values) // BINS, 1) == 0)
    is_tick[-1] = True
    masses = np.maximum(before[is_tick][1:] - after[is_tick][:-1], 0.0)

    parts, weights = [], []
    if masses.sum() > 1e-12:
        parts.append(ot.Histogram(distinct[is_tick].tolist(), (masses / masses.sum()).tolist()))
        weights.append(masses.sum())
    if is_atom.any():
        atoms = (after - before)[is_atom]
        points = ot.Sample(distinct[is_atom, None].tolist())
        parts.append(ot.FiniteDiscreteDistribution(points, (atoms / atoms.sum()).tolist()))
        weights.append(atoms.sum())
    law = ot.Distribution(parts[0] if len(parts) == 1 else ot.Mixture(parts, weights))
    law.setDescription([name])
    return law
