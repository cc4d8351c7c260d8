"""Finding the cheap models inside a function that a script has wrapped."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import openturns as ot

from ..errors import warn
from ..models.from_openturns import to_function
from ..models.model import Model, adapter_of
from .function import Fidelities, MfuqCarrier, carrier_of, holds_carrier

Wrap = Callable[[Any], Any]


def find_fidelities(function: Any) -> Fidelities | None:
    """The models of a function, each wrapped as the fine one is. Warns if they are out of reach."""
    function = ot.Function(function)
    if not holds_carrier(function.getEvaluation()):
        return None
    found = _unwrap(function.getEvaluation())
    if found is None or found[0].fidelities is None:
        warn_of_fallback(
            "the script has combined it with other functions in a way that cannot be followed"
        )
        return None
    carrier, wraps = found
    fidelities, fine = found[0].fidelities, carrier.model
    if not wraps:
        return fidelities
    if any(model.outputs is not None for model in fidelities.models):
        warn_of_fallback("it is wrapped, and a cheap model gives only some of its outputs")
        return None
    models: list[Model] = []
    sizes, mesh = (carrier.getInputDimension(), carrier.getOutputDimension()), adapter_of(fine).mesh
    for model in fidelities.models:
        wrapped = ot.Function(MfuqCarrier(model, *sizes, None, mesh))
        for wrap in wraps:
            wrapped = wrap(wrapped)
        if not models:
            wrapped.setOutputDescription(function.getOutputDescription())
        name = model.name or adapter_of(model).name
        names = [one.name for one in models]
        models.append(
            Model(
                wrapped,
                cost=model.cost,
                name=None if name in names else name,
                stochastic=model.stochastic,
            )
        )
    # The wrapper's outputs are no longer the nodes of the field.
    options = {name: one for name, one in fidelities.options.items() if name != "inner_product"}
    return Fidelities(tuple(models), fidelities.costs, options)


def _unwrap(evaluation: Any) -> tuple[MfuqCarrier, list[Wrap]] | None:
    """The one carrier in an evaluation, and what is done to it from the inside out."""
    outer = evaluation.getImplementation()
    kind = type(outer).__name__
    wrap: Wrap | None = None
    if kind == "MemoizeEvaluation":
        inner = outer.getEvaluation()
    elif kind == "MarginalEvaluation":
        inner, wrap = outer.getEvaluation().get(), lambda f: f.getMarginal(outer.getIndices())
    elif kind == "ParametricEvaluation":
        fixed = outer.getParametersPositions(), outer.getParameter()
        inner, wrap = (
            outer.getFunction().getEvaluation(),
            lambda f: ot.ParametricFunction(f, *fixed),
        )
    elif kind == "ComposedEvaluation":
        left, right = outer.getLeftEvaluation(), outer.getRightEvaluation()
        if holds_carrier(left) and holds_carrier(right):
            return None
        if holds_carrier(left):
            inner, wrap = left, lambda f: ot.ComposedFunction(f, to_function(right))
        else:
            inner, wrap = right, lambda f: ot.ComposedFunction(to_function(left), f)
    else:
        carrier = carrier_of(evaluation) if kind == "SwigPyObject" or "Python" in kind else None
        return None if carrier is None else (carrier, [])
    found = _unwrap(ot.Evaluation(inner))
    return found if found is None or wrap is None else (found[0], [*found[1], wrap])


def warn_of_fallback(
    why: str, remedy: str = "Pass the cheap models as lowFidelity=, or use mfuq_ot's own functions"
) -> None:
    warn(f"The multifidelity function fell back to its fine model alone: {why}. {remedy}.")
