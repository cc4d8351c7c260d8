"""The discretisation bias of the finest level, from its differences to the next two."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, divide
from ..models.resolved import ResolvedEnsemble
from ..models.runs import PilotRuns

COMPARED_LEVELS = 3
SLOWEST = 1.2  # a bias that falls by less than this factor a level is not taken to converge
FASTEST = 8.0  # nor is a faster fall believed, unless the rate is given
HIDDEN_RATE = 2.0  # taken where noise hides both differences, and at least where it hides one
CLEAR = 5.0  # standard errors, from which a difference stands out from the noise


class Bias(NamedTuple):
    """For each output, or for a field. `is_hidden` where noise hides the last difference."""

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
    fields = [
        one.lift(runs.replicated[m].reshape(rows, -1, runs.outputs[m][0].size).mean(axis=1), size)
        for m, one in enumerate(members)
    ]
    differences = -np.diff(fields, axis=0)
    mean = differences.mean(axis=1)
    error = np.sqrt(
        np.mean(size_of(differences - mean[:, None], ensemble) ** 2, axis=1) / (rows - 1)
    )
    is_noisy = any(one.stochastic for one in members)
    hidden = (size_of(mean, ensemble) < CLEAR * error) & is_noisy
    # Standard errors are added, lest a difference seem small by chance. Noise is no smaller in
    # the last difference, where chance would both hide the bias and flatter the rate.
    last, before = size_of(mean, ensemble) + error * np.array([[1 + is_noisy], [1]])
    if rate is None:
        seen = np.minimum(divide(before, last, FASTEST), FASTEST)
        rates = np.select(
            [hidden.all(axis=0), hidden[0]], [HIDDEN_RATE, np.maximum(seen, HIDDEN_RATE)], seen
        )
    else:
        rates = np.full(len(last), rate)
    converges = (rates >= SLOWEST) | (rate is not None)
    tail = divide(np.maximum(last, divide(before, rates)), rates - 1)
    return Bias(np.where(converges, tail, np.inf), rates, hidden[0])
