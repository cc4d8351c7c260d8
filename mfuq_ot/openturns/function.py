"""The host's functions, with cheap models that they bring along to the drop-ins."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from .. import _checks
from ..errors import InputError, InputTypeError
from ..models.from_openturns import OpenTURNSField, OpenTURNSFunction, class_of
from ..models.model import Model, adapter_of, as_model
from ..study.keywords import check_names
from . import marks
from .carrier import Fidelities, MfuqCarrier, tagged, tagged_identity
from .job import warn_of_outdated
from .wrapping import AsField, CannotFollow, find, stands_as_it_is, wrapped_alike


class MultiFidelityFunction(ot.Function):
    """An ``ot.Function`` that is its fine model when called, and that brings cheap ones along.

    Parameters
    ----------
    models : list
        The fine model, then the cheap ones, as for `mfuq_ot.Ensemble`.
    costs : list of float, optional
        Of one run of each; measured by default.
    inputDimension, outputDimension : int, optional
        Needed only if no model declares them, as an ``ot.Function`` does. One output by default.
    **options
        Keywords of `mfuq_ot.estimate_mean`, such as ``workers``, for every algorithm that gets
        this function; and ``inner_product``, as for `mfuq_ot.Ensemble`.

    Notes
    -----
    It has the fine model's parameters. ``setParameter`` also reaches the cheap models' parameters
    of the same names.

    If the fine model is an ``ot.PointToFieldFunction``, the outputs are the values of its field,
    vertex by vertex, and they are planned for as one field.

    Examples
    --------
    >>> import openturns as ot
    >>> fine, coarse = (ot.SymbolicFunction("x", formula) for formula in ("exp(x)", "1 + x"))
    >>> print(MultiFidelityFunction([fine, coarse], costs=[1, 0.02])([1.0]))
    [2.71828]
    """

    def __init__(
        self,
        models: Sequence[Any] | MultiFidelityFunction,
        costs: Sequence[float] | None = None,
        *,
        inputDimension: int | None = None,
        outputDimension: int | None = None,
        **options: Any,
    ) -> None:
        if isinstance(models, MultiFidelityFunction):
            super().__init__(models)
            return
        carrier = _carrier(models, costs, options, inputDimension, outputDimension)
        super().__init__(_implementation(carrier))
        if len(models) > 1:
            self._watched = marks.Watched(self.getEvaluation())

    def __call__(self, points: Any) -> Any:
        start = time.perf_counter()
        values = super().__call__(points)
        if isinstance(values, ot.Sample):
            seconds = (time.perf_counter() - start) / max(len(values), 1)
            marks.mark(values, marks.Outputs(self, seconds))
        return values

    def getCallsNumber(self) -> int:
        """As the host's, with the runs that a drop-in has made in other processes."""
        return int(super().getCallsNumber()) + _runs_elsewhere(self)

    def getEvaluationCallsNumber(self) -> int:
        """As the host's, with the runs that a drop-in has made in other processes."""
        return int(super().getEvaluationCallsNumber()) + _runs_elsewhere(self)

    def getMarginal(self, indices: Any) -> Any:
        """As the host's. A fine model that can compute some outputs alone does so."""
        marginal = super().getMarginal(indices)
        try:
            carried = find(marginal)
            if carried is None or carried.fine is None:
                return marginal
            fidelities = wrapped_alike(carried)
        except CannotFollow:
            return marginal
        if fidelities.outdated:  # the algorithm that gets it will say so
            return marginal
        fine = ot.FunctionImplementation(carried.fine, self.getGradient(), self.getHessian())
        fine_marginal = ot.Function(fine).getMarginal(indices)
        if class_of(fine_marginal.getEvaluation()) == "MarginalEvaluation" or not carried.wraps:
            return marginal
        fine_marginal.setDescription(marginal.getDescription())
        models = replace(fidelities.models[0], function=fine_marginal), *fidelities.models[1:]
        return MultiFidelityFunction(models, fidelities.costs, **fidelities.options)


class MultiFidelityPointToFieldFunction(ot.PointToFieldFunction):
    """An ``ot.PointToFieldFunction`` that is its fine model, and that brings cheap ones along.

    It stands wherever the host's does. In an ``ot.PointToPointConnection``, the drop-ins run the
    same connection on the cheap fields.

    Parameters
    ----------
    models : list
        An ``ot.PointToFieldFunction``, then the cheap models, as for `mfuq_ot.Ensemble`. A cheap
        field on another mesh is interpolated.
    costs : list of float, optional
        Of one run of each; measured by default.
    **options
        As for `MultiFidelityFunction`.

    Examples
    --------
    >>> import openturns as ot
    >>> ramp = ot.SymbolicFunction(["t", "x"], ["x * t^2"])
    >>> fine, coarse = (
    ...     ot.VertexValuePointToFieldFunction(ramp, ot.RegularGrid(0.0, 1 / n, n + 1))
    ...     for n in (8, 2)
    ... )
    >>> print(MultiFidelityPointToFieldFunction([fine, coarse], costs=[1, 0.1])([2.0])[4])
    [0.5]
    """

    def __init__(
        self,
        models: Sequence[Any] | MultiFidelityPointToFieldFunction,
        costs: Sequence[float] | None = None,
        **options: Any,
    ) -> None:
        if isinstance(models, MultiFidelityPointToFieldFunction):
            super().__init__(models)
            return
        carrier = _carrier(models, costs, options, inputs=None, outputs=None)
        model = carrier.model
        if not isinstance(adapter_of(model), OpenTURNSField) or not stands_as_it_is(model):
            raise InputTypeError(
                f"The fine model is {model.function!r:.80}. Pass an ot.PointToFieldFunction, with "
                "no inputs= or transfer=; for any other model, use MultiFidelityFunction."
            )
        fine = ot.PointToFieldFunction(model.function)
        tag = tagged_identity(fine.getInputDescription(), carrier)
        connection = ot.PointToFieldConnection(fine, tag)
        connection.setInputDescription(fine.getInputDescription())
        connection.setOutputDescription(fine.getOutputDescription())
        super().__init__(connection)
        if len(models) > 1:
            self._watched = marks.Watched(ot.PointToFieldFunction(self))

    def __call__(self, points: Any) -> Any:
        values = super().__call__(points)
        if isinstance(values, ot.Sample):  # the connection would leave the fine model's names
            values.setDescription(self.getOutputDescription())
        return values

    def getCallsNumber(self) -> int:
        """As the host's, with the runs that a drop-in has made in other processes."""
        return int(super().getCallsNumber()) + _runs_elsewhere(self)

    def getMarginal(self, indices: Any) -> Any:
        """Some components of the fine field, with the same ones of the cheap fields."""
        carried = find(self)
        assert carried is not None
        fine = ot.PointToFieldFunction(carried.carrier.model.function)
        marginal, components = fine.getMarginal(indices), fine.getOutputDimension()
        starts = components * np.arange(fine.getOutputMesh().getVerticesNumber())
        kept = np.add.outer(starts, np.atleast_1d(indices)).ravel().tolist()
        picked = replace(carried, wraps=(lambda flat: flat.getMarginal(kept), AsField(marginal)))
        try:
            fidelities = wrapped_alike(picked)
        except CannotFollow as obstacle:
            raise InputError(
                f"The marginal cannot keep its cheap models: {obstacle}. Take it of the fine model."
            ) from None
        warn_of_outdated(fidelities.outdated)
        models = replace(fidelities.models[0], function=marginal), *fidelities.models[1:]
        return MultiFidelityPointToFieldFunction(models, fidelities.costs, **fidelities.options)


def _runs_elsewhere(function: Any) -> int:
    """The carrier is looked for once, since a callback may ask after every block."""
    if "_own_carrier" not in vars(function):
        carried = None
        with contextlib.suppress(CannotFollow):
            carried = find(function)
        function._own_carrier = carried and carried.carrier
    return 0 if function._own_carrier is None else int(function._own_carrier.runs_elsewhere)


def _carrier(
    models: Any, costs: Any, options: dict[str, Any], inputs: int | None, outputs: int | None
) -> MfuqCarrier:
    if callable(models) or not _checks.listed("models", models):
        raise InputTypeError(f"models is {models!r:.80}. Pass a list, the fine model first.")
    check_names(options.keys() - {"inner_product"})
    checked = tuple(as_model(model, i) for i, model in enumerate(models))
    if costs is not None:
        _checks.positive_each("costs", costs, len(checked), "model", spread=False)
    sizes = _dimensions(checked, inputs, outputs)
    return MfuqCarrier(checked[0], *sizes, Fidelities(checked, costs, options))


def _implementation(carrier: MfuqCarrier) -> Any:
    """The fine model itself under a tag if it is the host's, and otherwise the carrier."""
    adapter = adapter_of(carrier.model)
    if not (isinstance(adapter, OpenTURNSFunction) and stands_as_it_is(carrier.model)):
        return carrier
    fine = adapter.function
    evaluation = tagged(fine.getEvaluation(), carrier)
    derivatives = (
        _counted(derivative, fine.getEvaluation(), evaluation)
        for derivative in (fine.getGradient(), fine.getHessian())
    )
    implementation = ot.FunctionImplementation(evaluation, *derivatives)
    if fine.getName() != implementation.getName():
        implementation.setName(fine.getName())
    return implementation


def _counted(derivative: Any, fine: Any, evaluation: Any) -> Any:
    """Finite differences of the tagged evaluation, whose counter then holds their runs too."""
    kind = class_of(derivative)
    if "FiniteDifference" not in kind:
        return derivative
    differences = derivative.getImplementation()
    if differences.getEvaluation().getId() != fine.getId():
        return derivative  # the script takes them of another model
    return getattr(ot, kind)(differences.getFiniteDifferenceStep(), evaluation)


def _dimensions(
    models: Sequence[Model], inputs: int | None, outputs: int | None
) -> tuple[int, int]:
    """The dimensions that are given or declared, which must all agree."""
    sizes: list[dict[str, int]] = [{}, {}]
    for side, name, given in (0, "inputDimension", inputs), (1, "outputDimension", outputs):
        if given is not None:
            sizes[side][name] = _checks.whole(name, given, 1)
    for i, model in enumerate(models):
        adapter = adapter_of(model)
        if adapter.input_dimension is not None and model.inputs is None:
            sizes[0][f"model {i}"] = adapter.input_dimension
        is_moved = model.transfer is not None or (i > 0 and adapter.mesh is not None)
        if adapter.output_shape is not None and model.outputs is None and not is_moved:
            sizes[1][f"model {i}"] = int(np.prod(adapter.output_shape))
    for side, kind in enumerate(("input", "output")):
        if len(set(sizes[side].values())) > 1:
            raise InputError(
                f"The {kind} dimensions differ: {sizes[side]}. Make them agree; Model(..., "
                f"{kind}s=[...]) says which {kind}s a reduced model has."
            )
    if not sizes[0] and models[0].inputs is not None:  # the fine model takes them in another order
        sizes[0]["inputs="] = 1 + max(max(model.inputs or [0]) for model in models)
    if not sizes[0]:
        raise InputError("No model declares its number of inputs. Pass inputDimension=.")
    return next(iter(sizes[0].values())), next(iter(sizes[1].values()), 1)
