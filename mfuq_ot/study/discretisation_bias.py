"""The discretisation bias of the finest level, from its differences to the next two."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, divide
from ..models.resolved import ResolvedEnsemble
from ..models.runs import PilotRuns

# Format: three levels give two differences, which are the fewest that show a rate.
COMPARED_LEVELS = 3
# Calibration: the range of the factor by which a bias falls at each level. A slower one may not
# converge at all, and a faster fall is more likely chance than convergence.
SLOWEST_RATE, FASTEST_RATE = 1.2, 8.0
# Calibration: the rate of first order, which is the cautious guess where noise hides a difference.
RATE_UNDER_NOISE = 2.0
# Calibration: a difference is clear at this many standard errors; fewer would let noise add levels.
CLEAR_DIFFERENCE = 5.0


class Bias(NamedTuple):
    """Each output's bias, or a field's. `is_hidden` where noise hides the last difference."""

    size: Array
    rate: Array
    is_hidden: Array


def size_of(values: Array, ensemble: ResolvedEnsemble) -> Array:
    product = ensemble.inner_product
    return np.abs(values) if product is None else np.sqrt(product.dot(values, values))[..., None]


def estimate_bias(ensemble: ResolvedEnsemble, runs: PilotRuns, rate: float | None) -> Bias:
    """The sum of all later differences, if they keep falling as the last ones did."""
    members, rows = ensemble.members[:COMPARED_LEVELS], len(runs)
    size = members[0].size_from(runs.outputs[0].shape[1:])
    assert size is not None
    fields = []
    for m, member in enumerate(members):
        replicas = runs.replicated[m].reshape(rows, -1, runs.outputs[m][0].size)
        fields.append(member.lift(replicas.mean(axis=1), size))
    differences = -np.diff(fields, axis=0)
    mean = differences.mean(axis=1)
    squares = size_of(differences - mean[:, None], ensemble) ** 2
    error = np.sqrt(squares.mean(axis=1) / (rows - 1))
    is_noisy = any(member.stochastic for member in members)
    hidden = (size_of(mean, ensemble) < CLEAR_DIFFERENCE * error) & is_noisy
    # A difference may be small by chance, so its standard error is added. With noise the last one
    # gets two, since chance there would both hide the bias and overstate the rate.
    last, before = size_of(mean, ensemble) + error * np.array([[1 + is_noisy], [1]])
    if rate is None:
        seen = np.minimum(divide(before, last, FASTEST_RATE), FASTEST_RATE)
        rates = np.where(hidden[0], np.maximum(seen, RATE_UNDER_NOISE), seen)
        rates[hidden.all(axis=0)] = RATE_UNDER_NOISE
    else:
        rates = np.full(len(last), rate)
    converges = (rates >= SLOWEST_RATE) | (rate is not None)
    tail = divide(np.maximum(last, divide(before, rates)), rates - 1)
    return Bias(np.where(converges, tail, np.inf), rates, hidden[0])
