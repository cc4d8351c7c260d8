"""The keywords that all estimates share."""

from __future__ import annotations

import datetime
import difflib
import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypedDict, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..core.event import Event
from ..errors import InputTypeError
from ..execution.failures import Policy
from ..models.runs import Runs
from ..questions.registry import QUESTIONS

_Function = TypeVar("_Function", bound=Callable[..., Any])

# What other libraries call each of our keywords.
_SYNONYMS = {
    "rng": ("seed", "random_state"),
    "workers": ("n_jobs", "n_cpus", "n_workers", "processes"),
    "executor": ("client", "pool"),
    "tolerance": ("tol", "atol"),
    "relative_tolerance": ("rtol",),
    "budget": ("n", "n_samples", "samples", "size"),
    "store": ("checkpoint", "resume"),
    "progress": ("verbose",),
    "emulator": ("surrogate", "metamodel", "regressor"),
    "sampling": ("rule",),
    "rounds": ("stages",),
}

# The keywords that do not default to None. None gives the default of any but `emulator`.
DEFAULTS: Mapping[str, Any] = {
    "method": "auto",
    "emulator": "auto",
    "budget_unit": "cost",
    "select_models": True,
    "min_replicas": 1,
    "progress": "auto",
    "on_failure": "raise",
    "retries": 0,
    "max_failure_share": Policy.share,
}
STATISTIC_DEFAULTS: Mapping[str, Any] = {
    key: default for question in QUESTIONS for key, default in question.keywords.items()
}


class _Budget(TypedDict, total=False):
    budget: float | datetime.timedelta | None


class _Precision(TypedDict, total=False):
    tolerance: ArrayLike | None
    relative_tolerance: ArrayLike | None
    pilot: Any
    rounds: int | None


class _Common(TypedDict, total=False):
    """The keywords that every function takes."""

    method: str | None
    sampling: str | None
    emulator: Any
    rng: int | np.random.Generator | None
    workers: int | None
    executor: Any
    store: str | os.PathLike[str] | None
    progress: bool | str
    on_failure: str
    retries: int
    timeout: float | datetime.timedelta | None
    max_failure_share: float
    objective: str | None
    max_group_size: int | None
    select_models: bool
    min_replicas: ArrayLike
    max_replicas: ArrayLike | None


class _FixedModels(TypedDict, total=False):
    """The keywords that refer to a fixed list of models."""

    budget_unit: str
    covariance: ArrayLike | None
    fine_runs: Runs | None
    max_evaluations: Mapping[int, int] | None
    forbidden: Sequence[Sequence[int]] | None


class Options(_Budget, _Precision, _Common, _FixedModels, total=False):
    """The keywords that are described in `estimate_mean`."""


class PilotOptions(_Common, _FixedModels, total=False):
    """The keywords of `run_pilot`, which has no target."""


class RefinedOptions(_Budget, _Common, total=False):
    """The keywords that `estimate_refined` hands on."""


class StudyOptions(Options, total=False):
    """The shared keywords, and those of each statistic."""

    threshold: ArrayLike | Event | None
    operator: str
    second_order: bool
    groups: Sequence[Any] | None
    recipe: str | None
    quantiles: ArrayLike


def shows_keywords(options: type) -> Callable[[_Function], _Function]:
    """List a function's ``**options`` one by one, with their defaults, in its signature.

    That serves `help`, `inspect.signature` and notebooks. Type checkers and editors read the same
    class from ``Unpack``. The function itself is unchanged, so an unknown keyword still reaches
    `check_names`, which can suggest the right one.
    """

    def decorate(function: _Function) -> _Function:
        signature, defaults = inspect.signature(function), {**DEFAULTS, **STATISTIC_DEFAULTS}
        parameters = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        kind = inspect.Parameter.KEYWORD_ONLY
        for name, hint in options.__annotations__.items():
            default, text = defaults.get(name), hint.__forward_arg__
            parameters.append(inspect.Parameter(name, kind, default=default, annotation=text))
        vars(function)["__signature__"] = signature.replace(parameters=parameters)
        return function

    return decorate


def check_names(names: Iterable[str]) -> None:
    if not (unknown := set(names) - set(Options.__annotations__)):
        return
    name = min(unknown)
    meant = [ours for ours, theirs in _SYNONYMS.items() if name in theirs]
    meant += difflib.get_close_matches(name, Options.__annotations__, 1)
    remedy = f"Did you mean {meant[0]!r}?" if meant else "See help(mfuq_ot.estimate_mean)."
    if name in ("costs", "inner_product"):
        remedy = "Give it to the Ensemble."
    elif name in ("stochastic", "vectorized"):
        remedy = f"Wrap the model: mfuq_ot.Model(function, {name}=True)."
    raise InputTypeError(f"There is no keyword {name!r}. {remedy}")
