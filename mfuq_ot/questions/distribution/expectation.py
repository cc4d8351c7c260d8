"""The mean of any function of the outputs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, divide
from ...core.event import Event, Response, holds, responses_of
from ...core.figure import Figure
from ...ladder.adjustments.floors import copy_floor, event_floor, rounding_error, unseen_rows
from ...ladder.sum import telescoping_sum
from ...ladder.telescope import Telescope
from ...ladder.terms import Rows, Term
from .bands import supporting_rows

DISTURBED_VALUES = 2**18


@dataclass(frozen=True)
class _Function(Term):
    """A function that is finite on the fine runs, but need not be on their predictions.

    Where it is not, it is taken at the nearest outputs within the runs' `range`, or is `fallback`.
    """

    function: Callable[[Array], Array]
    range: tuple[Array, Array]
    fallback: Array
    unseen: Array | float = 0.0

    def __call__(self, rung: int, rows: Rows, values: Array) -> Array:
        with np.errstate(all="ignore"):
            terms = self.function(values)
            undefined = ~np.isfinite(terms).all(axis=1)
            if undefined.any():
                again = self.function(np.clip(values[undefined], *self.range))
                again = np.where(np.isfinite(again), again, self.fallback)
                terms[undefined] = np.where(np.isfinite(terms[undefined]), terms[undefined], again)
        return terms

    def unseen_variance(self, predicted: Array) -> Array | float:
        return self.unseen


def expectation(telescope: Telescope, function: Callable[[Array], Array]) -> Figure:
    """`function` takes ``(n, p)`` outputs, and gives a new array ``(n, m)``.

    A function with a step, or one that is flat but in a tail, may agree on all the fine rows by
    chance. So its residual is also measured on the free rows, moved by the fine rows' residuals.
    """
    runs, emulator = telescope.runs, telescope.free
    seen = function(runs)
    term = _Function(function, (runs.min(axis=0), runs.max(axis=0)), seen.mean(axis=0))
    count = min(len(emulator), max(DISTURBED_VALUES // runs.shape[1], 256), 2**14)
    predicted = emulator.basis.expand(emulator.components[:count])
    residuals = telescope.outputs - telescope.on_fine_rows[1]
    moved = predicted + residuals[np.random.default_rng(0).integers(len(residuals), size=count)]
    before, after = (
        term(emulator.rung, emulator.rows[:count], values) for values in (predicted, moved)
    )
    term = replace(term, unseen=(after - before).var(axis=0))

    spread = np.maximum(seen.std(axis=0), before.std(axis=0))
    floor = rounding_error(telescope, term.fallback, spread) ** 2
    # Where no run has left the flat part of the function, a few unseen rows may.
    rows, supporting = len(residuals), supporting_rows(telescope.on_fine_rows)
    elsewhere = (after != seen[0]).mean(axis=0)
    is_doubted = (supporting <= rows) | (elsewhere * supporting < 1)
    unseen = divide(((after - seen[0]) ** 2).mean(axis=0), elsewhere)
    unseen *= is_doubted & (np.ptp(seen, axis=0) == 0)
    floor += unseen_rows(telescope) * unseen / rows**2 + copy_floor(telescope) * spread**2
    return telescoping_sum(telescope, term).figure.plus(0.0, floor)


def event_probability(telescope: Telescope, responses: Sequence[Response], event: Event) -> Figure:
    """Of an event on some responses. Its error allows for a few rows that the runs did not see."""

    def indicator(outputs: Array) -> Array:
        return holds([event], responses_of(responses, outputs, may_fail=True)).astype(float)

    responses_of(responses, telescope.runs)  # refuses a function that is undefined on a run
    found = expectation(telescope, indicator)
    floor = event_floor(telescope, indicator(telescope.outputs)).max()
    return replace(
        found, value=np.clip(found.value, 0, 1), variance=np.maximum(found.variance, floor)
    )
