"""The predictions of every rung on its own rows, from which any term's sum follows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from ..emulators.reduced_basis import ReducedBasis
from .adjustments import DEFAULT, Adjustment
from .levels import FreeRows, Level
from .rows import FEWEST_FREE_ROWS, Rows, stride_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Telescope:
    """Each row's predictions were fitted without its fold. It needs neither models nor fits.

    Attributes
    ----------
    replicas : (n, replicas, p) array
        The successful fine rows, padded with NaN.
    weights, is_extra : (n,) arrays
        Each fine row's importance weight, and whether it lies outside the sequence.
    on_fine_rows : list of (n, p) arrays
        The fine outputs, and then each rung's prediction of them.
    rungs : list of arrays
        The predictions from each cheap model and the cheaper ones, on that model's rows, which are
        the first of the free rows.
    moves : (m, k) array or None
        On the first fine rows, as components: the first rung by the fits that saw the row, on
        average, less that by the fit that did not.
    rearranged : (m, k) array or None
        The emulator's components on the first free rows, with another fold's fit of the fine model.
    longest, dimension : int
        The most rows of any model, and the number of inputs.
    is_even : bool
        Whether the sequence is of Sobol' points.
    extra_rung, extra_share
        The first rung whose models all ran on the extra rows, and the weight of those rows.
    is_copied : bool
        Whether a few fine runs were all constant, or all a linear function of the cheap ones.
    """

    replicas: Array
    fine_rows: Rows
    weights: Array
    is_extra: Array
    on_fine_rows: Sequence[Array]
    rungs: Sequence[Array]
    free: FreeRows
    longest: int
    dimension: int
    is_even: bool
    extra_rung: int = 1
    extra_share: float = 0.0
    adjustments: Adjustment = DEFAULT
    moves: Array | None = None
    rearranged: Array | None = None
    learns_fine_model: bool = False
    is_copied: bool = False

    @property
    def outputs(self) -> Array:
        """``(n, p)``: the mean of each fine row's runs."""
        return self.on_fine_rows[0]

    @property
    def runs(self) -> Array:
        """``(runs, p)``: every successful fine run."""
        return self.replicas[~np.isnan(self.replicas[:, :, 0])]

    @property
    def cheap_rows(self) -> int:
        """The rows of the dearest cheap model that serves, or 0."""
        return len(self.rungs[0]) if self.rungs else 0

    @property
    def fine_levels(self) -> list[Level]:
        """The fine model less a rung: on the extra rows, and on those of the sequence."""

        def level(rows: Array | slice, lower_rung: int, share: float, is_even: bool) -> Level:
            return Level(
                rung=0,
                lower_rung=lower_rung,
                rows=self.fine_rows[rows],
                upper=self.replicas[rows],
                lower=self.on_fine_rows[lower_rung][rows],
                seen=self._seen(slice(None)),
                weights=self.weights[rows],
                share=share,
                is_even=is_even,
            )

        if not self.is_extra.any():
            return [level(slice(None), 1, 1.0, self.is_even)]
        extra = level(self.is_extra, self.extra_rung, self.extra_share, is_even=False)
        nested = level(~self.is_extra, 1, 1 - self.extra_share, self.is_even)
        return [level for level in (extra, nested) if level.share]

    @property
    def cheap_levels(self) -> list[Level]:
        """Each cheap model's rung less the next one. The extra rows skip those that they lack."""
        levels, free = [], self.free
        for rung, predictions in enumerate(self.rungs, 1):
            size, is_last = len(predictions), rung == len(self.rungs)
            lower = free.basis.expand(free.components[:size]) if is_last else self.rungs[rung]
            level = Level(
                rung=rung,
                lower_rung=rung + 1,
                rows=free.rows[:size],
                upper=predictions[:, None],
                lower=lower[:size],
                seen=predictions[:0],
                weights=np.ones(size),
                share=1 - self.extra_share if rung < self.extra_rung else 1.0,
                is_even=self.is_even,
            )
            levels.append(level)
        return levels

    def _seen(self, chosen: slice) -> Array:
        if self.moves is None or Adjustment.SEEN_ROWS not in self.adjustments:
            return self.outputs[:0, chosen]
        held_out = self.on_fine_rows[1][: len(self.moves), chosen]
        return held_out + self.free.basis.span(self.moves, chosen)

    def thinned(self, rows: int) -> Telescope:
        """A copy with about this many free rows, or as few as every sum needs."""
        free, needed = self.free, max(2 * stride_of(self.longest), FEWEST_FREE_ROWS)
        size = max(1 << max(rows.bit_length() - 1, 0), needed)
        first = replace(free, components=free.components[:size], rows=free.rows[:size])
        return replace(self, free=first)

    def of_outputs(self, chosen: slice) -> Telescope:
        """The telescope of some of the outputs, in which each of them is a component."""
        free = self.free.basis.expand(self.free.components, chosen)
        return self._changed(lambda runs: runs[..., chosen], free, self._seen(chosen))

    def mapped(self, function: Callable[[Array], Array]) -> Telescope:
        """The telescope of a function that takes and gives the outputs on the last axis."""
        free, seen = self.free.basis.expand(self.free.components), self._seen(slice(None))
        return self._changed(function, function(free), function(seen))

    def _changed(self, function: Callable[[Array], Array], free: Array, seen: Array) -> Telescope:
        on_fine_rows = list(map(function, self.on_fine_rows))
        basis = ReducedBasis(on_fine_rows[0].mean(axis=0))
        return replace(
            self,
            replicas=function(self.replicas),
            on_fine_rows=on_fine_rows,
            rungs=list(map(function, self.rungs)),
            moves=seen - on_fine_rows[1][: len(seen)],
            rearranged=None,
            free=replace(self.free, basis=basis, components=free),
        )
