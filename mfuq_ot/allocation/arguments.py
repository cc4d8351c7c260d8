"""Checking the arrays and limits that describe an allocation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Array, Group, diagonal, outer
from ..errors import InputError, InputTypeError
from .correlation import Correlation

# Limit: the most models and outputs that one allocation takes.
MAX_MODELS = 32
MAX_OUTPUTS = 10_000
# Policy: the most replicas that a plan gives a noisy model, unless `max_replicas` is given.
MAX_REPLICAS = 100
# Limit: how far rounding may have taken a correlation matrix from symmetric and semidefinite.
ROUNDING = 1e-8


def check_size(models: int, outputs: int = 1) -> None:
    if models > MAX_MODELS:
        raise InputError(
            f"There are {models} models, and the limit is {MAX_MODELS}. Reduce the models to those "
            "that are cheap or well correlated."
        )
    if outputs > MAX_OUTPUTS:
        raise InputError(
            f"There are {outputs:,} outputs to plan for, and the limit is {MAX_OUTPUTS:,}. Reduce "
            "the outputs, or treat them as one field with Ensemble(inner_product=...)."
        )


def check_covariance(covariance: Any) -> Array:
    """A symmetric, semidefinite ``(outputs, models, models)`` array; NaN where unknown."""
    array = _checks.floats("covariance", covariance)
    if array.ndim not in (2, 3) or array.shape[-1] != array.shape[-2] or not array.size:
        raise InputError(
            f"covariance has shape {array.shape}. Pass (models, models) or (outputs, models, "
            "models)."
        )
    array = array.reshape(-1, *array.shape[-2:])
    check_size(array.shape[1], len(array))
    variances, flipped = diagonal(array), array.transpose(0, 2, 1)

    def refuse(bad: Array, rule: str) -> None:
        if bad.any():
            output, i, j = np.argwhere(bad)[0]
            where = f" of output {output}" if len(array) > 1 else ""
            raise InputError(f"covariance[{i}, {j}]{where} is {array[output, i, j]:g}, but {rule}.")

    unit = np.eye(array.shape[1], dtype=bool)
    refuse(np.isinf(array), "entries must be finite. Use NaN for an unknown one")
    refuse(unit & (array < 0), "a variance cannot be negative. Check the estimate")
    refuse(outer(unit[0]) & np.isnan(array), "model 0 must have every output. Give its variance")
    scale = outer(np.sqrt(variances))
    is_asymmetric = np.abs(array - flipped) > ROUNDING * scale
    refuse(is_asymmetric, "its mirror entry differs. Make it symmetric")
    refuse(
        np.abs(array) > scale * (1 + ROUNDING),
        "that is a correlation beyond 1, so the matrix is indefinite (not positive semidefinite). "
        "Estimate all entries from the same rows",
    )
    symmetric = np.where(np.isnan(flipped), array, (array + flipped) / 2)
    array = np.where(np.isnan(array), flipped, symmetric)
    lowest = Correlation.of(array).lowest
    if lowest.min() < -ROUNDING:
        raise InputError(
            f"covariance of output {lowest.argmin()} is indefinite: its correlation matrix has the "
            f"eigenvalue {lowest.min():.3g}, and it must be positive semidefinite to within "
            f"{ROUNDING:g}. Estimate all entries from the same rows, or set doubtful ones to NaN."
        )
    return array


def check_caps(max_evaluations: Any, models: int) -> Array:
    """The most runs of each model, infinite where there is no limit."""
    caps = np.full(models, np.inf)
    if max_evaluations is None:
        return caps
    if not isinstance(max_evaluations, Mapping):
        raise InputTypeError(
            f"max_evaluations is {max_evaluations!r}. Pass a dict {{model index: most runs}}."
        )
    for key, most in max_evaluations.items():
        model = _checks.index("A model in max_evaluations", key, models)
        if most != np.inf:
            caps[model] = _checks.whole(f"max_evaluations[{model}]", most, int(model == 0))
    return caps


def check_groups(max_group_size: Any, forbidden: Any, models: int) -> tuple[int, tuple[Group, ...]]:
    """The largest group, and the sets of models that no group may contain."""
    size = models if max_group_size is None else _checks.whole("max_group_size", max_group_size, 1)
    sets = []
    for entry in _checks.listed("forbidden", () if forbidden is None else forbidden):
        members = _checks.listed("An entry of forbidden", entry)
        group = tuple(sorted({_checks.index("A model in forbidden", m, models) for m in members}))
        if len(group) < 2:
            raise InputError(
                f"forbidden holds {entry!r}, but a coupling takes two models or more. To leave a "
                "model out, set its max_evaluations to 0."
            )
        sets.append(group)
    return min(size, models), tuple(sets)


def check_known(known_means: Any, outputs: int, models: int) -> Array:
    """Which means are known, from a list of models."""
    known = np.zeros((outputs, models), dtype=bool)
    for model in _checks.listed("known_means", () if known_means is None else known_means):
        known[:, _checks.index("A model in known_means", model, models)] = True
    if known[0, 0]:
        raise InputError("known_means holds model 0, whose mean is the one to estimate. Remove it.")
    return known


def check_noise(noise: Any, outputs: int, models: int) -> Array:
    variance = _checks.floats("noise", noise)
    if variance.shape not in ((), (models,), (outputs, models)):
        raise InputError(
            f"noise has shape {variance.shape}. Pass one variance for each model, as "
            f"({models},) or ({outputs}, {models})."
        )
    if not np.all(np.isfinite(variance) & (variance >= 0)):
        raise InputError(f"noise is {noise!r}, but it holds variances. Pass finite numbers >= 0.")
    return np.broadcast_to(variance, (outputs, models))


def check_replicas(min_replicas: Any, max_replicas: Any, models: int) -> tuple[Array, Array]:
    """The fewest and the most replicas of each model."""

    def each(name: str, values: Any) -> Array:
        numbers = _checks.positive_each(name, values, models, "model")
        return np.array([_checks.whole(name, number, 1) for number in numbers])

    fewest = each("min_replicas", min_replicas)
    if max_replicas is None:
        return fewest, np.maximum(fewest, MAX_REPLICAS)
    most = each("max_replicas", max_replicas)
    if np.any(fewest > most):
        raise InputError(
            f"min_replicas {min_replicas} is above max_replicas {max_replicas}. Widen the range."
        )
    return fewest, most
