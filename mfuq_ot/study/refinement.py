"""The mean to a total error, on a hierarchy that can be refined."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array, divide, frozen
from ..allocation.arguments import MAX_MODELS
from ..errors import InputError, StoreError, warn
from ..models.ensemble import Ensemble, resolve
from ..models.model import as_model
from ..models.resolved import ResolvedEnsemble
from ..models.runs import PilotRuns
from ..results.result import Refinement, Result, pilot_runs_of
from .api import estimate_mean, run_pilot
from .keywords import RefinedOptions, shows_keywords
from .options import in_seconds, read_tolerance
from .study import Study

# Limit: the doubling of rows ends at this many, on levels that noise keeps hiding.
MOST_COMPARED_ROWS = 2**17
# Policy: past this share of the target in bias, sampling would cost ten times as much or more.
LARGEST_BIAS_SHARE = 0.95
# Policy: comparing levels may take this much of a budget, since those runs stay in the estimate.
COMPARING_SHARE = 0.8

_UNFIT = {"covariance", "fine_runs", "forbidden", "max_evaluations", "budget_unit", "rounds"}
_FAILURES = ("on_failure", "retries", "timeout", "max_failure_share")
_RUNNING = ("workers", "executor", "progress", *_FAILURES)

# Format: three levels give two differences, which are the fewest that show a rate.
COMPARED_LEVELS = 3
# Calibration: the range of the factor by which a bias falls at each level. A slower one may not
# converge at all, and a faster fall is more likely chance than convergence.
SLOWEST_RATE, FASTEST_RATE = 1.2, 8.0
# Calibration: the rate of first order, which is the cautious guess where noise hides a difference.
RATE_UNDER_NOISE = 2.0
# Calibration: a difference is clear at this many standard errors; fewer would let noise add levels.
CLEAR_DIFFERENCE = 5.0


@shows_keywords(RefinedOptions)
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
    **options: Unpack[RefinedOptions],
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
        The rows on which all levels are compared. They stay in the estimate, and are doubled while
        noise hides the differences.
    **options
        As for `estimate_mean`, less those that refer to a fixed list of models. Here `store` is a
        folder, with a file for each step.

    Returns
    -------
    Result
        Its models run from the finest level used to the coarsest, and its `refinement` holds both
        parts of the error.
    """
    if (tolerance is None) == (relative_tolerance is None):
        raise InputError("Give either tolerance or relative_tolerance, as the total error.")
    name = "tolerance" if relative_tolerance is None else "relative_tolerance"
    target = read_tolerance(name, tolerance if relative_tolerance is None else relative_tolerance)
    theta, rows = _checks.fraction("theta", theta), _checks.whole("pilot", pilot, 2)
    if rate is not None and _checks.finite("rate", rate) <= 1:
        raise InputError(f"rate is {rate}, but the bias must fall. Pass a factor above 1.")
    ensembles = _ensembles(levels, distribution, costs, max_level, inner_product)
    ensemble = next(ensembles)
    shared: dict[str, Any] = dict(options)
    _check_options(ensemble, rows, {name: target} | shared)
    seed, store, budget = (shared.pop(key, None) for key in ("rng", "store", "budget"))
    budget = in_seconds(budget)
    rng = None if seed is None else np.random.default_rng(seed)
    running = {key: shared[key] for key in _RUNNING if key in shared}

    def allowed(result: Result) -> Array:
        scale = 1.0 if name == "tolerance" else size_of(result.value, resolve(ensemble))
        return _checks.positive_each(name, target, len(bias.size), "output") * scale

    def place(step: str) -> Path | None:
        return None if store is None else Path(store, f"level-{len(ensemble.models) - 1}-{step}.db")

    def compare(start: PilotRuns | int, step: str) -> Result:
        return run_pilot(
            ensemble, start, rng=rng, store=place(step), select_models=False, **running
        )

    store = _make_folder(store)
    compared = compare(rows, f"rows-{rows}")
    runs, spent, limit = pilot_runs_of(compared), compared.cost, "The runs allowed"
    while True:
        bias = estimate_bias(resolve(ensemble), runs.without_failures(), rate)
        too_large = bias.size > theta * allowed(compared)
        if not too_large.any():
            break
        # Where noise hides the differences, a finer level would show no more, but more rows do.
        needs_rows = bias.is_hidden[too_large].all()
        finer = ensemble if needs_rows else next(ensembles, None)
        if finer is None:
            limit = "The levels on offer"
            break
        if needs_rows and 2 * len(runs) > MOST_COMPARED_ROWS:
            limit = "Levels whose differences are hidden by their noise"
            break
        price = len(runs) * _price_of_a_row(compared, finer)
        if budget is not None and spent + price > COMPARING_SHARE * budget:
            limit = "The levels that the budget pays for"
            break
        if needs_rows:
            compared = compare(len(runs), f"rows-{2 * len(runs)}")
            runs = runs.followed_by(pilot_runs_of(compared))
        else:
            ensemble = finer
            compared = compare(runs.behind_a_new_model(), f"rows-{len(runs)}")
            runs = pilot_runs_of(compared)
        spent += compared.cost

    # Measured costs may have used up the budget. The runs so far still make an estimate.
    left = None if budget is None else max(budget - spent, 1e-12 * budget)
    # A bias past its share can still be made up for, unless it leaves next to nothing.
    taken = divide(bias.size, allowed(compared), np.inf)
    taken = np.where(taken < LARGEST_BIAS_SHARE, np.maximum(taken, theta), theta)
    shared[name] = np.sqrt(1 - taken**2) * target
    store = place(f"rows-{len(runs)}-estimate")
    result = estimate_mean(ensemble, pilot=runs, rng=rng, store=store, budget=left, **shared)
    result = replace(result, cost=result.cost + spent, reused=frozen(0 * result.reused))
    return _with_split(result, bias, allowed(result), limit)


def _price_of_a_row(compared: Result, following: Ensemble) -> float:
    """The cost of a row of all levels if they stay the same, and else of the new level."""
    costs, replicas = compared.costs, [1 + model.stochastic for model in following.models]
    if len(replicas) == len(costs):
        return float(costs @ replicas)
    guess = costs[0] ** 2 / costs[1]
    return float(replicas[0] * (guess if following.costs is None else following.costs[0]))


def _make_folder(store: Any) -> Path | None:
    """The folder's absolute path, which a model that changes the directory cannot move."""
    if store is None:
        return None
    try:
        Path(store).mkdir(exist_ok=True)
        return Path(store).absolute()
    except (OSError, TypeError) as error:
        raise StoreError(
            f"store is {store!r}, which cannot be made a folder ({error}). estimate_refined keeps "
            "a file for each step, so pass the path of a folder."
        ) from error


def _check_options(first: Ensemble, rows: int, options: dict[str, Any]) -> None:
    """Refuse now what would otherwise be refused after the levels have been compared."""
    if unfit := _UNFIT & {key for key, value in options.items() if value is not None}:
        raise InputError(
            f"estimate_refined takes no {min(unfit)}, since it chooses the models itself. Leave it "
            "out, or call estimate_mean on levels of your choice."
        )
    if first.costs is not None and first.costs[0] < first.costs[-1]:
        raise InputError(
            f"The first levels cost {first.costs[::-1].tolist()}, but a finer level cannot be "
            "cheaper. List the levels from the coarsest to the finest."
        )
    trial: dict[str, Any] = options | {"pilot": rows, "store": None}
    Study(first, "mean", **trial)
    budget, replicas = options.get("budget"), [1 + model.stochastic for model in first.models]
    if budget is not None and first.costs is not None and rows * first.costs @ replicas > budget:
        raise InputError(
            f"The budget {budget:g} is too small: comparing the first {COMPARED_LEVELS} "
            f"levels costs {rows * first.costs @ replicas:.4g}. Raise it, or use a smaller pilot."
        )


def _with_split(result: Result, bias: Bias, allowed: Array, limit: str) -> Result:
    """`limit` is what to blame if the target is missed."""
    sampling = result.standard_error if result.norm_error is None else np.array([result.norm_error])
    total, level, notes = np.hypot(bias.size, sampling), len(result.costs) - 1, result.notes
    met = bool(np.all(total <= allowed))
    if not met:
        worst = np.argmax(divide(total, allowed, np.inf))
        notes += (
            f"{limit} cannot meet the target {allowed[worst]:.3g}: at level {level} the bias is "
            f"about {bias.size[worst]:.3g} and the sampling error {sampling[worst]:.3g}. Offer "
            "finer levels and more runs, or loosen the target.",
        )
        warn(notes[-1])
    parts = {"bias": bias.size, "sampling_error": sampling, "total_error": total, "rate": bias.rate}
    split = Refinement(level=level, met=met, **{key: frozen(part) for key, part in parts.items()})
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
    if count < COMPARED_LEVELS:
        raise InputError(
            f"There are {count} levels, and a bias takes {COMPARED_LEVELS} to estimate. Add more."
        )
    if costs is not None:
        costs = np.ravel(costs)[:count]
        costs = _checks.positive_each("costs", costs, count, "level", spread=False)
    models: list[Any] = []
    offered = map(levels, range(count)) if callable(levels) else levels
    for level, model in zip(range(count), offered):
        model = as_model(model, level)
        models.insert(0, model if model.name else replace(model, name=f"level {level}"))
        if level + 1 >= COMPARED_LEVELS:
            so_far = None if costs is None else costs[level::-1]
            yield Ensemble(models, distribution, costs=so_far, inner_product=inner_product)


class Bias(NamedTuple):
    """Each output's bias, or a field's. `is_hidden` where noise hides the last difference."""

    size: Array
    rate: Array
    is_hidden: Array


def size_of(values: Array, ensemble: ResolvedEnsemble) -> Array:
    product = ensemble.inner_product
    return np.abs(values) if product is None else np.sqrt(product.dot(values, values))[..., None]


def estimate_bias(ensemble: ResolvedEnsemble, runs: PilotRuns, rate: float | None) -> Bias:
    """The sum of all later differences, if they keep falling as the last ones did."""
    members, rows = ensemble.members[:COMPARED_LEVELS], len(runs)
    size = members[0].size_from(runs.outputs[0].shape[1:])
    assert size is not None
    fields = []
    for m, member in enumerate(members):
        replicas = runs.replicated[m].reshape(rows, -1, runs.outputs[m][0].size)
        fields.append(member.lift(replicas.mean(axis=1), size))
    differences = -np.diff(fields, axis=0)
    mean = differences.mean(axis=1)
    squares = size_of(differences - mean[:, None], ensemble) ** 2
    error = np.sqrt(squares.mean(axis=1) / (rows - 1))
    is_noisy = any(member.stochastic for member in members)
    hidden = (size_of(mean, ensemble) < CLEAR_DIFFERENCE * error) & is_noisy
    # A difference may be small by chance, so its standard error is added. With noise the last one
    # gets two, since chance there would both hide the bias and overstate the rate.
    last, before = size_of(mean, ensemble) + error * np.array([[1 + is_noisy], [1]])
    if rate is None:
        seen = np.minimum(divide(before, last, FASTEST_RATE), FASTEST_RATE)
        rates = np.where(hidden[0], np.maximum(seen, RATE_UNDER_NOISE), seen)
        rates[hidden.all(axis=0)] = RATE_UNDER_NOISE
    else:
        rates = np.full(len(last), rate)
    converges = (rates >= SLOWEST_RATE) | (rate is not None)
    tail = divide(np.maximum(last, divide(before, rates)), rates - 1)
    return Bias(np.where(converges, tail, np.inf), rates, hidden[0])
