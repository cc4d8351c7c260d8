"""Events on the outputs: conditions, and their unions and intersections."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array
from ..errors import InputError, InputTypeError

OPERATORS = {">": np.greater, ">=": np.greater_equal, "<": np.less, "<=": np.less_equal}

Response = int | Callable[[Array], ArrayLike]  # an output's position, or a function of them all
_OPPOSITES = {">": "<=", ">=": "<", "<": ">=", "<=": ">", "|": "&", "&": "|"}


class Event:
    """The condition ``output <operator> threshold``. Combine events with ``|``, ``&`` and ``~``.

    Parameters
    ----------
    output : int, str or callable
        An output's position or name. For a domain of any shape, a function from outputs
        ``(n, outputs)`` to ``(n,)`` numbers. A smooth one guides the runs best.
    operator : str
        One of ``">"``, ``">="``, ``"<"`` and ``"<="``.
    threshold : float
        The value with which the output is compared.

    Examples
    --------
    >>> print(Event("stress", ">", 300) | ~(Event(1, ">", -2) & Event(1, "<", 2)))
    stress > 300 or output 1 <= -2 or output 1 >= 2
    """

    def __init__(
        self, output: int | str | Callable[[Array], ArrayLike], operator: str, threshold: float
    ) -> None:
        is_position = not (isinstance(output, str) or callable(output))
        self._output: Any = _checks.whole("output", output) if is_position else output
        self._operator = _checks.choice("operator", operator, OPERATORS)
        self._threshold = _checks.finite("threshold", threshold)
        self._parts: tuple[Event, ...] = ()

    def __or__(self, other: Event) -> Event:
        return _joined("|", [self, other]) if isinstance(other, Event) else NotImplemented

    def __and__(self, other: Event) -> Event:
        return _joined("&", [self, other]) if isinstance(other, Event) else NotImplemented

    def __invert__(self) -> Event:
        if self._parts:
            return _joined(_OPPOSITES[self._operator], [~part for part in self._parts])
        return Event(self._output, _OPPOSITES[self._operator], self._threshold)

    def __bool__(self) -> bool:
        raise InputTypeError("An Event is neither true nor false. Combine events with |, & and ~.")

    def __repr__(self) -> str:
        if self._parts:
            texts = [f"({part})" if part._parts else str(part) for part in self._parts]
            return (" or " if self._operator == "|" else " and ").join(texts)
        output = self._output
        if not isinstance(output, str):
            name = getattr(output, "__name__", type(output).__name__)
            output = f"{name}(outputs)" if callable(output) else f"output {output}"
        return f"{output} {self._operator} {self._threshold:.15g}"


def _joined(operator: str, events: Sequence[Event]) -> Event:
    joined = Event(0, ">", 0.0)
    joined._operator = operator
    for event in events:
        joined._parts += event._parts if event._operator == operator else (event,)
    return joined


def _with_outputs(event: Event, change: Callable[[Any], Any]) -> Event:
    if event._parts:
        return _joined(event._operator, [_with_outputs(part, change) for part in event._parts])
    return Event(change(event._output), event._operator, event._threshold)


def label_of(event: Event, names: Sequence[str]) -> str:
    """The text of an event, with the outputs' names in place of their positions."""

    def name(output: Any) -> Any:
        return names[output] if isinstance(output, int) and output < len(names) else output

    return str(_with_outputs(event, name))


def conditions(event: Event) -> Iterator[tuple[Any, str, float]]:
    """The output, the operator and the threshold of each condition in an event."""
    if not event._parts:
        yield event._output, event._operator, event._threshold
    for part in event._parts:
        yield from conditions(part)


def combined(event: Event, of_condition: Callable[[Any, str, float], Array]) -> Array:
    """The greatest of the conditions' values over a union, and the least over an intersection."""
    if not event._parts:
        return of_condition(event._output, event._operator, event._threshold)
    either: Any = np.maximum if event._operator == "|" else np.minimum
    return functools.reduce(either, (combined(part, of_condition) for part in event._parts))


def holds(events: Sequence[Event], responses: Array) -> Array:
    """``(n, events)``, for events whose outputs are columns of `responses`."""

    def compare(column: int, operator: str, threshold: float) -> Array:
        return OPERATORS[operator](responses[:, column], threshold)

    return np.transpose([combined(event, compare) for event in events])


def on_responses(event: Event, names: Sequence[str], size: int) -> tuple[list[Response], Event]:
    """The distinct responses that an event reads, and the same event on those as columns."""
    responses: list[Response] = []

    def column(output: Any) -> int:
        if isinstance(output, str):
            output = names.index(_checks.choice("The output of an Event", output, names))
        elif not callable(output):
            output = _checks.index("The output of an Event", output, size)
        if output not in responses:
            responses.append(output)
        return responses.index(output)

    return responses, _with_outputs(event, column)


def responses_of(responses: Sequence[Response], outputs: Array, *, may_fail: bool = False) -> Array:
    """``(n, responses)``. A failed run gives NaN; with `may_fail`, so does an undefined row."""
    values, ran = np.full((len(outputs), len(responses)), np.nan), ~np.isnan(outputs[:, 0])
    if not ran.any():
        return values
    for column, response in enumerate(responses):
        if not callable(response):
            values[:, column] = outputs[:, response]
            continue
        with np.errstate(all="ignore"):
            returned = _checks.floats("What an Event's function returned", response(outputs[ran]))
        if returned.shape not in ((ran.sum(),), (ran.sum(), 1)):
            raise InputError(
                f"An Event's function gave the shape {returned.shape} for outputs of shape "
                f"{outputs[ran].shape}. It must act on all the rows at once, and give one number "
                "for each."
            )
        values[ran, column] = returned.ravel()
    is_undefined = ~np.isfinite(values).all(axis=1)
    if not may_fail and len(undefined := outputs[is_undefined & ran]):
        raise InputError(
            f"An Event's function is not finite at the fine output {undefined[0]!s:.80}. Make it "
            "finite wherever the outputs can lie."
        )
    values[is_undefined] = np.nan
    return values


@dataclass(frozen=True, eq=False)
class Margin:
    """One response in place of many: it is positive just where the event holds."""

    responses: tuple[Response, ...]
    event: Event
    deviations: Array

    def __call__(self, outputs: Array) -> Array:
        values = responses_of(self.responses, outputs, may_fail=True)

        def margin(column: int, operator: str, threshold: float) -> Array:
            size = np.abs(values[:, column] - threshold) / (self.deviations[column] or 1.0)
            is_inside = OPERATORS[operator](values[:, column], threshold)
            return np.where(is_inside, size + np.finfo(float).tiny, -size)

        return combined(self.event, margin)


class WithStart(NamedTuple):
    """A threshold or an event, with some `inputs` that lie near it."""

    threshold: Any
    inputs: Array


def thresholds(given: Any) -> Array:
    if hasattr(given, "isEvent"):
        raise InputTypeError(
            f"threshold is an OpenTURNS {type(given).__name__}. Pass a number or an "
            'mfuq_ot.Event(output, ">", limit), or give this event to '
            "mfuq_ot.openturns.ProbabilitySimulationAlgorithm."
        )
    return _checks.floats("threshold", given)
