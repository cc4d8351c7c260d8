"""The approximate control variates of Gorodetsky et al., section 3."""

from __future__ import annotations

from ..._arrays import Group
from ..plan import Plan
from ..problem import Problem
from .schemes import Scheme
from .selection import best_plan


def acv_is(problem: Problem) -> Plan:
    """Every cheap model runs on the fine rows and on independent rows of its own."""
    return best_plan(problem, lambda m: [Scheme(m, (0,) * (len(m) - 1), "shared")], ordered=False)


def acv_mf(problem: Problem) -> Plan:
    """Every cheap model runs on the fine rows and on further rows of one common stream."""
    return best_plan(problem, lambda models: _kl_schemes(models)[:1], ordered=False)


def acv_kl(problem: Problem) -> Plan:
    """As ACV-MF for the first K cheap models; the others correct the mean of model L."""
    return best_plan(problem, _kl_schemes)


def _kl_schemes(models: Group) -> list[Scheme]:
    """ACV-MF, then every ``1 <= L <= K`` that leaves a model after K (Definition 3.7)."""
    cheap = len(models) - 1
    trees = [(0,) * cheap] + [
        (0,) * first + (target,) * (cheap - first)
        for first in range(1, cheap)
        for target in range(1, first + 1)
    ]
    return [Scheme(models, parents, "nested") for parents in trees]
