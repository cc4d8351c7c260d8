"""An ``ot.Function`` that carries its cheap models through the host's objects.

Python attributes vanish when OpenTURNS stores a function, and no accessor gives a Python
evaluation back. But it forwards ``getInputDimension`` to that evaluation, which can then say who
it is.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from .. import _checks
from .._arrays import Array
from ..errors import InputError, InputTypeError
from ..models.member import transfer_of, transferred
from ..models.model import Model, adapter_of, as_model
from ..study.keywords import check_names

_seen = threading.local()


@dataclass(frozen=True, eq=False)
class Fidelities:
    """The fine model and the cheap ones, their costs, and the keywords to run them with."""

    models: tuple[Model, ...]
    costs: Any
    options: dict[str, Any]


class MfuqCarrier(ot.OpenTURNSPythonFunction):
    """Evaluates one model on all inputs and on the fine mesh, and holds the others."""

    evaluations = 0  # calls on any carrier, by which a design can tell that one was used on it

    def __init__(
        self,
        model: Model,
        inputs: int,
        outputs: int,
        fidelities: Fidelities | None,
        mesh: Any = None,
    ) -> None:
        super().__init__(inputs, outputs)
        self.model, self.fidelities = model, fidelities
        self._transfer = transfer_of(model, mesh)

    def _exec_sample(self, sample: Any) -> Array:
        MfuqCarrier.evaluations += 1
        adapter, points = adapter_of(self.model), np.array(sample)
        points = points if self.model.inputs is None else points[:, list(self.model.inputs)]
        rng = (
            np.random.default_rng(np.random.randint(2**31, size=4))
            if adapter.takes_generator
            else None
        )
        values = adapter(points, rng) if adapter.batched else [adapter(x, rng) for x in points]
        flat = np.asarray(values, dtype=float).reshape(len(points), -1)
        return np.ascontiguousarray(transferred(self._transfer, flat))

    def _exec(self, point: Any) -> Array:
        return self._exec_sample([point])[0]

    def getInputDimension(self) -> int:
        _seen.carrier = self
        return int(super().getInputDimension())

    def __deepcopy__(self, memo: Any) -> MfuqCarrier:
        return self  # a copy that fails, as of a model with a lock, would abort the interpreter


def carrier_of(evaluation: Any) -> MfuqCarrier | None:
    """The carrier that an evaluation written in Python is, if it is one."""
    _seen.carrier = None
    evaluation.getInputDimension()
    carrier, _seen.carrier = _seen.carrier, None
    return carrier


def holds_carrier(host_object: Any) -> bool:
    return f"name={MfuqCarrier.__name__} " in repr(host_object)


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
        if callable(models) or not _checks.listed("models", models):
            raise InputTypeError(f"models is {models!r:.80}. Pass a list, the fine model first.")
        check_names(options.keys() - {"inner_product"})
        checked = tuple(as_model(model, i) for i, model in enumerate(models))
        if costs is not None:
            _checks.positive_each("costs", costs, len(checked), "model", spread=False)
        inputs, outputs = _dimensions(checked, inputDimension, outputDimension)
        carrier = MfuqCarrier(checked[0], inputs, outputs, Fidelities(checked, costs, options))
        fine = checked[0].function
        is_host = (
            isinstance(fine, ot.Function | ot.FunctionImplementation) and checked[0].inputs is None
        )
        if is_host:
            carrier.setInputDescription(fine.getInputDescription())
            carrier.setOutputDescription(fine.getOutputDescription())
        super().__init__(carrier)
        if is_host and fine.getGradient().getInputDimension() == inputs:
            self.setGradient(fine.getGradient())
            self.setHessian(fine.getHessian())

    def __call__(self, points: Any) -> Any:
        start = time.perf_counter()
        values = super().__call__(points)
        if isinstance(values, ot.Sample):
            # So that an estimator which is given these outputs finds the models, and their cost.
            values._mfuq_call = self, (time.perf_counter() - start) / max(len(values), 1)
        return values


def _dimensions(
    models: Sequence[Model], inputs: int | None, outputs: int | None
) -> tuple[int, int]:
    """The dimensions that are given or declared, which must all agree."""
    sizes: list[dict[str, int]] = [{}, {}]
    for side, (name, given) in enumerate(
        (("inputDimension", inputs), ("outputDimension", outputs))
    ):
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
    if not sizes[0]:
        raise InputError("No model declares its number of inputs. Pass inputDimension=.")
    return next(iter(sizes[0].values())), next(iter(sizes[1].values()), 1)
