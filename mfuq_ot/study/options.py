"""The keywords that all estimates share, and their checks."""

from __future__ import annotations

import difflib
import hashlib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array
from ..allocation import arguments
from ..allocation.registry import find_method
from ..allocation.solver.pricing import check_group_count, count_groups
from ..errors import InputError, InputTypeError
from ..execution.backends import check_executor
from ..execution.evaluation import Policy
from ..models.resolved import ResolvedEnsemble
from ..models.runs import Runs, TimedRuns, outputs_by_index
from ..results.result import Result, pilot_runs_of
from ..statistics.base import Statistic

MAX_FIELD = 10**8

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


class Settings:
    """Checked options. Nothing here runs a model, so a mistake costs nothing."""

    def __init__(
        self, ensemble: ResolvedEnsemble, statistic: Statistic, options: Mapping[str, Any]
    ) -> None:
        check_names(options)
        given = {name: value for name, value in options.items() if value is not None}
        self._statistic, self._models = statistic, len(ensemble.members)
        models = self._models
        arguments.check_size(models)
        self._read_target(given)
        self.method: str = "mfmc" if statistic.follows_mean else "mlblue"
        self.method = given.get("method", self.method)
        find_method(self.method)
        self.objective = _checks.choice(
            "objective", given.get("objective", statistic.objective), ("worst", "sum", "norm")
        )
        self.caps = arguments.check_caps(given.get("max_evaluations"), models)
        self.select_models = bool(given.get("select_models", True))
        self.max_group_size, self.forbidden = arguments.check_groups(
            given.get("max_group_size"), given.get("forbidden"), models
        )
        self.chooses_group_size = "max_group_size" not in given
        self._read_knowledge(given, ensemble)
        self._read_replicas(given, ensemble, statistic)
        self._read_execution(given)

    def _read_target(self, given: dict[str, Any]) -> None:
        self.budget = _checks.positive("budget", given["budget"]) if "budget" in given else None
        unit = _checks.choice(
            "budget_unit", given.get("budget_unit", "cost"), ("cost", "fine runs")
        )
        self.budget_in_runs = unit == "fine runs"
        self.tolerances: dict[str, Array] = {
            name: _checks.positive_each(name, given[name], np.size(given[name]) or 1, "output")
            for name in ("tolerance", "relative_tolerance")
            if name in given
        }
        self.target = json.dumps(
            [self.budget, unit, {k: v.tolist() for k, v in self.tolerances.items()}]
        )

    def _read_knowledge(self, given: dict[str, Any], ensemble: ResolvedEnsemble) -> None:
        """What is known before the study: a covariance, a pilot's size, or runs."""
        pilot: Any = given.get("pilot")
        if isinstance(pilot, Result):
            pilot = pilot_runs_of(pilot)
        self.runs: Runs | None = given.get("fine_runs")
        self.fine_is_fixed = self.runs is not None
        if self.runs is not None and not isinstance(self.runs, Runs):
            raise InputTypeError(f"fine_runs is {self.runs!r:.60}. Pass Runs(inputs, outputs).")
        if pilot is not None and (self.fine_is_fixed or "covariance" in given):
            other = "fine_runs" if self.fine_is_fixed else "covariance"
            raise InputError(
                f"Both pilot and {other} are given, and {other} replaces it. Give one."
            )
        self.pilot: int | None = None
        if isinstance(pilot, Runs):
            self.runs = pilot
        elif pilot is not None:
            self.pilot = _checks.whole("pilot", pilot, 2)
        self.given_outputs = {} if self.runs is None else outputs_by_index(self.runs, ensemble)
        if self.fine_is_fixed and 0 not in self.given_outputs:
            raise InputError(
                "fine_runs holds no outputs of model 0. Add them, or pass it as pilot."
            )
        self.given_seconds = self.runs.seconds if isinstance(self.runs, TimedRuns) else {}
        never_timed = self.fine_is_fixed and ensemble.costs is None and 0 not in self.given_seconds
        if never_timed and self.budget_in_runs:
            raise InputError(
                "The budget is in fine runs, but with fine_runs the fine model is never timed. "
                "Give the costs, or a budget in seconds."
            )
        self.covariance: Array | None = None
        if "covariance" in given:
            self.covariance = arguments.check_covariance(given["covariance"])
            if self.covariance.shape[1] != len(ensemble.members):
                raise InputError(
                    f"covariance is for {self.covariance.shape[1]} models, and the ensemble has "
                    f"{len(ensemble.members)}. Give a row and a column for each."
                )
        if self.forbidden and (self.covariance is None or ensemble.costs is None or self.runs):
            raise InputError(
                "forbidden is given, but a pilot runs all models on the same rows. Give covariance "
                "and costs, and no earlier runs, so that no pilot is needed."
            )

    def _read_replicas(
        self, given: dict[str, Any], ensemble: ResolvedEnsemble, statistic: Statistic
    ) -> None:
        noisy = np.array([model.stochastic for model in ensemble.members])
        fewest, most = arguments.check_replicas(
            given.get("min_replicas", 1), given.get("max_replicas"), len(noisy)
        )
        self.given_replicas = {
            model: len(values) // len(self.runs or ())
            for model, values in self.given_outputs.items()
        }
        single = [model for model, replicas in self.given_replicas.items() if replicas == 1]
        most[single] = fewest[single] = 1
        for model in np.flatnonzero(noisy & (most < statistic.fewest_replicas)):
            raise InputError(
                f"Taking the noise of {ensemble.members[model].label} out of a variance needs 2 "
                "replicas, and max_replicas or the given runs allow 1. Allow 2. In place of "
                "earlier runs or an evaluated design, pass the model, so that it can be run twice."
            )
        self.fewest_replicas = np.where(noisy, np.maximum(fewest, statistic.fewest_replicas), 1)
        self.most_replicas = np.where(noisy, most, 1)
        self.noisy = bool(noisy.any())

    def _read_execution(self, given: dict[str, Any]) -> None:
        self.workers = _checks.whole("workers", given["workers"], 1) if "workers" in given else None
        self.executor = given.get("executor")
        if self.executor is not None:
            check_executor(self.executor)
            if self.workers is not None:
                raise InputError("Both workers and executor are given. Give one.")
        self.store = given.get("store")
        if self.store is not None and not isinstance(self.store, str | os.PathLike):
            raise InputTypeError(f"store is {self.store!r}. Pass the path of a file.")
        self.policy = Policy(
            _checks.choice("on_failure", given.get("on_failure", "raise"), ("raise", "drop"))
            == "drop",
            _checks.whole("retries", given.get("retries", 0)),
            _checks.positive("timeout", given["timeout"]) if "timeout" in given else None,
            _checks.fraction("max_failure_share", given.get("max_failure_share", Policy.share)),
        )
        self.progress = given.get("progress", "auto")
        if self.progress not in (True, False, "auto"):
            raise InputError(f"progress is {self.progress!r}. Pass True, False or 'auto'.")
        self.is_seeded = "rng" in given
        try:
            self.entropy = int.from_bytes(
                np.random.default_rng(given.get("rng")).bytes(16), "little"
            )
        except (TypeError, ValueError) as error:
            raise InputTypeError(
                f"rng is {given['rng']!r}. Pass a whole number >= 0 or a numpy.random.Generator."
            ) from error
        if self.runs is not None:  # a pilot made with this same seed must not be drawn again
            self.entropy ^= int(hashlib.sha256(self.runs.inputs.tobytes()).hexdigest()[:32], 16)

    def check_outputs(self, size: int | None) -> None:
        """Check all that depends on the number of outputs; with None, for the fewest possible."""
        statistic, models, largest = self._statistic, self._models, self.max_group_size
        goals = statistic.goals(size or 1)
        arguments.check_size(models, goals)
        if self.method.startswith("mlblue") and not self.chooses_group_size:
            check_group_count(count_groups(models, largest), models, largest, goals)
        if size is None:
            return
        if size * models**2 > MAX_FIELD:
            raise InputError(
                f"A field of {size:,} values with {models} models is too large: the values times "
                f"the square of the models may be {MAX_FIELD:,}, which takes about 10 GB for a "
                "group. Use fewer models, or return the field on fewer nodes."
            )
        statistic.check_outputs(size)
        outputs = size if statistic.product is None else 1
        for name, values in self.tolerances.items():
            _checks.positive_each(name, values, outputs, "output")
        if self.covariance is not None and len(self.covariance) != outputs:
            raise InputError(
                f"covariance is for {len(self.covariance)} output(s), and the models have "
                f"{outputs} (a field counts as one). Give one matrix for each."
            )
