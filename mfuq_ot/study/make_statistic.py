"""From a statistic's name and its own keywords to the statistic."""

from __future__ import annotations

from typing import Any

from .. import _checks
from .._arrays import Group
from ..core.event import Event, EventProbability, WithStart
from ..errors import InputError, InputTypeError
from ..groups.statistics.base import Statistic
from ..groups.statistics.mean import Mean, Variance
from ..groups.statistics.probability import Probability
from ..groups.statistics.sobol import Sobol
from ..models.resolved import ResolvedEnsemble
from ..questions.distribution.statistic import Distribution
from .keywords import STATISTIC_DEFAULTS

_OWN_KEYWORDS = {
    "probability": ("threshold", "operator"),
    "sobol": ("groups", "second_order", "recipe"),
    "distribution": ("quantiles",),
}


def make_statistic(name: str, ensemble: ResolvedEnsemble, options: dict[str, Any]) -> Statistic:
    """Takes the statistic's own keywords out of `options`."""
    product = ensemble.inner_product
    _checks.choice("statistic", name, ("mean", "variance", "probability", "sobol", "distribution"))
    own = {
        key: options.pop(key, STATISTIC_DEFAULTS.get(key)) for key in _OWN_KEYWORDS.get(name, ())
    }
    for owner, keys in _OWN_KEYWORDS.items():
        for key in options.keys() & keys:
            value = options.pop(key)
            if value is not None and str(value) != str(STATISTIC_DEFAULTS.get(key)):
                raise InputTypeError(
                    f"There is no keyword {key!r} for the statistic {name!r}. Leave it out, or "
                    f"estimate the statistic {owner!r}."
                )
    if name == "mean":
        return Mean(product)
    if name == "variance":
        return Variance(product)
    if name == "probability":
        return _probability(ensemble, own["threshold"], own["operator"], options)
    if name == "distribution":
        levels = own["quantiles"]
        return Distribution(product, STATISTIC_DEFAULTS["quantiles"] if levels is None else levels)
    groups = input_groups(own["groups"], ensemble.input_names, ensemble.sampler.dependent_sets())
    second_order, recipe = bool(own["second_order"]), own["recipe"]
    return Sobol(product, ensemble.dimension, groups, second_order=second_order, recipe=recipe)


def _probability(
    ensemble: ResolvedEnsemble, threshold: Any, operator: Any, options: dict[str, Any]
) -> Statistic:
    if isinstance(threshold, WithStart):
        statistic = _probability(ensemble, threshold.threshold, operator, options)
        statistic.starting_inputs = threshold.inputs
        return statistic
    if not isinstance(threshold, Event):
        return Probability(ensemble.inner_product, threshold, operator)
    if operator != STATISTIC_DEFAULTS["operator"]:
        raise InputError(f"operator is {operator!r}, and an Event has its own. Leave it out.")
    if options.get("fine_runs") is not None and options.get("budget") is None:
        raise InputError(
            "With fine_runs no run can be guided, so nothing would bring an Event nearer to a "
            "tolerance. Give a budget, or pass the runs as pilot=."
        )
    return EventProbability(ensemble.inner_product, threshold, ensemble.output_names)


def independent_groups(size: int, dependent_sets: list[Group]) -> list[Group]:
    """The smallest groups of inputs that are independent of each other."""
    groups = [{position} for position in range(size)]
    for dependent in map(set, dependent_sets):
        joined = dependent.union(*(group for group in groups if group & dependent))
        groups = [*(group for group in groups if not group & dependent), joined]
    return sorted(tuple(sorted(group)) for group in groups)


def input_groups(given: Any, names: tuple[str, ...], dependent_sets: list[Group]) -> list[Group]:
    """The positions of each group's inputs; by default each input is a group."""

    def position(key: Any) -> int:
        if isinstance(key, str):
            return names.index(_checks.choice("An input in groups", key, names))
        return _checks.index("An input in groups", key, len(names))

    entries: Any = range(len(names)) if given is None else _checks.listed("groups", given)
    groups = [
        tuple(
            map(
                position,
                [entry] if isinstance(entry, str) or not hasattr(entry, "__len__") else entry,
            )
        )
        for entry in entries
    ]
    owner = {i: g for g, group in enumerate(groups) for i in group}
    if not groups or not all(groups) or len(owner) < sum(map(len, groups)):
        raise InputError(f"groups is {given!r}. List groups of one or more inputs that share none.")
    for dependent in dependent_sets:
        if len({owner.get(i) for i in dependent}) > 1:
            raise InputError(
                f"The inputs {', '.join(names[i] for i in dependent)} are dependent, and Sobol' "
                f"indices need independent ones. Put them in one group: groups=[{list(dependent)}, "
                "...]."
            )
    return groups
