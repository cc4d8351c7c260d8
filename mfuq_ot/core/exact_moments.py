"""The moments that cheap models bring with them: a given mean, or those of a polynomial."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Group
from ..models.checked_expansion import CheckedExpansion, checked_expansion
from ..models.member import Member
from ..models.resolved import ResolvedEnsemble
from .notes import Kind, Note

_checked: weakref.WeakKeyDictionary[Member, CheckedExpansion | None] = weakref.WeakKeyDictionary()


def _expansions(ensemble: ResolvedEnsemble) -> list[tuple[Member, CheckedExpansion | None]]:
    """Each polynomial is checked once, however many studies its ensemble serves."""
    for member in ensemble.members[1:]:
        if member not in _checked:
            _checked[member] = checked_expansion(member, ensemble.sampler)
    return [(member, _checked[member]) for member in ensemble.members[1:]]


def models_with_means(ensemble: ResolvedEnsemble) -> list[int]:
    """The cheap models with some exact mean."""
    return [
        member.index
        for member, expansion in _expansions(ensemble)
        if member.mean is not None or (expansion is not None and expansion.has_mean.any())
    ]


def notes_on_refused_moments(ensemble: ResolvedEnsemble, statistic: str) -> list[Note]:
    """A note for each polynomial that lacks a moment which this statistic would have used."""
    notes = []
    for member, expansion in _expansions(ensemble):
        if expansion is None or statistic == "probability":
            continue
        lacks_mean = not expansion.has_mean.all()
        if lacks_mean or (statistic != "mean" and not expansion.has_variance.all()):
            text = (
                f"The {'mean' if lacks_mean else 'variance'} of {member.label} is sampled, since "
                "its draws do not confirm the value that its coefficients give. Rounding does that "
                "to a polynomial of high order far from zero, and so do wrong or infinite moments "
                "of the distribution."
            )
            notes.append(Note(Kind.KNOWN_MOMENTS, text))
    return notes


def exact_moments(ensemble: ResolvedEnsemble, size: int) -> Exact:
    """The cheap models' known moments, in the fine model's layout of `size` outputs."""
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
                columns = tuple(
                    j for j, i in enumerate(member.inputs) if inputs is None or i in inputs
                )
                variance = expansion.closed_variance(columns)
                known[member.index] = member.lift(variance[None], size, np.nan)[0]
        return known

    given = tuple(member.index for member, _ in expansions if member.mean is not None)
    return Exact(means, closed_variance, given)


@dataclass(frozen=True, eq=False)
class Exact:
    """What is known of the cheap models: ``(models, outputs)`` arrays, NaN where nothing is."""

    mean: Array
    closed_variance: Callable[[Group | None], Array]  # given some inputs, or all of them
    given: Group = ()  # the models whose means rest on the user's word alone

    def without(self, models: Group) -> Exact:
        """A copy in which nothing is known of these models."""
        mask = np.where(np.isin(np.arange(len(self.mean)), models), np.nan, 1.0)[:, None]
        given = tuple(model for model in self.given if model not in models)
        return Exact(self.mean * mask, lambda inputs: self.closed_variance(inputs) * mask, given)
