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

# What other libraries call our keywords.
_SYNONYMS = {
    "seed": "rng",
    "random_state": "rng",
    "n_jobs": "workers",
    "n_cpus": "workers",
    "n_workers": "workers",
    "processes": "workers",
    "client": "executor",
    "pool": "executor",
    "tol": "tolerance",
    "atol": "tolerance",
    "rtol": "relative_tolerance",
    "n": "budget",
    "n_samples": "budget",
    "samples": "budget",
    "size": "budget",
    "checkpoint": "store",
    "resume": "store",
    "verbose": "progress",
    "surrogate": "emulator",
    "metamodel": "emulator",
    "regressor": "emulator",
    "rule": "sampling",
    "stages": "rounds",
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
    """Described in `estimate_mean`."""


class PilotOptions(_Common, _FixedModels, total=False):
    """Those of `run_pilot`, which has no target."""


class RefinedOptions(_Budget, _Common, total=False):
    """Those that `estimate_refined` hands on."""


class StudyOptions(Options, total=False):
    """With the keywords of each statistic."""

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
        own = [one for one in signature.parameters.values() if one.kind is not one.VAR_KEYWORD]
        shared = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=defaults.get(name),
                annotation=hint.__forward_arg__,
            )
            for name, hint in options.__annotations__.items()
        ]
        vars(function)["__signature__"] = signature.replace(parameters=own + shared)
        return function

    return decorate


def check_names(names: Iterable[str]) -> None:
    for name in sorted(set(names) - set(Options.__annotations__)):
        close = difflib.get_close_matches(name, Options.__annotations__, 1)
        meant = _SYNONYMS.get(name, close[0] if close else None)
        remedy = f"Did you mean {meant!r}?" if meant else "See help(mfuq_ot.estimate_mean)."
        if name in ("costs", "inner_product"):
            remedy = "Give it to the Ensemble."
        elif name in ("stochastic", "vectorized"):
            remedy = f"Wrap the model: mfuq_ot.Model(function, {name}=True)."
        raise InputTypeError(f"There is no keyword {name!r}. {remedy}")
