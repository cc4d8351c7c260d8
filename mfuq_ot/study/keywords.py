"""The keywords that all estimates share."""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputTypeError
from ..models.runs import Runs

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
}


class Options(TypedDict, total=False):
    """Described in `estimate_mean`."""

    budget: float | None
    tolerance: ArrayLike | None
    relative_tolerance: ArrayLike | None
    method: str
    pilot: Any
    covariance: ArrayLike | None
    max_evaluations: Mapping[int, int] | None
    rng: int | np.random.Generator | None
    workers: int | None
    executor: Any
    store: str | os.PathLike[str] | None
    on_failure: str
    progress: bool | str
    fine_runs: Runs | None
    budget_unit: str
    objective: str | None
    max_group_size: int | None
    forbidden: Sequence[Sequence[int]] | None
    select_models: bool
    min_replicas: ArrayLike
    max_replicas: ArrayLike | None
    retries: int
    timeout: float | None
    max_failure_share: float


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
