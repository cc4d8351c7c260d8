"""The mean to a total error, on a hierarchy that can be refined."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array, divide, frozen
from ..allocation.arguments import MAX_MODELS
from ..errors import InputError, warn
from ..models.ensemble import Ensemble
from ..models.runs import Runs
from .api import estimate_mean, run_pilot
from .results import Refinement, Result
from .study import Study

FIRST_LEVELS = 3
SLOWEST = 1.2  # a bias that falls by less than this factor a level is not taken to converge
FASTEST = 8.0  # nor is a faster fall believed, unless the rate is given
LARGEST_BIAS = 0.95  # of the target; past it, sampling would cost ten times as much or more
COMPARING_SHARE = 0.8  # of a budget may go to comparing levels, whose runs stay in the estimate
_UNFIT = {"covariance", "fine_runs", "forbidden", "max_evaluations", "budget_unit"}
_RUNNING = (
    "workers",
    "executor",
    "on_failure",
    "retries",
    "timeout",
    "progress",
    "max_failure_share",
)


def estimate_refined(
    levels: Sequence[Any] | Callable[[int], Any],
    distribution: Any,
    *,
    tolerance: ArrayLike | None = None,
    relative_tolerance: ArrayLike | None = None,
    theta: float = 0.5,
    costs: ArrayLike | None = None,
    rate: float | None = None,
    max_level: int | None = None,
    inner_product: Any = None,
    pilot: int = 30,
    **options: Any,
) -> Result:
    """Estimate the mean of the exact solution, on no finer a mesh than the target needs.

    Levels are added until the discretisation bias, estimated from the differences between
    successive levels on the same rows, is within ``theta`` times the target. The sampling error
    gets the rest: ``bias**2 + standard_error**2 <= target**2``. If the levels on offer cannot meet
    the target, a warning and ``result.refinement.met`` say so.

    Parameters
    ----------
    levels : list or callable
        The models from the coarsest to the finest, or a function from a level 0, 1, ... to its
        model. At least three are needed, each refining the last by the same factor.
    distribution
        As for `Ensemble`.
    tolerance, relative_tolerance : float or (outputs,) array
        The root mean squared error to reach, bias included. Give one of them.
    theta : float
        The share of the target that the bias may take.
    costs : array, optional
        Of one run of each level; by default those of the models, or measured.
    rate : float, optional
        The factor by which the bias falls from one level to the next, if it is known.
    max_level : int, optional
        The finest level on offer. It is needed when `levels` is a function.
    inner_product : optional
        As for `Ensemble`, on a mesh that all levels share: a level on other nodes is a `Model` with
        a ``transfer``, and then all are. Levels that are ``ot.PointToFieldFunction``s need neither,
        and the result is on the finest mesh used.
    pilot : int
        The rows on which all levels are compared. They stay in the estimate.
    **options
        As for `estimate_mean`, less those that refer to a fixed list of models. With a `store`,
        each comparison has a file beside it.

    Returns
    -------
    Result
        Its models run from the finest level used to the coarsest, and its `refinement` holds both
        parts of the error.
    """
    if (tolerance is None) == (relative_tolerance is None):
        raise InputError("Give either tolerance or relative_tolerance, as the total error.")
    name = "tolerance" if relative_tolerance is None else "relative_tolerance"
    asked: Any = tolerance if relative_tolerance is None else relative_tolerance
    target = _checks.positive_each(name, asked, np.size(asked) or 1, "output")
    theta, rows = _checks.fraction("theta", theta), _checks.whole("pilot", pilot, 2)
    if rate is not None and _checks.finite("rate", rate) <= 1:
        raise InputError(f"rate is {rate}, but the bias must fall. Pass a factor above 1.")
    ensembles = _ensembles(levels, distribution, costs, max_level, inner_product)
    ensemble = next(ensembles)
    _check_options(ensemble, rows, {name: target} | options)
    seed, store, budget = (options.pop(key, None) for key in ("rng", "store", "budget"))
    rng = None if seed is None else np.random.default_rng(seed)
    running = {key: options[key] for key in _RUNNING if key in options}

    def allowed(result: Result) -> Array:
        scale = 1.0 if name == "tolerance" else _size(result.value, ensemble)
        return _checks.positive_each(name, target, len(bias), "output") * scale

    runs: Runs | int = rows
    spent, limit = 0.0, "The runs allowed"
    while True:
        level = len(ensemble.models) - 1
        place = None if store is None else Path(f"{store}.level{level}")
        compared = run_pilot(ensemble, runs, rng=rng, store=place, select_models=False, **running)
        runs, spent = compared._pilot_runs(), spent + compared.cost
        bias, rates = _bias(ensemble, runs, rate)
        if np.all(bias <= theta * allowed(compared)):
            break
        finer = next(ensembles, None)
        if finer is None:
            limit = "The levels on offer"
            break
        guess = compared.costs[0] ** 2 / compared.costs[1]
        price = len(runs) * (guess if finer.costs is None else finer.costs[0])
        if budget is not None and spent + price > COMPARING_SHARE * budget:
            limit = "The levels that the budget pays for"
            break
        ensemble, runs = finer, runs.behind_a_new_model()

    # Measured costs may have used up the budget. The runs so far still make an estimate.
    left = None if budget is None else max(budget - spent, 1e-12 * budget)
    # A bias past its share can still be made up for, unless it leaves next to nothing.
    taken = divide(bias, allowed(compared), np.inf)
    taken = np.where(taken < LARGEST_BIAS, np.maximum(taken, theta), theta)
    options[name] = np.sqrt(1 - taken**2) * target
    result = estimate_mean(ensemble, pilot=runs, rng=rng, store=store, budget=left, **options)
    result = replace(result, cost=result.cost + spent, reused=frozen(0 * result.reused))
    return _with_split(result, bias, rates, allowed(result), limit)


def _check_options(first: Ensemble, rows: int, options: dict[str, Any]) -> None:
    """Refuse now what would otherwise be refused after the levels have been compared."""
    for name in sorted(_UNFIT & {key for key, value in options.items() if value is not None}):
        raise InputError(
            f"estimate_refined takes no {name}, since it chooses the models itself. Leave it out, "
            "or call estimate_mean on levels of your choice."
        )
    Study(first, "mean", **options | {"pilot": rows, "store": None})
    budget, replicas = options.get("budget"), [1 + model.stochastic for model in first.models]
    if budget is not None and first.costs is not None and rows * first.costs @ replicas > budget:
        raise InputError(
            f"The budget {budget:g} is too small: comparing the first {FIRST_LEVELS} levels costs "
            f"{rows * first.costs @ replicas:.4g}. Raise it, or use a smaller pilot."
        )


def _with_split(result: Result, bias: Array, rates: Array, allowed: Array, limit: str) -> Result:
    """`limit` is what to blame if the target is missed."""
    sampling = result.standard_error if result.norm_error is None else np.array([result.norm_error])
    total, level, notes = np.hypot(bias, sampling), len(result.costs) - 1, result.notes
    met = bool(np.all(total <= allowed))
    if not met:
        worst = np.argmax(divide(total, allowed, np.inf))
        notes += (
            f"{limit} cannot meet the target {allowed[worst]:.3g}: at level {level} the bias is "
            f"about {bias[worst]:.3g} and the sampling error {sampling[worst]:.3g}. Offer finer "
            "levels and more runs, or loosen the target.",
        )
        warn(notes[-1])
    parts = {"bias": bias, "sampling_error": sampling, "total_error": total, "rate": rates}
    split = Refinement(level=level, met=met, **{key: frozen(one) for key, one in parts.items()})
    return replace(result, refinement=split, notes=notes)


def _ensembles(
    levels: Any, distribution: Any, costs: Any, max_level: int | None, inner_product: Any
) -> Iterator[Ensemble]:
    """The first three levels, then one more each time, with the finest first."""
    if callable(levels) and max_level is None:
        raise InputError(
            "levels is a function, so max_level is needed. Give the finest level on offer."
        )
    count = MAX_MODELS if callable(levels) else len(_checks.listed("levels", levels))
    if max_level is not None:
        count = min(count, _checks.whole("max_level", max_level) + 1)
    if count < FIRST_LEVELS:
        raise InputError(
            f"There are {count} levels, and a bias takes {FIRST_LEVELS} to estimate. Add more."
        )
    if costs is not None:
        costs = _checks.positive_each(
            "costs", np.ravel(costs)[:count], count, "level", spread=False
        )
    models: list[Any] = []
    for level, model in zip(
        range(count), map(levels, itertools.count()) if callable(levels) else levels
    ):
        models.insert(0, model)
        if level + 1 >= FIRST_LEVELS:
            own = None if costs is None else costs[level::-1]
            yield Ensemble(models, distribution, costs=own, inner_product=inner_product)


def _size(values: Array, ensemble: Ensemble) -> Array:
    product = ensemble._inner_product
    return np.abs(values) if product is None else np.sqrt(product.dot(values, values))[..., None]


def _bias(ensemble: Ensemble, runs: Runs, rate: float | None) -> tuple[Array, Array]:
    """The sum of all later differences, if they keep falling as the last ones did."""
    size = ensemble._members[0].size_from(runs.outputs[0].shape[1:])
    assert size is not None
    fields = [
        member.lift(runs.outputs[member.index].reshape(len(runs), -1), size)
        for member in ensemble._members[:FIRST_LEVELS]
    ]
    differences = -np.diff(fields, axis=0)
    mean = _size(differences.mean(axis=1), ensemble)
    scatter = np.mean(
        _size(differences - differences.mean(axis=1, keepdims=True), ensemble) ** 2, axis=1
    )
    # One standard error is added, lest a difference seem small by chance.
    last, before = mean + np.sqrt(scatter / (len(runs) - 1))
    rates = (
        np.minimum(divide(before, last, FASTEST), FASTEST)
        if rate is None
        else np.full(len(last), rate)
    )
    converges = (rates >= SLOWEST) | (rate is not None)
    return np.where(converges, divide(np.maximum(last, before / rates), rates - 1), np.inf), rates
