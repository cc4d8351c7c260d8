"""How cheap models travel inside the host's objects, at no cost to the fine model's calls.

Python attributes vanish when OpenTURNS stores a function, so the models ride on an evaluation
written in Python: the carrier. No accessor gives that object back. But the host forwards
``getInputDimension`` to it, and it can then say who it is.

A fine model that is the host's own is not called through Python. It stands in a
``ParametricEvaluation`` with no parameters, the *tag*, whose unused Hessian holds the carrier.
"""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from .._arrays import Array
from ..models.from_openturns import class_of, to_function
from ..models.member import transfer_of, transferred
from ..models.model import Model, adapter_of

IDENTITY_NAME = "MfuqIdentity"


class _ThreadState(threading.local):
    carrier: MfuqCarrier | None = None  # the last that was asked for its dimension
    only_counts = False
    travels_alone = False


_thread = _ThreadState()


@dataclass(frozen=True, eq=False)
class Fidelities:
    """The fine model and the cheap ones, their costs, and the keywords to run them with.

    `outdated` names the keywords that were left out, since they describe the models as they were.
    """

    models: tuple[Model, ...]
    costs: Any
    options: dict[str, Any]
    outdated: tuple[str, ...] = ()


class MfuqCarrier(ot.OpenTURNSPythonFunction):
    """Evaluates one model on all inputs and on the fine mesh, and holds the others."""

    _takes_points = False
    runs_elsewhere = 0  # of the fine model in other processes, which the host cannot count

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
        self._transfer, adapter = transfer_of(model, mesh), adapter_of(model)
        is_plain = model.inputs is None and self._transfer is None
        self._takes_points = is_plain and not (adapter.batched or adapter.takes_generator)

    def values(self, points: Array) -> Array:
        adapter = adapter_of(self.model)
        points = points if self.model.inputs is None else points[:, list(self.model.inputs)]
        rng = None
        if adapter.takes_generator:
            rng = np.random.default_rng(np.random.randint(2**31, size=4))
        values = adapter(points, rng) if adapter.batched else [adapter(x, rng) for x in points]
        flat = np.asarray(values, dtype=float).reshape(len(points), -1)
        return np.ascontiguousarray(transferred(self._transfer, flat))

    def _exec_sample(self, sample: Any) -> Any:
        if _thread.only_counts:
            return np.zeros((len(sample), self.getOutputDimension()))
        if not self._takes_points or len(sample) != 1:
            return self.values(np.array(sample))
        # The host often passes one point at a time, so this case takes as few steps as it can.
        return [_as_list(adapter_of(self.model)(np.array(sample[0]), None))]

    def _exec(self, point: Any) -> Any:
        return self._exec_sample([point])[0]

    def getInputDimension(self) -> int:
        _thread.carrier = self
        return int(super().getInputDimension())

    def __deepcopy__(self, memo: Any) -> MfuqCarrier:
        return self  # a copy that fails, as of a model with a lock, would abort the interpreter

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), **({"fidelities": None} if _thread.travels_alone else {})}


def _as_list(outputs: Any) -> list[float]:
    if isinstance(outputs, float):
        return [outputs]
    if isinstance(outputs, list) and isinstance(outputs[0], float):
        return outputs.copy()  # the model may use its list again
    return list(np.asarray(outputs, dtype=float).ravel().tolist())


@contextlib.contextmanager
def _flag(name: str) -> Iterator[None]:
    setattr(_thread, name, True)
    try:
        yield
    finally:
        setattr(_thread, name, False)


def without_cheap_models() -> contextlib.AbstractContextManager[None]:
    """In this block, a pickled carrier leaves out the other models and the keywords."""
    return _flag("travels_alone")


def count_calls(function: Any, calls: int) -> None:
    """Advance the counters of a function whose evaluation is a carrier, and run no model."""
    step = max(1, 2**16 // (function.getInputDimension() + function.getOutputDimension()))
    with _flag("only_counts"):
        for start in range(0, calls, step):
            function(ot.Sample(min(step, calls - start), function.getInputDimension()))


def tagged(evaluation: Any, carrier: MfuqCarrier) -> Any:
    """An ``ot.Evaluation`` that shares the given one, has its parameters, and holds the carrier."""
    if evaluation.getParameterDimension():  # a tag around it would hide them
        last = tagged_identity(evaluation.getOutputDescription(), carrier).getEvaluation()
        return ot.Evaluation(ot.ComposedEvaluation(last, evaluation))
    holder = ot.CenteredFiniteDifferenceHessian(1.0, ot.Function(carrier).getEvaluation())
    inner = ot.Function(ot.FunctionImplementation(evaluation, ot.NoGradient(), holder))
    return ot.Evaluation(ot.ParametricEvaluation(inner, [], []))


def tagged_identity(description: Any, carrier: MfuqCarrier) -> Any:
    """A tag to compose with a fine model that cannot stand inside one."""
    identity = ot.IdentityFunction(len(description)).getEvaluation()
    identity.setName(IDENTITY_NAME)
    identity.setOutputDescription(description)
    return to_function(tagged(identity, carrier))


def carrier_of(evaluation: Any) -> MfuqCarrier | None:
    """The carrier that an evaluation is, or is the tag of. None if anything else wraps it."""
    kind = class_of(evaluation)
    if kind == "ParametricEvaluation" and not evaluation.getParameterDimension():
        inner = evaluation.getImplementation().getFunction()
        hessian = inner.getHessian()
        if repr(inner.getGradient()).startswith("class=NoGradient") and holds_carrier(hessian):
            return carrier_of(hessian.getImplementation().getEvaluation())
    if kind != "PythonEvaluation":
        return None
    _thread.carrier = None
    evaluation.getInputDimension()
    carrier, _thread.carrier = _thread.carrier, None
    return carrier


def holds_carrier(host_object: Any) -> bool:
    return f"name={MfuqCarrier.__name__} " in repr(host_object)
