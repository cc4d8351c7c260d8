"""The predictions of every rung on its own rows, from which any term's sum follows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from ..emulators.reduced_basis import ReducedBasis
from .adjustments import DEFAULT, Adjustment
from .adjustments.plain_mixture import FoldNoise
from .adjustments.tails import Tails
from .levels import FreeRows, Level
from .rows import FOLDS, Rows, stride_of

# Calibration: on fewer stretches of the free rows, `FoldNoise` is too rough to weigh predictions.
FEWEST_STRETCHES = 4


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
    longest, dimension : int
        The most rows of any model, and the number of inputs.
    is_even : bool
        Whether the sequence is of Sobol' points.
    extra_rung, extra_share
        The first rung whose models all ran on the extra rows, and the weight of those rows.

    Only adjustments read the other attributes:

    is_copied : bool
        Whether a few fine runs were all constant, or all a linear function of the cheap ones.
    fine_noise, cheap_noise : FoldNoise or None
        For the rows of the fine model, and of the cheapest.
    by_every_fold : (folds, n, k) array or None
        Each fold's first rung on the first fine rows, as components.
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

    learns_fine_model: bool = False
    is_copied: bool = False
    tails: Tails | None = None
    fine_noise: FoldNoise | None = None
    cheap_noise: FoldNoise | None = None
    by_every_fold: Array | None = None

    @property
    def outputs(self) -> Array:
        """``(n, p)``: the mean of each fine row's runs."""
        return self.on_fine_rows[0]

    @property
    def runs(self) -> Array:
        """``(runs, p)``: every successful fine run."""
        return self.replicas[~np.isnan(self.replicas[:, :, 0])]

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
                weights=np.ones(size),
                share=1 - self.extra_share if rung < self.extra_rung else 1.0,
                is_even=self.is_even,
            )
            levels.append(level)
        return levels

    def thinned(self, rows: int) -> Telescope:
        """A copy with about this many free rows, or as few as every sum needs."""
        free = self.free
        needed = max(FEWEST_STRETCHES * stride_of(self.longest), FOLDS**2 * free.fold_rows)
        size = max(1 << max(rows.bit_length() - 1, 0), needed)
        first = replace(free, components=free.components[:size], rows=free.rows[:size])
        return replace(self._with_noises(lambda components: components[:size]), free=first)

    def of_outputs(self, chosen: slice) -> Telescope:
        """The telescope of some of the outputs, in which each of them is a component."""
        expand = self.free.basis.expand
        return self._changed(lambda runs: runs[..., chosen], lambda parts: expand(parts, chosen))

    def mapped(self, function: Callable[[Array], Array]) -> Telescope:
        """The telescope of a function that takes and gives the outputs on the last axis."""
        return self._changed(function, lambda parts: function(self.free.basis.expand(parts)))

    def _changed(
        self, of_outputs: Callable[[Array], Array], of_components: Callable[[Array], Array]
    ) -> Telescope:
        on_fine_rows, tails = list(map(of_outputs, self.on_fine_rows)), self.tails
        basis = ReducedBasis(on_fine_rows[0].mean(axis=0))
        return replace(
            self._with_noises(of_components),
            replicas=of_outputs(self.replicas),
            on_fine_rows=on_fine_rows,
            rungs=list(map(of_outputs, self.rungs)),
            free=replace(self.free, basis=basis, components=of_components(self.free.components)),
            tails=tails and replace(tails, components=of_components(tails.components)),
            by_every_fold=None if self.by_every_fold is None else of_components(self.by_every_fold),
        )

    def _with_noises(self, change: Callable[[Array], Array]) -> Telescope:
        fine, cheap = (
            noise and replace(noise, rearranged=change(noise.rearranged))
            for noise in (self.fine_noise, self.cheap_noise)
        )
        return replace(self, fine_noise=fine, cheap_noise=cheap)
