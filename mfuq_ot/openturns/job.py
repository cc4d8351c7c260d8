"""From a script's function and a drop-in's keywords to the ensemble and the keywords of a study."""

from __future__ import annotations

import concurrent.futures
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import openturns as ot

from ..errors import InputError, warn
from ..models.ensemble import Ensemble
from ..models.from_openturns import holds_cache
from ..models.generators import seed_from_host
from ..models.model import Model, adapter_of, as_model
from ..models.resolved import are_distinct
from .carrier import Fidelities, count_calls
from .relay import Relay, relayed
from .wrapping import AsField, CannotFollow, CarriedModels, find, wrapped_alike

# Limit: the budget for the host's "no limit", in fine runs. It leaves room to count cheap runs.
MOST_RUNS = 10**12


@dataclass(eq=False)
class Job:
    """The models of one run of a drop-in.

    Attributes
    ----------
    function
        The script's function, or None if only its outputs were given.
    fidelities : Fidelities
    carried : CarriedModels or None
        The multifidelity function inside `function`, if its cheap models are used.
    """

    function: Any
    fidelities: Fidelities
    carried: CarriedModels | None
    _relay: Relay | None = None
    _counted: int = 0

    @property
    def options(self) -> dict[str, Any]:
        return {name: value for name, value in self.fidelities.options.items() if value is not None}

    def arguments(
        self,
        distribution: Any,
        runs: int,
        *,
        block: int | None = None,
        threshold: float | None = None,
        **names: Any,
    ) -> tuple[Ensemble, dict[str, Any]]:
        """The ensemble and the keywords. The host's sample size, `runs`, is the budget.

        `names` may hold the host's descriptions, as ``input_names`` and ``output_names``.
        """
        options = dict(self.fidelities.options)
        if "budget" not in self.options:
            options |= {"budget": min(runs, MOST_RUNS), "budget_unit": "fine runs"}
        options["rng"] = seed_from_host(
            options, lambda: ot.RandomGenerator.IntegerGenerate(4, 2**31)
        )
        product = options.pop("inner_product", None)
        fine, *cheap = self.fidelities.models
        if threshold is not None:
            cheap = [relayed(model, threshold=threshold) for model in cheap]
        # A store may serve another statistic later, so it takes no stand-in for an infinity.
        threshold = None if "store" in self.options else threshold
        fine = relayed(fine, through=self._script_adapter(), block=block, threshold=threshold)
        self._relay = fine.function
        self._warn_of_unseen_runs()
        names = {
            key: list(given) for key, given in names.items() if len(given) and are_distinct(given)
        }
        ensemble = Ensemble(
            [fine, *cheap],
            distribution,
            costs=self.fidelities.costs,
            inner_product=product,
            **names,
        )
        return ensemble, options

    @property
    def _merges_replicas(self) -> bool:
        carried = self.carried
        return carried is not None and carried.is_cached and carried.carrier.model.stochastic

    @property
    def _is_called_directly(self) -> bool:
        """Whether the study calls a bare Python model, to give it a generator or save each run."""
        carried = self.carried
        if carried is None or carried.fine is not None or carried.wraps or carried.is_cached:
            return False
        return isinstance(self.function, ot.Function)

    def _script_adapter(self) -> Any:
        if self.carried is None or self._is_called_directly or self._merges_replicas:
            return None
        is_needed = self.carried.wraps or not self.runs_elsewhere  # no copy can count or record
        return adapter_of(Model(self.function)) if is_needed else None

    @property
    def runs_elsewhere(self) -> bool:
        options = self.options
        if "executor" in options:
            return not isinstance(options["executor"], concurrent.futures.ThreadPoolExecutor)
        return "timeout" in options or options.get("workers", 1) != 1

    def _warn_of_unseen_runs(self) -> None:
        if self._merges_replicas:
            warn(
                "The MemoizeFunction is bypassed, since its cache would merge the replicas of a "
                "stochastic model, so its history stays empty. Leave it out."
            )
        elif self.runs_elsewhere and self.function is not None and holds_cache(self.function):
            warn(
                "The fine model runs in other processes, so the history and the cache of its "
                "MemoizeFunction get none of these runs. Leave out workers and timeout, or pass a "
                "ThreadPoolExecutor as executor."
            )

    def update_counters(self, result: Any = None) -> None:
        """Add the fine runs that did not pass through the script's function in this process."""
        if self.carried is None or self._relay is None:
            return
        if self.runs_elsewhere and result is not None:
            runs = int(result.evaluations[0] - result.reused[0])
        elif self._is_called_directly or self._merges_replicas:
            runs = self._relay.runs
        else:
            return
        new, self._counted = max(runs - self._counted, 0), max(runs, self._counted)
        if self._is_called_directly:
            count_calls(self.function, new)
        else:
            self.carried.carrier.runs_elsewhere += new


def make_job(
    function: Any, cheap: list[Any], costs: Any, options: dict[str, Any], *, always: bool = False
) -> Job | None:
    """A drop-in's job, or None if the host can do it all. Warns of cheap models out of reach."""
    is_field = isinstance(function, ot.PointToFieldFunction | ot.PointToFieldFunctionImplementation)
    if is_field:
        function = ot.PointToFieldFunction(function)
    elif isinstance(function, ot.FunctionImplementation | ot.OpenTURNSPythonFunction):
        function = ot.Function(function)
    carried, fidelities = None, None
    try:
        carried = find(function) if is_field or isinstance(function, ot.Function) else None
        fidelities = None if carried is None else _fidelities_in(function, carried)
    except CannotFollow as obstacle:
        carried = None
        if not cheap:
            warn_of_fallback(
                str(obstacle), "Pass cheap versions of the whole function as lowFidelity="
            )
    if fidelities is None:
        fine = Model(None) if function is None else as_model(function, 0)
        fidelities = Fidelities((fine,), costs=None, options={})
    if cheap and len(fidelities.models) > 1:
        raise InputError(
            "The function has cheap models, and lowFidelity gives more. List them in one place."
        )
    warn_of_outdated([name for name in fidelities.outdated if name not in options])
    models = (*fidelities.models, *(as_model(model, i + 1) for i, model in enumerate(cheap)))
    costs, options = fidelities.costs if costs is None else costs, fidelities.options | options
    if len(models) == 1:
        if not (options or always or is_field):
            return None
        if costs is None and models[0].cost is None and "budget" not in options:
            costs = [1.0]
    return Job(function, Fidelities(models, costs, options), carried)


def _fidelities_in(function: Any, carried: CarriedModels) -> Fidelities:
    is_bare_field = isinstance(function, ot.PointToFieldFunction) and len(carried.wraps) == 1
    if is_bare_field and isinstance(carried.wraps[0], AsField):
        return wrapped_alike(replace(carried, wraps=()))
    return wrapped_alike(carried)


def warn_of_outdated(keywords: Sequence[str]) -> None:
    for name in keywords:
        warn(
            f"The multifidelity function's {name}= is not used: it describes that function, which "
            f"has since been wrapped or given other parameters. Pass the algorithm a {name}= of "
            "the function that it runs."
        )


def warn_of_fallback(why: str, remedy: str) -> None:
    warn(f"The algorithm fell back to the fine model alone: {why}. {remedy}.")
