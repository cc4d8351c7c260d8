"""Checking the keywords of a study."""

from __future__ import annotations

import datetime
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Array
from ..allocation import arguments
from ..allocation.registry import find_method
from ..core.rounds import check_rounds
from ..core.settings import Execution, GivenRuns, Rules, Settings, Target
from ..core.statistic import Statistic
from ..errors import InputError, InputTypeError
from ..execution.backends import check_executor
from ..execution.failures import Policy
from ..models.resolved import ResolvedEnsemble
from ..models.runs import Runs
from ..results.result import Result, pilot_runs_of
from .given_runs import read_given_runs
from .keywords import DEFAULTS


def read_options(
    ensemble: ResolvedEnsemble, statistic: Statistic, options: Mapping[str, Any], label: Any
) -> Settings:
    """The settings for the rows of a statistic. `label` is its question's `stored_label`."""
    chosen = {**DEFAULTS, **{name: value for name, value in options.items() if value is not None}}
    arguments.check_size(len(ensemble.members))
    target, given = _target(chosen, ensemble), _given_runs(chosen, ensemble, statistic)
    rules = _rules(chosen, ensemble, statistic, given)
    covariance = _covariance(chosen, len(ensemble.members))
    if rules.rounds is not None:
        is_known = covariance is not None
        check_rounds(rules.rounds, ensemble, target, given, covariance_is_known=is_known)
    if rules.forbidden and (covariance is None or ensemble.costs is None or given):
        raise InputError(
            "forbidden is given, but a pilot runs all models on the same rows. Give covariance "
            "and costs, and no earlier runs, so that no pilot is needed."
        )
    is_untimed = ensemble.costs is None and given is not None and 0 not in given.seconds
    is_fixed = rules.fine_is_fixed or rules.max_runs[0] <= rules.given_rows
    if is_untimed and is_fixed and target.in_fine_runs:
        raise InputError(
            "The budget is in fine runs, but the fine model is never timed, since all its runs are "
            "given. Give the costs, or a budget in seconds."
        )
    store = chosen.get("store")
    if store is not None and not isinstance(store, str | os.PathLike):
        raise InputTypeError(f"store is {store!r}. Pass the path of a file.")
    execution = _execution(chosen)
    seed = int.from_bytes(_checks.generator(chosen.get("rng")).bytes(16), "little")
    if not target.is_set and "pilot" not in chosen:
        raise InputError("There is no target. Give a budget, a tolerance or a relative_tolerance.")
    if (sampling := chosen.get("sampling")) is not None:
        _checks.choice("sampling", sampling, ("sobol", "random"))
    return Settings(
        target=target,
        rules=rules,
        execution=execution,
        covariance=covariance,
        given=given,
        store=None if store is None else Path(store).absolute(),
        seed=seed,
        is_seeded="rng" in chosen,
        round_label=json.dumps([target.label, label], default=str),
        sampling=sampling,
        emulator=_emulator(options.get("emulator", DEFAULTS["emulator"])),
    )


def _emulator(emulator: Any) -> Any:
    if emulator is None or (isinstance(emulator, str) and emulator == "auto"):
        return emulator
    is_regressor = all(callable(getattr(emulator, name, None)) for name in ("fit", "predict"))
    if not is_regressor or isinstance(emulator, type):
        raise InputTypeError(
            f'emulator is {emulator!r:.60}. Pass "auto", None, or an instance of a regressor with '
            "the methods fit(X, y) and predict(X)."
        )
    return emulator


def _target(chosen: dict[str, Any], ensemble: ResolvedEnsemble) -> Target:
    unit = _checks.choice("budget_unit", chosen["budget_unit"], ("cost", "fine runs"))
    budget = budget_number(chosen.get("budget"), unit, costs_measured=ensemble.costs is None)
    budget = None if budget is None else _checks.positive("budget", budget)
    names = [name for name in ("tolerance", "relative_tolerance") if name in chosen]
    return Target(budget, unit, {name: read_tolerance(name, chosen[name]) for name in names})


def read_tolerance(name: str, values: Any) -> Array:
    return _checks.positive_each(name, values, np.size(values) or 1, "output")


def _given_runs(
    chosen: dict[str, Any], ensemble: ResolvedEnsemble, statistic: Statistic
) -> GivenRuns | None:
    pilot, runs = chosen.get("pilot"), chosen.get("fine_runs")
    if runs is not None and not isinstance(runs, Runs):
        raise InputTypeError(f"fine_runs is {runs!r:.60}. Pass Runs(inputs, outputs).")
    if pilot is not None and (runs is not None or "covariance" in chosen):
        other = "covariance" if runs is None else "fine_runs"
        raise InputError(f"Both pilot and {other} are given, and {other} replaces it. Give one.")
    if isinstance(pilot, Runs | Result):
        runs = pilot_runs_of(pilot) if isinstance(pilot, Result) else pilot
    if runs is None:
        return None
    given = read_given_runs(runs, ensemble, statistic.design)
    if "fine_runs" in chosen and 0 not in given.outputs:
        raise InputError("fine_runs holds no outputs of model 0. Add them, or pass it as pilot.")
    return given


def _covariance(chosen: dict[str, Any], models: int) -> Array | None:
    if "covariance" not in chosen:
        return None
    covariance = arguments.check_covariance(chosen["covariance"])
    if covariance.shape[1] != models:
        raise InputError(
            f"covariance is for {covariance.shape[1]} models, and the ensemble has {models}. Give "
            "a row and a column for each."
        )
    return covariance


def _rules(
    chosen: dict[str, Any],
    ensemble: ResolvedEnsemble,
    statistic: Statistic,
    given: GivenRuns | None,
) -> Rules:
    models = len(ensemble.members)
    method = chosen["method"]
    if isinstance(method, str) and method == "auto":
        method = "mfmc" if statistic.follows_mean else "mlblue"
    find_method(method)
    size, forbidden = arguments.check_groups(
        chosen.get("max_group_size"), chosen.get("forbidden"), models
    )
    given_replicas = {}
    if given is not None:
        given_replicas = {m: len(runs) // len(given.inputs) for m, runs in given.outputs.items()}
    fewest, most = _replicas(chosen, ensemble, statistic, given_replicas)
    has_pilot_rows = "pilot" in chosen and given is None
    objective = chosen.get("objective", statistic.objective)
    return Rules(
        method=method,
        objective=_checks.choice("objective", objective, ("worst", "sum", "norm")),
        select_models=bool(chosen["select_models"]),
        forbidden=forbidden,
        max_runs=arguments.check_caps(chosen.get("max_evaluations"), models),
        fewest_replicas=fewest,
        most_replicas=most,
        max_group_size=size if "max_group_size" in chosen else None,
        pilot_rows=_checks.whole("pilot", chosen["pilot"], 2) if has_pilot_rows else None,
        given_rows=0 if given is None else len(given.inputs) // statistic.points,
        given_replicas=given_replicas,
        fine_is_fixed="fine_runs" in chosen,
        rounds=_checks.whole("rounds", chosen["rounds"], 1) if "rounds" in chosen else None,
    )


def _replicas(
    chosen: dict[str, Any], ensemble: ResolvedEnsemble, statistic: Statistic, given: dict[int, int]
) -> tuple[Array, Array]:
    """The fewest and the most replicas of each model."""
    noisy = np.array([member.stochastic for member in ensemble.members])
    fewest, most = arguments.check_replicas(
        chosen["min_replicas"], chosen.get("max_replicas"), len(noisy)
    )
    single = [model for model, replicas in given.items() if replicas == 1]
    most[single] = fewest[single] = 1
    if (lacking := noisy & (most < statistic.fewest_replicas)).any():
        member = ensemble.members[lacking.argmax()]
        raise InputError(
            f"Taking the noise of {member.label} out of a variance needs 2 "
            "replicas, and max_replicas or the given runs allow 1. Allow 2. In place of "
            "earlier runs or an evaluated design, pass the model, so that it can be run twice."
        )
    fewest = np.maximum(fewest, statistic.fewest_replicas)
    return np.where(noisy, fewest, 1), np.where(noisy, most, 1)


def _execution(chosen: dict[str, Any]) -> Execution:
    workers = _checks.whole("workers", chosen["workers"], 1) if "workers" in chosen else None
    if (executor := chosen.get("executor")) is not None:
        check_executor(executor)
        if workers is not None:
            raise InputError("Both workers and executor are given. Give one.")
    on_failure = _checks.choice("on_failure", chosen["on_failure"], ("raise", "drop"))
    retries = _checks.whole("retries", chosen["retries"])
    timeout = in_seconds(chosen.get("timeout"))
    timeout = None if timeout is None else _checks.positive("timeout", timeout)
    share = _checks.fraction("max_failure_share", chosen["max_failure_share"])
    policy = Policy(on_failure == "drop", retries, timeout, share)
    progress = chosen["progress"]
    if progress not in (True, False, "auto"):
        raise InputError(f"progress is {progress!r}. Pass True, False or 'auto'.")
    return Execution(workers, executor, policy, progress)


def in_seconds(value: Any) -> Any:
    """A duration as seconds. Anything else stays as it is."""
    if isinstance(value, np.timedelta64):
        return float(value / np.timedelta64(1, "s"))
    return value.total_seconds() if isinstance(value, datetime.timedelta) else value


def budget_number(budget: Any, unit: str, *, costs_measured: bool) -> Any:
    """A budget in its unit. A duration needs that unit to be seconds."""
    if isinstance(budget, datetime.timedelta | np.timedelta64):
        if unit == "fine runs":
            raise InputError(
                f"budget is the duration {budget}, but budget_unit is 'fine runs'. Leave one out."
            )
        if not costs_measured:
            raise InputError(
                f"budget is the duration {budget}, but the costs are given, in a unit that is not "
                f"known. Leave them out, so that they are measured; or if they are seconds, pass "
                f"budget={in_seconds(budget):g}."
            )
    return in_seconds(budget)
