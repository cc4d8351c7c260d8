"""Finding the cheap models inside a function that a script has wrapped, and wrapping them alike.

The fine model of a study is always the script's own function. So a setting of a wrapper that is
missed here can make a cheap model less useful, but cannot change the answer.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from ..models.from_openturns import OpenTURNSFunction, class_of, to_function
from ..models.model import Model, adapter_of
from .carrier import IDENTITY_NAME, Fidelities, MfuqCarrier, carrier_of, holds_carrier

Wrap = Callable[[Any], Any]


class CannotFollow(Exception):
    """The function holds cheap models that are out of reach. The message says why."""


@dataclass(frozen=True)
class CarriedModels:
    """A carrier, and what the script has done to its function.

    Attributes
    ----------
    carrier : MfuqCarrier
    fine
        The evaluation that the tag stands for, with its present parameters. None for a field, and
        where the carrier evaluates the fine model itself.
    wraps : tuple of callables
        From the inside out. Each does to a cheap function what the script did to the fine one.
    is_cached : bool
        Whether a cache, which is not repeated around the cheap models, stands among the wrappers.
    """

    carrier: MfuqCarrier
    fine: Any = None
    wraps: tuple[Wrap, ...] = ()
    is_cached: bool = False

    def inside(self, wrap: Wrap) -> CarriedModels:
        return replace(self, wraps=(*self.wraps, wrap))


def find(function: Any) -> CarriedModels | None:
    """The cheap models in an ``ot.Function`` or ``ot.PointToFieldFunction``, if it holds any."""
    is_field = isinstance(function, ot.PointToFieldFunction)
    carried = _in_field(function) if is_field else _in_evaluation(function.getEvaluation())
    return None if carried is None or carried.carrier.fidelities is None else carried


def wrapped_alike(carried: CarriedModels) -> Fidelities:
    """The carrier's models, each with the fine one's parameters and wrappers, caches aside."""
    fidelities, carrier = carried.carrier.fidelities, carried.carrier
    assert fidelities is not None
    models = [_with_parameters(model, carried) for model in fidelities.models]
    if carried.wraps or any(new is not old for new, old in zip(models, fidelities.models)):
        fidelities = _without_earlier_outputs(fidelities)
    if not carried.wraps and (stands_as_it_is(carrier.model) or not carried.is_cached):
        return replace(fidelities, models=tuple(models))
    if any(model.outputs is not None for model in models):
        raise CannotFollow("it is wrapped, and a cheap model gives only some of its outputs")
    sizes = carrier.getInputDimension(), carrier.getOutputDimension()
    mesh, wrapped = adapter_of(carrier.model).mesh, list[Model]()
    for model in models:
        function = ot.Function(MfuqCarrier(model, *sizes, None, mesh))
        for wrap in carried.wraps:
            function = wrap(function)
        name = model.name or adapter_of(model).name
        name = None if name in [other.name for other in wrapped] else name
        wrapped.append(Model(function, cost=model.cost, name=name, stochastic=model.stochastic))
    # The wrapper's outputs are no longer the nodes of the field.
    options = {name: value for name, value in fidelities.options.items() if name != "inner_product"}
    return replace(fidelities, models=tuple(wrapped), options=options)


def _without_earlier_outputs(fidelities: Fidelities) -> Fidelities:
    """Given runs and covariances are those of the bare models, at their first parameters."""
    outdated = tuple(
        name
        for name in ("fine_runs", "pilot", "covariance")
        if not isinstance(fidelities.options.get(name), numbers.Number | None)
    )
    options = {name: value for name, value in fidelities.options.items() if name not in outdated}
    return replace(fidelities, options=options, outdated=outdated)


def stands_as_it_is(model: Model) -> bool:
    """Whether a fine model's own function takes all the inputs, and gives the final outputs."""
    return model.inputs is None and model.transfer is None


def _with_parameters(model: Model, carried: CarriedModels) -> Model:
    """The model with the values that ``setParameter`` has changed, matched by name or position."""
    adapter, original = adapter_of(model), adapter_of(carried.carrier.model)
    if carried.fine is None or not isinstance(adapter, OpenTURNSFunction):
        return model
    assert isinstance(original, OpenTURNSFunction)
    names = list(original.function.getParameterDescription())
    cheap_names = list(adapter.function.getParameterDescription())
    values = ot.Point(adapter.function.getParameter())
    by_name = len(set(names)) == len(names) and bool(set(names) & set(cheap_names))
    changes = zip(original.function.getParameter(), carried.fine.getParameter())
    for i, (old, new) in enumerate(changes):
        if old != new and (names[i] in cheap_names if by_name else len(values) == len(names)):
            values[cheap_names.index(names[i]) if by_name else i] = new
    if list(values) == list(adapter.function.getParameter()):
        return model
    function = ot.Function(adapter.function)
    function.setParameter(values)
    return replace(model, function=function, mean=None)


def _may_hold_carrier(part: Any) -> bool:
    return holds_carrier(part) or "MemoizePointToFieldFunction" in repr(part)  # prints no function


def _in_evaluation(evaluation: Any) -> CarriedModels | None:
    if not _may_hold_carrier(evaluation):
        return None
    kind, carrier = class_of(evaluation), carrier_of(evaluation)
    if carrier is not None and kind == "PythonEvaluation":
        return CarriedModels(carrier)
    if kind not in _FOLLOWED:
        return _refuse(evaluation, kind)
    outer = evaluation.getImplementation()
    if carrier is not None:
        return CarriedModels(carrier, outer.getFunction().getEvaluation())
    return _FOLLOWED[kind](outer)


def _refuse(part: Any, kind: str) -> CarriedModels | None:
    if holds_carrier(part):
        raise CannotFollow(f"it stands in a {kind}, which cannot be rebuilt for the cheap models")
    return None


def _around(carried: CarriedModels | None, wrap: Wrap) -> CarriedModels | None:
    return None if carried is None else carried.inside(wrap)


def _only(*candidates: CarriedModels | None) -> CarriedModels | None:
    carried = [candidate for candidate in candidates if candidate is not None]
    if len(carried) > 1:
        raise CannotFollow("it is composed with another multifidelity function")
    return carried[0] if carried else None


def _cached(carried: CarriedModels | None) -> CarriedModels | None:
    return None if carried is None else replace(carried, is_cached=True)


def _in_marginal(outer: Any) -> CarriedModels | None:
    inner = ot.Evaluation(outer.getEvaluation().get())
    return _around(_in_evaluation(inner), lambda f: f.getMarginal(outer.getIndices()))


def _in_parametric(outer: Any) -> CarriedModels | None:
    fixed = outer.getParametersPositions(), outer.getParameter()
    carried = _in_evaluation(outer.getFunction().getEvaluation())
    return _around(carried, lambda f: ot.ParametricFunction(f, *fixed))


def _in_composition(left: Any, right: Any) -> CarriedModels | None:
    last = _in_evaluation(left)
    if last is not None and _is_tagged_identity(last):
        return replace(last, fine=right)
    return _only(
        _around(last, lambda f: ot.ComposedFunction(f, to_function(right))),
        _around(_in_evaluation(right), lambda f: ot.ComposedFunction(to_function(left), f)),
    )


def _is_tagged_identity(carried: CarriedModels) -> bool:
    return carried.fine is not None and carried.fine.getName() == IDENTITY_NAME


def _in_connection(outer: Any) -> CarriedModels | None:
    if outer.getLeftFunction().getInputDimension():
        functions = outer.getLeftFunction(), outer.getRightFunction()
        return _in_composition(*(function.getEvaluation() for function in functions))
    reduction = outer.getFieldToPointFunction()
    _refuse(reduction, "FieldToPointFunction")
    carried = _in_field(outer.getPointToFieldFunction())
    return _around(carried, lambda f: ot.PointToPointConnection(reduction, f))


def _in_field(function: Any) -> CarriedModels | None:
    """The models in a field function. The first wrap makes a field of a cheap model's outputs."""
    if not _may_hold_carrier(function):
        return None
    kind = class_of(function)
    if kind not in _FOLLOWED_FIELDS:
        return _refuse(function, kind)
    return _FOLLOWED_FIELDS[kind](function.getImplementation())


def _in_parametric_field(outer: Any) -> CarriedModels | None:
    fixed = outer.getParametersPositions(), outer.getParameter()
    carried = _in_field(outer.getFunction())
    return _around(carried, lambda f: ot.ParametricPointToFieldFunction(f, *fixed))


def _in_field_connection(outer: Any) -> CarriedModels | None:
    field, before = outer.getPointToFieldFunction(), outer.getFunction()
    if not before.getInputDimension():
        after = outer.getFieldFunction()
        _refuse(after, "FieldFunction")
        return _around(_in_field(field), lambda f: ot.PointToFieldConnection(after, f))
    first = _in_evaluation(before.getEvaluation())
    if first is not None and _is_tagged_identity(first):
        return CarriedModels(first.carrier, wraps=(AsField(field),))
    return _only(
        _around(_in_field(field), lambda f: ot.PointToFieldConnection(f, before)),
        _around(first, lambda f: ot.PointToFieldConnection(field, f)),
    )


class AsField:
    """Makes a field like the given one of a function whose outputs run vertex by vertex."""

    def __init__(self, like: Any) -> None:
        self._mesh, self._components = like.getOutputMesh(), like.getOutputDimension()

    def __call__(self, flat: Any) -> Any:
        return ot.PointToFieldFunction(Unflattened(flat, self._mesh, self._components))


class Unflattened(ot.OpenTURNSPythonPointToFieldFunction):
    def __init__(self, flat: Any, mesh: Any, components: int) -> None:
        super().__init__(flat.getInputDimension(), mesh, components)
        self._flat = flat

    def _exec(self, point: Any) -> Any:
        return np.array(self._flat(point)).reshape(-1, self.getOutputDimension())

    def __deepcopy__(self, memo: Any) -> Unflattened:
        return self


_FOLLOWED: dict[str, Callable[[Any], CarriedModels | None]] = {
    "ComposedEvaluation": lambda e: _in_composition(e.getLeftEvaluation(), e.getRightEvaluation()),
    "MarginalEvaluation": _in_marginal,
    "MemoizeEvaluation": lambda e: _cached(_in_evaluation(e.getEvaluation())),
    "ParametricEvaluation": _in_parametric,
    "PointToPointEvaluation": _in_connection,
}
_FOLLOWED_FIELDS: dict[str, Callable[[Any], CarriedModels | None]] = {
    "MemoizePointToFieldFunction": lambda f: _cached(_in_field(f.getFunction())),
    "ParametricPointToFieldFunction": _in_parametric_field,
    "PointToFieldConnection": _in_field_connection,
}
