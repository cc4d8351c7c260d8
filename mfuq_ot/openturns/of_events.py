"""The study that gives the probability of one of the host's events, for any drop-in."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot

from ..errors import warn
from ..models.model import Model
from .carrier import Fidelities, MfuqCarrier, holds_carrier
from .events import system_event
from .job import Job, make_job
from .simulation import Request, Simulation
from .vectors import composite_parts, threshold_of


class OfEvents(Simulation):
    """A simulation whose vector may be an event."""

    def _event_request(self, event: Any) -> Request | None:
        condition, parts = threshold_of(event), composite_parts(event)
        if condition is not None and parts is not None:
            job, names = self._job(parts[0]), event.getDescription()
            return None if job is None else Request(job, parts[1], "probability", condition, names)
        is_asked_for = self._cheap or self._options or holds_carrier(event)
        system = system_event(event) if is_asked_for else None
        if system is None:
            self._decline_vector(
                event, "A threshold, domain, union or intersection event on a function"
            )
            return None
        functions = system.functions
        job = self._job(*functions) if len(functions) == 1 else self._joint_job(functions)
        if job is None or self._declines_unguided(job, "such an event"):
            return None
        if system.may_repeat_runs:
            warn(
                "The events are on marginals of a plain function. So each fine run calls it once "
                "for each marginal, as in the host, and a cheap model must give its outputs in the "
                "order of the events. Take the marginals of mfot.MultiFidelityFunction([fine, "
                "*cheap]) instead, which share one call."
            )
        return Request(job, system.distribution, "probability", {"threshold": system.event}, ())

    def _declines_unguided(self, job: Job, what: str, *also: str) -> bool:
        """Whether a keyword, perhaps one of `also`, rules out the method that `what` needs."""
        options = job.options
        given = [f"{name}=" for name in ("covariance", "max_group_size", *also) if name in options]
        if options.get("method", "auto") != "auto":
            given = [f"method={options['method']!r}"]
        if given:
            why = f"{what} cannot go with {given[0]}"
            self._decline(job.function, why, f"Leave {given[0]} out")
        return bool(given)

    def _joint_job(self, functions: list[Any]) -> Job | None:
        """Each level of fidelity runs all the functions; one with fewer levels, its cheapest."""
        whole = ot.AggregatedFunction(functions)
        if self._cheap:
            return self._job(whole)
        jobs = [
            make_job(function, cheap=[], costs=None, options={}, always=True)
            for function in functions
        ]
        parts = [job.fidelities for job in jobs if job is not None]
        levels = range(max(len(part.models) for part in parts))
        cheap = [_side_by_side(functions, parts, level) for level in levels[1:]]
        costs = [part.costs for part in parts if len(part.models) > 1]
        summed = None
        if costs and all(row is not None for row in costs):
            summed = np.sum([[row[min(k, len(row) - 1)] for k in levels] for row in costs], axis=0)
        options = {name: value for part in parts for name, value in part.options.items()}
        return make_job(
            whole, cheap, summed if self._costs is None else self._costs, options | self._options
        )


def _side_by_side(functions: list[Any], parts: list[Fidelities], level: int) -> Model:
    models = [part.models[min(level, len(part.models) - 1)] for part in parts]
    carriers = [
        ot.Function(MfuqCarrier(model, fine.getInputDimension(), fine.getOutputDimension(), None))
        for model, fine in zip(models, functions)
    ]
    is_noisy = any(model.stochastic for model in models)
    return Model(ot.AggregatedFunction(carriers), name=f"level {level}", stochastic=is_noisy)
