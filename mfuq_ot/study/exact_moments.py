"""The moments that cheap models bring with them: a given mean, or those of a polynomial."""

from __future__ import annotations

import functools

import numpy as np

from .._arrays import Array, Group
from ..models.interfaces import Expansion
from ..models.member import Member
from ..models.resolved import ResolvedEnsemble
from ..statistics.base import Exact


def _expansions(ensemble: ResolvedEnsemble) -> list[tuple[Member, Expansion | None]]:
    cheap = ensemble.members[1:]
    return [(one, one.adapter.expansion(ensemble.sampler, one.inputs)) for one in cheap]


def models_with_means(ensemble: ResolvedEnsemble) -> list[int]:
    """The cheap models with some exact mean."""
    return [
        member.index
        for member, expansion in _expansions(ensemble)
        if member.mean is not None or expansion is not None
    ]


def exact_moments(ensemble: ResolvedEnsemble, size: int) -> Exact:
    """In the fine model's layout of `size` outputs."""
    expansions = _expansions(ensemble)
    means = np.full((len(ensemble.members), size), np.nan)
    for member, expansion in expansions:
        mean = expansion.mean() if member.mean is None and expansion is not None else member.mean
        if mean is not None:
            means[member.index] = member.lift(mean[None], size, np.nan)[0]

    @functools.cache
    def closed_variance(inputs: Group | None) -> Array:
        known = np.full_like(means, np.nan)
        for member, expansion in expansions:
            if expansion is not None and member.transfer is None:
                own = tuple(j for j, i in enumerate(member.inputs) if inputs is None or i in inputs)
                variance = expansion.closed_variance(own)
                known[member.index] = member.lift(variance[None], size, np.nan)[0]
        return known

    return Exact(means, closed_variance)
