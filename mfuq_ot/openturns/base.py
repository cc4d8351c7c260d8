"""What all drop-ins share: their extra keywords, copies and pickles."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import openturns as ot

from .. import _checks
from .._arrays import Array
from ..errors import InputError
from ..models.model import Model
from ..study.keywords import check_names
from . import marks
from .carrier import holds_carrier
from .job import Job, make_job, warn_of_fallback

# Their points follow their distribution, with equal weights, so other points of it serve as well.
PLAIN_EXPERIMENTS = (
    *("MonteCarloExperiment", "LHSExperiment", "LowDiscrepancyExperiment"),
    *("MonteCarloLHS", "SimulatedAnnealingLHS"),
)


class DropIn:
    """The mixin of every drop-in. It comes before the host's class among the bases."""

    _own_keywords: tuple[str, ...] = ()
    _has_declined = False

    if TYPE_CHECKING:  # the host's class brings its own methods

        def __getattr__(self, name: str) -> Any: ...

    def _adopt(
        self, arguments: Sequence[Any], cheap: Any, costs: Any, options: dict[str, Any]
    ) -> bool:
        """Keep the added keywords. True if the arguments are those of a copy."""
        self._cheap: list[Any] = []
        self._costs: Any = None
        self._options: dict[str, Any] = {}
        self._full_result: Any = None
        is_copy = len(arguments) == 1 and isinstance(arguments[0], DropIn)
        if is_copy:
            vars(self).update(arguments[0]._attributes())
        check_names(options.keys() - {"inner_product", *self._own_keywords})
        if cheap is not None:
            is_single = callable(cheap) or isinstance(cheap, Model)
            self._cheap = [cheap] if is_single else _checks.listed("lowFidelity", cheap)
        self._costs = self._costs if costs is None else costs
        self._options = self._options | options
        return is_copy

    def _attributes(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "this"}

    def __getstate__(self) -> Any:
        kept = {name: value for name, value in self._attributes().items() if "callback" not in name}
        return super().__getstate__(), kept  # the host's pickles hold no callbacks either

    def __setstate__(self, state: Any) -> None:
        host: Any = super()
        host.__setstate__(state[0])
        vars(self).update(state[1])

    def getMultiFidelityResult(self) -> Any:
        """The full `mfuq_ot.Result` or `mfuq_ot.SobolResult` of the last run."""
        if self._full_result is None:
            raise InputError(
                "There is no multifidelity result: nothing has run yet, or it ran as the host's "
                "own class. Give it cheap models, and call run() if it has one."
            )
        return self._full_result

    def _job(self, function: Any, *, always: bool = False) -> Job | None:
        """The models and keywords to run with, or None if the host can do it all by itself."""
        return make_job(function, self._cheap, self._costs, self._options, always=always)

    @contextlib.contextmanager
    def _watching_for_hidden_models(self, subject: Any) -> Iterator[None]:
        """Warn if the host calls a multifidelity function that could not be found beforehand."""
        before = marks.calls_so_far()
        yield
        has_declined, self._has_declined = self._has_declined, False
        if marks.calls_since(before) and not (
            has_declined or self._cheap or holds_carrier(subject)
        ):
            warn_of_fallback(
                "the multifidelity function is called from Python code, or from an object that "
                "does not give it",
                "Write that step as an ot.ComposedFunction",
            )

    def _decline(self, subject: Any, why: str, remedy: str) -> None:
        """Say why the host will run, if the script has asked for anything else."""
        if self._cheap or self._options or holds_carrier(subject):
            self._has_declined = True
            unused = ", ".join(["lowFidelity", *self._options] if self._cheap else self._options)
            warn_of_fallback(why, f"It does not use {unused}. {remedy}" if unused else remedy)


def is_below_pilot(job: Job, generator: Any, remedy: str = "Raise it, or pass budget=") -> bool:
    """After an `InfeasibleError`: whether the host's sample size is to blame, with a warning.

    The host's generator is then put back to the given state, so that the numbers are the host's.
    """
    if job.options.keys() & {"budget", "pilot", "max_evaluations", "store"}:
        return False
    warn_of_fallback("its sample size does not pay for a pilot", remedy)
    ot.RandomGenerator.SetState(generator)
    return True


def normal_law(value: Array, error: Array, names: Sequence[str]) -> Any:
    """Independent normals. An exact value gets a tiny deviation, since plots refuse a Dirac."""
    law = ot.Normal(ot.Point(value.tolist()), ot.Point(np.maximum(error, 1e-14).tolist()))
    law.setDescription(list(names))
    return law
