"""The levels of the telescoping sum: each is the difference of two rungs on some rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from .._arrays import Array
from .terms import Rows, Term


class LevelTerms(NamedTuple):
    """A term on a level's rows, at its two rungs, and their weighted differences."""

    upper: Array
    lower: Array
    differences: Array
    is_even: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Level:
    """Two rungs on the rows that they share. Rung 0 is the fine model.

    Attributes
    ----------
    rung, lower_rung : int
    rows : Rows
    upper : (n, replicas, p) array
        The fine runs, padded with NaN; or a rung's predictions, as one replica.
    lower : (n, p) array
    weights : (n,) array
        The density of the law over that of the rows, which is 1 for draws of the law.
    share : float
        The factor on this level's mean. It is below 1 where other rows estimate the same rungs.
    is_even : bool
        Whether the rows are the first of a Sobol' sequence, and not independent draws.
    """

    rung: int
    lower_rung: int
    rows: Rows
    upper: Array
    lower: Array
    weights: Array
    share: float
    is_even: bool

    @property
    def inputs(self) -> Array:
        return self.rows.inputs

    def first(self, count: int) -> Level:
        arrays = {name: getattr(self, name)[:count] for name in ("upper", "lower", "weights")}
        return replace(self, rows=self.rows[:count], **arrays)

    def terms(self, term: Term) -> LevelTerms:
        if self.rung == 0:
            upper = term.of_runs(self.rows, self.upper)
        else:
            upper = term(self.rung, self.rows, self.upper[:, 0])
        lower = term(self.lower_rung, self.rows, self.lower)
        differences = upper - lower
        differences *= self.weights[:, None]
        return LevelTerms(upper, lower, differences, self.is_even)
