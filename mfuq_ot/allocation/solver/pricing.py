"""Every allowed group of models, and the worth of each at given multipliers.

Groups are bit masks, built one model at a time: each step keeps the groups so far and adds
the model to those that may take it. Carrying a Schur complement along those steps gives
``y' C_k^-1 y`` for all groups at about ten operations a group, with no factor stored.
"""

from __future__ import annotations

import math

import numpy as np

from ..._arrays import Array, Group
from ...errors import InputError
from ..correlation import RIDGE
from ..problem import BUDGET_ROUNDING, Problem

# Limit: the most groups (all those of 20 models), and groups times outputs, that are priced.
MAX_GROUPS = 2**20
MAX_GROUP_OUTPUTS = 2**24
# Limit: the groups times outputs that are priced at once.
_CHUNK = 2**18


def to_mask(group: Group) -> int:
    return sum(1 << model for model in group)


def to_group(mask: int) -> Group:
    return tuple(model for model in range(mask.bit_length()) if mask >> model & 1)


class Catalogue:
    """The groups that a problem allows and its budget can pay for once."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        banned = [to_mask(group) for group in problem._forbidden + problem._unknown_pairs]
        useful = (problem._correlation.deviation > 0).any(axis=0) & (problem.max_rows >= 1)
        most = np.inf if problem.budget is None else problem.budget * (1 + BUDGET_ROUNDING)
        masks, sizes, costs = np.zeros(1, np.int64), np.zeros(1, np.int8), np.zeros(1)
        self._takers: list[Array | slice] = []
        for model, cost in enumerate(problem.costs):
            bit = 1 << model
            takes = (sizes < problem._max_group_size) & (costs + cost <= most) & useful[model]
            for ban in banned:
                if ban.bit_length() == model + 1:
                    takes &= (masks | bit) & ban != ban
            takers: Array | slice = slice(None) if takes.all() else np.flatnonzero(takes)
            self._takers.append(takers)
            masks = np.concatenate([masks, masks[takers] | bit])
            sizes = np.concatenate([sizes, sizes[takers] + 1])
            costs = np.concatenate([costs, costs[takers] + cost])
            check_group_count(
                len(masks) - 1, problem._models, problem._max_group_size, len(problem.covariance)
            )
        self.masks, self.costs = masks[1:], costs[1:]

    def __len__(self) -> int:
        return len(self.masks)

    def holding(self, model: int) -> Array:
        return (self.masks >> model & 1).astype(bool)

    def gains(self, dual: Array, multipliers: Array) -> Array:
        """``sum_s multipliers[s] * y_s' C_sk^-1 y_s`` for every group."""
        total = np.zeros(len(self))
        chunk = max(1, _CHUNK // len(self))
        for start in range(0, len(dual), chunk):
            part = slice(start, start + chunk)
            correlation = self._problem._correlation.matrix[part]
            total += multipliers[part] @ self._forms(correlation, dual[part])
        return total

    def _forms(self, correlation: Array, dual: Array) -> Array:
        outputs, models = dual.shape
        state = np.zeros((models + 1, models + 1, outputs, 1))
        state[:-1, :-1, :, 0] = correlation.transpose(1, 2, 0)
        state[-1, :-1, :, 0] = state[:-1, -1, :, 0] = dual.T
        for takers in self._takers:
            old, taken = state.shape[-1], state[..., takers]
            grown = np.empty((len(state) - 1, len(state) - 1, outputs, old + taken.shape[-1]))
            grown[..., :old] = state[1:, 1:]
            column, new = taken[1:, 0], grown[..., old:]
            np.multiply(column[:, None], column / np.maximum(taken[0, 0], RIDGE), out=new)
            np.subtract(taken[1:, 1:], new, out=new)
            state = grown
        return -state[0, 0, :, 1:]


def count_groups(models: int, size: int) -> int:
    return sum(math.comb(models, k) for k in range(1, size + 1))


def check_catalogue_size(problem: Problem) -> None:
    """Refuse at once. The budget and the bans may leave few enough groups, which takes counting."""
    groups = count_groups(problem._models, problem._max_group_size)
    if groups * len(problem.covariance) > MAX_GROUP_OUTPUTS:
        Catalogue(problem)


def check_group_count(groups: int, models: int, size: int, outputs: int) -> None:
    limit = min(MAX_GROUPS, MAX_GROUP_OUTPUTS // outputs)
    if groups > limit:
        raise InputError(
            f"{models} models in groups of up to {size} make more than {limit:,} groups, the limit "
            f"for {outputs} output(s). Reduce max_group_size, the models or the outputs."
        )
