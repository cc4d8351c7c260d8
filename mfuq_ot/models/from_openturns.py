"""Adapters for OpenTURNS functions, metamodel results and distributions."""

from __future__ import annotations

import functools
import re
from typing import Any

import numpy as np
import openturns as ot

from .._arrays import Array, Group
from ..errors import InputError
from .generators import seeded_globals
from .interfaces import Adapter, Expansion, Sampler, coupled_pairs, side_by_side
from .openturns_chaos import Chaos
from .openturns_rosenblatt import Transform, has_slow_quantiles, inverse_rosenblatt


def to_sample(points: Array) -> Any:
    return ot.Sample(np.ascontiguousarray(points, dtype=float))


def to_function(source: Any) -> Any:
    """An ``ot.Function``, also from an evaluation, which its constructor does not take."""
    if isinstance(source, ot.Evaluation | ot.EvaluationImplementation):
        source = ot.FunctionImplementation(ot.Evaluation(source))
    return ot.Function(source)


def class_of(interface: Any) -> str:
    """The name of the class behind one of OpenTURNS' interfaces, such as an ``ot.Evaluation``.

    It is read from the printout. ``getImplementation`` is slow, and copies an object written in
    Python; a copy that fails, as of one with a lock, aborts the interpreter.
    """
    names = re.findall(r"(?:^|class=)(\w+)(?![\w=])", repr(interface)[:200])
    return str(next((name for name in names if name != interface.getClassName()), "unknown class"))


class OpenTURNSSampler(Sampler):
    def __init__(self, distribution: Any) -> None:
        self.distribution = ot.Distribution(distribution)
        self.dimension = self.distribution.getDimension()
        self.names = list(self.distribution.getDescription())
        self._by_quantiles = False
        if "class=PythonDistribution" not in repr(self.distribution):
            return
        # A distribution written in Python may hold a generator of its own, and a copy always does.
        self.portable = False
        first, second = (self.draw(16, np.random.default_rng(0)) for _ in range(2))
        self._by_quantiles = not np.array_equal(first, second)
        if self._by_quantiles and not self.distribution.hasIndependentCopula():
            raise InputError(
                "The distribution draws from a generator of its own, so rng cannot decide the "
                "draws. Make it use numpy.random or ot.RandomGenerator."
            )

    def draw(self, rows: int, rng: np.random.Generator) -> Array:
        if self._by_quantiles:
            marginals = map(self.distribution.getMarginal, range(self.dimension))
            return np.hstack([marginal.computeQuantile(rng.random(rows)) for marginal in marginals])
        with seeded_globals(rng):
            return np.array(self.distribution.getSample(rows))

    @property
    def has_inverse(self) -> bool:
        return self._transform is not None

    def from_levels(self, levels: Array, rng: np.random.Generator) -> Array:
        return self.draw(len(levels), rng) if self._transform is None else self._transform(levels)

    @functools.cached_property
    def _transform(self) -> Transform | None:
        try:
            transform = inverse_rosenblatt(self.distribution)
            if transform is not None:
                transform(np.full((1, self.dimension), 0.5))
        except (RuntimeError, TypeError, ValueError):  # a Python class with no quantiles
            return None
        return transform

    def dependent_sets(self) -> list[Group]:
        return _dependent_sets(self.distribution)

    def quantiles(self, levels: Array) -> Array | None:
        if has_slow_quantiles(self.distribution):
            return None
        try:
            marginals = map(self.distribution.getMarginal, range(self.dimension))
            return np.hstack([marginal.computeQuantile(levels) for marginal in marginals])
        except (RuntimeError, TypeError, ValueError):
            return None

    def describe(self) -> Any:
        """OpenTURNS prints six digits, so the parameters are added in full where it has them."""
        try:
            return repr(self.distribution), list(self.distribution.getParameter())
        except (RuntimeError, TypeError):
            return repr(self.distribution)


def _dependent_sets(distribution: Any) -> list[Group]:
    if distribution.hasIndependentCopula():
        return []
    law = ot.Distribution(distribution).getImplementation()
    for candidate in (law, law.getCopula().getImplementation()):
        kind = candidate.getClassName()
        if kind in ("Normal", "NormalCopula"):
            return coupled_pairs(candidate.getShapeMatrix())
        if kind == "BlockIndependentDistribution":
            blocks = candidate.getDistributionCollection()
        elif kind == "BlockIndependentCopula":
            blocks = candidate.getCopulaCollection()
        else:
            continue
        return side_by_side([(block.getDimension(), _dependent_sets(block)) for block in blocks])
    return [tuple(range(law.getDimension()))]


class OpenTURNSFunction(Adapter):
    batched = True

    def __init__(self, source: Any, *, stochastic: bool) -> None:
        self._chaos = source if isinstance(source, ot.FunctionalChaosResult) else None
        function = source.getMetaModel() if hasattr(source, "getMetaModel") else source
        self._function = to_function(function)
        if self._function.getName() not in ("", "Unnamed"):
            self.name = self._function.getName()
        if stochastic:
            self._function = _without_cache(self._function)
        self.input_dimension = self._function.getInputDimension()
        self.output_shape = (self._function.getOutputDimension(),)
        self.input_names = list(self._function.getInputDescription())
        self.output_names = list(self._function.getOutputDescription())
        # Only a formula is printed in full. Python code is not, and parameters get six digits.
        self.is_opaque = class_of(self._function.getEvaluation()) != "SymbolicEvaluation"

    @property
    def function(self) -> Any:
        return self._function

    def __call__(self, points: Array, rng: np.random.Generator | None) -> Array:
        return np.array(self._function(to_sample(points)))

    def expansion(self, sampler: Sampler, inputs: Group) -> Expansion | None:
        if self._chaos is None or not isinstance(sampler, OpenTURNSSampler):
            return None
        law, fitted_law = sampler.distribution, self._chaos.getDistribution()
        if inputs != tuple(range(sampler.dimension)):
            law = law.getMarginal(list(inputs))
        basis = self._chaos.getOrthogonalBasis()
        measure = basis.getMeasure()
        # The basis is orthonormal for the inputs only if the map onto its measure is exact.
        exact = measure == fitted_law or (fitted_law.isContinuous() and measure.isContinuous())
        products = basis.getImplementation().getClassName() == "OrthogonalProductPolynomialFactory"
        is_fitted_law = sampler.portable and fitted_law == law and law.hasIndependentCopula()
        return Chaos(self._chaos) if is_fitted_law and exact and products else None

    def describe(self) -> Any:
        return repr(self._function.getEvaluation()), list(self._function.getParameter())


def _without_cache(function: Any) -> Any:
    """The function without its cache, which would give all the replicas of a point one value."""
    evaluation = function.getEvaluation()
    while class_of(evaluation) == "MemoizeEvaluation":
        evaluation = evaluation.getImplementation().getEvaluation()
    if holds_cache(evaluation):
        raise InputError(
            "A stochastic model holds a MemoizeFunction, whose cache would merge its replicas. "
            "Build the model without it."
        )
    return to_function(evaluation)


def holds_cache(function: Any) -> bool:
    """Whether a ``MemoizeFunction`` is any part of a function or an evaluation."""
    return "MemoizeEvaluation(" in repr(function)


class OpenTURNSField(Adapter):
    batched = is_opaque = True

    def __init__(self, source: Any) -> None:
        self._function = ot.PointToFieldFunction(source)
        self.input_dimension = self._function.getInputDimension()
        self.input_names = list(self._function.getInputDescription())
        self.mesh = self._function.getOutputMesh()
        self.output_shape = (self.mesh.getVerticesNumber(), self._function.getOutputDimension())

    def __call__(self, points: Array, rng: np.random.Generator | None) -> Array:
        return np.array([np.array(self._function(point)) for point in points.tolist()])

    def transfer_to(self, mesh: Any) -> Any:
        if np.array_equal(np.array(self.mesh.getVertices()), np.array(mesh.getVertices())):
            return None
        if self.mesh.getDimension() != mesh.getDimension():
            raise InputError(
                f"A model's mesh has dimension {self.mesh.getDimension()}, and the fine model's "
                f"{mesh.getDimension()}. Give that model a transfer=."
            )
        return _Interpolation(self.mesh, mesh, self._function.getOutputDimension())

    def describe(self) -> str:
        return repr(self._function)


class _Interpolation:
    """OpenTURNS' piecewise linear interpolation, set up once in each process."""

    def __init__(self, source: Any, target: Any, components: int) -> None:
        self._arguments = source, target, components
        self._function = ot.P1LagrangeInterpolation(source, target, components)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def __call__(self, field: Array) -> Array:
        return np.array(self._function(to_sample(field.reshape(-1, self._arguments[2]))))


def mesh_weights(mesh: Any, components: int) -> Array:
    """The lumped mass of each value of a field."""
    return np.repeat(np.array(mesh.computeWeights()), components)
