"""From any supported kind of model to an `Adapter`."""

from __future__ import annotations

import inspect
import json
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._arrays import Array
from ..errors import InputError, InputTypeError, ModelError
from .from_chaospy import Polynomial
from .interfaces import Adapter, is_instance

GENERATOR_NAMES = ("rng", "generator", "random_state")
_OPENTURNS_FUNCTIONS = (
    "Function",
    "FunctionImplementation",
    "Evaluation",
    "EvaluationImplementation",
    "OpenTURNSPythonFunction",
    "MetaModelResult",
)
_OPENTURNS_FIELDS = (
    "PointToFieldFunction",
    "PointToFieldFunctionImplementation",
    "OpenTURNSPythonPointToFieldFunction",
)


def make_adapter(
    function: Any, *, vectorized: bool, stochastic: bool, config: Mapping[str, Any] | None
) -> Adapter:
    if isinstance(function, Adapter):
        return function
    if is_instance(function, "umbridge", "Model"):
        return _UMBridge(function, dict(config or {}))
    if config is not None:
        raise InputError(f"config is {config!r}, but only a UM-Bridge model takes one. Remove it.")
    if function is None:
        return Adapter()
    if is_instance(function, "openturns", *_OPENTURNS_FUNCTIONS, *_OPENTURNS_FIELDS):
        from .from_openturns import OpenTURNSField, OpenTURNSFunction

        if is_instance(function, "openturns", *_OPENTURNS_FIELDS):
            return OpenTURNSField(function)
        return OpenTURNSFunction(function, stochastic=stochastic)
    if is_instance(function, "numpoly", "ndpoly"):
        return Polynomial(function)
    if callable(function):
        return _Callable(function, vectorized=vectorized, stochastic=stochastic)
    is_algorithm = "openturns" in sys.modules and hasattr(function, "getResult")
    hint = " Call its getResult()." if is_algorithm else ""
    raise InputTypeError(
        f"{function!r:.80} is not a model. Pass a callable, an OpenTURNS function or metamodel "
        f"result, a Chaospy polynomial or a UM-Bridge model.{hint}"
    )


class _Callable(Adapter):
    def __init__(self, function: Callable[..., Any], *, vectorized: bool, stochastic: bool) -> None:
        self._function, self.batched = function, vectorized
        name = getattr(function, "__name__", None)
        self.name = name if isinstance(name, str) and name != "<lambda>" else None
        generator = _generator_parameter(function)
        if generator and not stochastic and generator.default is generator.empty:
            raise InputError(
                f"The function needs the argument {generator.name!r}, which only a stochastic "
                "model is given. Pass Model(function, stochastic=True)."
            )
        self._keyword = generator.name if generator and stochastic else None
        self.takes_generator = self._keyword is not None

    def __call__(self, points: Array, rng: np.random.Generator | None) -> Any:
        if self._keyword is None:
            return self._function(points)
        return self._function(points, **{self._keyword: rng})

    def describe(self) -> Any:
        return self._function


def _generator_parameter(function: Callable[..., Any]) -> inspect.Parameter | None:
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):
        return None
    return next((parameter for parameter in parameters if parameter.name in GENERATOR_NAMES), None)


class _UMBridge(Adapter):
    """A UM-Bridge model. Its input vectors, and its output vectors, are joined end to end."""

    is_opaque = True

    def __init__(self, model: Any, config: dict[str, Any]) -> None:
        self._model, self._config = model, config
        self.is_remote = is_instance(model, "umbridge", "HTTPModel")
        self.name = " ".join([str(model.name), *(f"{k}={v}" for k, v in config.items())])
        try:
            sizes = model.get_input_sizes(config)
            self.output_shape = (sum(model.get_output_sizes(config)),)
        except (OSError, KeyError, ValueError) as error:
            raise ModelError(
                f"The UM-Bridge model {self.name!r} did not give its sizes ({error!r}). Check that "
                "its server runs and accepts this config."
            ) from error
        self._cuts, self.input_dimension = np.cumsum(sizes)[:-1], sum(sizes)

    def __call__(self, points: Array, rng: np.random.Generator | None) -> Array:
        vectors = [vector.tolist() for vector in np.split(points, self._cuts)]
        try:
            return np.concatenate(self._model(vectors, self._config))
        except ValueError as error:
            if not is_instance(error, "requests", "JSONDecodeError"):
                raise
        # The reply was an error page: the server's own, or that of a proxy which cannot reach it.
        try:
            self._model.get_input_sizes(self._config)
        except (OSError, KeyError, ValueError) as error:
            raise ConnectionError("no UM-Bridge server answers at its address") from error
        raise RuntimeError("its server failed and sent no outputs; the server's log has the cause")

    def describe(self) -> str:
        return json.dumps([self._model.name, self._config], sort_keys=True, default=str)
