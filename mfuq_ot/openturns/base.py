"""What all drop-ins share: their extra keywords, copies, pickles and seeds."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import openturns as ot

from .. import _checks
from .._arrays import Array
from ..errors import InputError
from ..models.ensemble import Ensemble
from ..models.model import Model, as_model
from ..study.keywords import check_names
from .function import Fidelities
from .wrapping import find_fidelities


class DropIn:
    """Comes before the host's class among the bases."""

    _own_keywords: tuple[str, ...] = ()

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
            self._cheap = (
                [cheap]
                if callable(cheap) or isinstance(cheap, Model)
                else _checks.listed("lowFidelity", cheap)
            )
        self._costs = self._costs if costs is None else costs
        self._options = self._options | options
        return is_copy

    def _attributes(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "this"}

    def __getstate__(self) -> Any:
        return super().__getstate__(), self._attributes()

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

    def _fidelities(self, function: Any, *, always: bool = False) -> Fidelities | None:
        """The models and keywords to run with, or None if the host can do it all by itself."""
        is_field = isinstance(function, ot.PointToFieldFunction)
        found = None if function is None or is_field else find_fidelities(function)
        if found is None:
            fine = Model(None) if function is None else as_model(function, 0)
            found = Fidelities((fine,), None, {})
        if self._cheap and len(found.models) > 1:
            raise InputError(
                "The function has cheap models, and lowFidelity gives more. List them in one place."
            )
        models = (*found.models, *(as_model(model, i + 1) for i, model in enumerate(self._cheap)))
        costs = found.costs if self._costs is None else self._costs
        options = found.options | self._options
        if len(models) == 1:
            if not (options or always or is_field):
                return None
            costs = (
                [1.0]
                if costs is None and models[0].cost is None and "budget" not in options
                else costs
            )
        return Fidelities(models, costs, options)


def study_arguments(
    fidelities: Fidelities, distribution: Any, runs: int
) -> tuple[Ensemble, dict[str, Any]]:
    """The ensemble and the keywords. The host's sample size, `runs`, is the budget."""
    options = dict(fidelities.options)
    if options.get("budget") is None:
        options |= {"budget": runs, "budget_unit": "fine runs"}
    store = options.get("store")
    if options.get("rng") is None:  # the host's generator decides, unless a store resumes
        seed = np.random.default_rng(list(ot.RandomGenerator.IntegerGenerate(4, 2**31)))
        options["rng"] = None if store is not None and os.path.exists(store) else seed
    product = options.pop("inner_product", None)
    ensemble = Ensemble(
        fidelities.models, distribution, costs=fidelities.costs, inner_product=product
    )
    return ensemble, options


def normal_law(value: Array, error: Array, names: Sequence[str]) -> Any:
    """Independent normals. An exact value gets a tiny deviation, since plots refuse a Dirac."""
    law = ot.Normal(ot.Point(value.tolist()), ot.Point(np.maximum(error, 1e-14).tolist()))
    law.setDescription(list(names))
    return law
