"""The host's unions, intersections and domain events, as an `Event` on some functions' outputs."""

from __future__ import annotations

import functools
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import openturns as ot

from .._arrays import Array
from ..core.event import OPERATORS, Event
from ..models.from_openturns import class_of, to_function, to_sample
from .carrier import carrier_of, holds_carrier
from .vectors import composite_parts, threshold_of

_SYSTEMS = {"UnionEvent": (operator.or_, "max"), "IntersectionEvent": (operator.and_, "min")}


class _Unknown(Exception):
    """A part of the event is of a kind whose whole meaning is not known here."""


@dataclass(eq=False)
class SystemEvent:
    """An event on the outputs of several `functions`, side by side in that order.

    `indicator` is the same event as one of the host's functions of the inputs.
    """

    functions: list[Any] = field(default_factory=list)
    distribution: Any = None
    event: Any = None
    indicator: Any = None

    def columns_of(self, function: Any) -> list[int]:
        """Where its outputs stand. Marginals of one simulator share its runs."""
        whole, chosen = function, range(function.getOutputDimension())
        evaluation = function.getEvaluation()
        if holds_carrier(evaluation) and class_of(evaluation) == "MarginalEvaluation":
            outer = evaluation.getImplementation()
            whole = to_function(ot.Evaluation(outer.getEvaluation().get()))
            chosen = outer.getIndices()
        first = 0
        for known in self.functions:
            if _is_same(known.getEvaluation(), whole.getEvaluation()):
                break
            first += known.getOutputDimension()
        else:
            self.functions.append(whole)
        return [first + int(column) for column in chosen]

    @property
    def may_repeat_runs(self) -> bool:
        """Whether two functions are marginals of what may be one simulator written in Python."""
        evaluations = [function.getEvaluation() for function in self.functions]
        wholes = [
            repr(evaluation.getImplementation().getEvaluation().get())
            for evaluation in evaluations
            if class_of(evaluation) == "MarginalEvaluation"
        ]
        return len(set(wholes)) < len(wholes)


def _is_same(first: Any, second: Any) -> bool:
    """Whether two evaluations are one. Those written in Python all print alike."""
    if first.getId() == second.getId():
        return True
    carrier = carrier_of(first) if holds_carrier(first) else None
    return carrier is not None and repr(first) == repr(second) and carrier is carrier_of(second)


def system_event(vector: Any) -> SystemEvent | None:
    """The event, if it joins threshold and domain events on functions of one distribution."""
    system = SystemEvent()
    try:
        system.event, system.indicator = _read(vector, system)
    except _Unknown:
        return None
    return system


def _read(vector: Any, system: SystemEvent) -> tuple[Event, Any]:
    if (kind := class_of(vector)) in _SYSTEMS:
        parts = [_read(part, system) for part in vector.getImplementation().getEventCollection()]
        if not parts:
            raise _Unknown
        (join, name), names = _SYSTEMS[kind], [f"e{k}" for k in range(len(parts))]
        formula = ot.SymbolicFunction(names, [f"{name}({', '.join(names)})"])
        indicator = ot.ComposedFunction(formula, ot.AggregatedFunction([part for _, part in parts]))
        return functools.reduce(join, [event for event, _ in parts]), indicator
    function, system.distribution, domain = _function_and_domain(vector)
    indicator = ot.ComposedFunction(ot.IndicatorFunction(domain), function)
    if (condition := threshold_of(vector)) is not None:
        return Event(system.columns_of(function)[0], **condition), indicator
    return _in_domain(domain, system.columns_of(function)), indicator


def _function_and_domain(vector: Any) -> tuple[Any, Any, Any]:
    """The function of one event, the distribution of its inputs, and a domain for its outputs."""
    if threshold_of(vector) is not None and (parts := composite_parts(vector)) is not None:
        side = ot.LevelSet(ot.IdentityFunction(1), vector.getOperator(), vector.getThreshold())
        return *parts, side
    if class_of(vector) != "DomainEvent":
        raise _Unknown
    domain, inner = ot.Domain(vector.getDomain()), re.search(r"antecedent=(.{0,200})", repr(vector))
    classes = re.findall(r"class=(\w+)", inner[1] if inner else "")
    kinds = [kind for kind in classes if kind != "RandomVector"]
    is_composite = kinds[:1] == ["CompositeRandomVector"]
    if not is_composite or class_of(vector.getAntecedent()) != "UsualRandomVector":
        raise _Unknown
    function, distribution = vector.getFunction(), vector.getAntecedent().getDistribution()
    if class_of(function.getEvaluation()) != "IdentityEvaluation":
        if holds_carrier(domain):
            raise _Unknown
        return function, distribution, domain
    if class_of(domain) != "LevelSet":  # any model is hidden in a domain of the inputs
        raise _Unknown
    level = domain.getImplementation()
    side = ot.LevelSet(ot.IdentityFunction(1), level.getOperator(), level.getLevel())
    return level.getFunction(), distribution, ot.Domain(side)


def _in_domain(domain: Any, columns: list[int]) -> Event:
    """A domain as an event: on its sides or level function if it can, which guide the runs best."""
    kind = class_of(domain)
    shape = domain.getImplementation() if kind in ("Interval", "LevelSet") else None
    if shape is not None and kind == "Interval":
        lower = zip(columns, shape.getLowerBound(), shape.getFiniteLowerBound())
        upper = zip(columns, shape.getUpperBound(), shape.getFiniteUpperBound())
        sides = [
            Event(column, sign, bound)
            for sign, bounds in ((">=", lower), ("<=", upper))
            for column, bound, is_finite in bounds
            if is_finite and np.isfinite(bound)
        ]
        if sides and not shape.isEmpty():
            return functools.reduce(operator.and_, sides)
    elif shape is not None:
        sign, level = str(shape.getOperator()), shape.getLevel()
        if sign in OPERATORS and np.isfinite(level):
            return Event(_level(shape.getFunction(), columns), sign, level)
    return Event(_distance(domain, columns), "<=", 0.0)


def _level(function: Any, columns: list[int]) -> Callable[[Array], Array]:
    def level(outputs: Array) -> Array:
        return np.array(function(to_sample(outputs[:, columns])))

    return level


def _distance(domain: Any, columns: list[int]) -> Callable[[Array], Array]:
    def distance(outputs: Array) -> Array:
        """The distance to the domain: 0 inside it, and 1 outside one that gives no distance."""
        points = to_sample(outputs[:, columns])
        try:
            outside = np.abs(np.array(domain.computeDistance(points)).ravel())
        except (RuntimeError, TypeError):
            outside = np.ones(len(outputs))
        outside = np.where(np.isfinite(outside), outside, 1.0) + np.finfo(float).tiny
        return np.where(np.array(domain.contains(points), dtype=bool), 0.0, outside)

    return distance
