"""What the default estimator is given: the runs of a study, and how it may learn from them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from .._arrays import Array, is_rounding
from .._inner_product import InnerProduct

Effort = Literal["full", "light", "none"]


@dataclass(frozen=True)
class ExtraRuns:
    """Fine runs outside the sequence, such as those that the user gave.

    Attributes
    ----------
    inputs : (n, d) array
    fine : (n, replicas, p) array
    cheap : list
        ``(n, p)`` for each cheap model, or None if it did not run there.
    """

    inputs: Array
    fine: Array
    cheap: Sequence[Array | None]


@dataclass(frozen=True)
class LadderRuns:
    """Every model has run on the first rows of one sequence. A NaN marks a failed run.

    Attributes
    ----------
    points : callable
        ``points(start, stop)`` gives the inputs ``(stop - start, d)`` of any rows.
    is_even : bool
        Whether the rows are scrambled Sobol' points, and not independent draws.
    fine : (n, replicas, p) array
        NaN also pads the rows that have fewer replicas than others.
    cheap : list
        ``(n_m, p)`` for each cheap model: the mean of the same number of replicas in every row.
    extra : ExtraRuns or None
    is_noisy : bool
        Whether the fine model is.
    product : InnerProduct or None
        That of a field, whose outputs are then planned for as one.
    emulator
        ``"auto"``, None, or a regressor with ``fit`` and ``predict``.
    effort : {"full", "light", "none"}
        Every learner; only polynomials, on fewer free rows; or nothing learned from the inputs.
    pairs : callable
        ``pairs(rows)`` gives two independent sets of inputs ``(2, rows, d)``, for Sobol' indices.
    seed : int
        For a regressor that draws random numbers.
    is_sequential : bool
        Whether a tolerance, and so the error bar itself, decides when the study stops.
    """

    points: Callable[[int, int], Array]
    is_even: bool
    fine: Array
    cheap: Sequence[Array]
    extra: ExtraRuns | None = None
    is_noisy: bool = False
    product: InnerProduct | None = None
    emulator: Any = "auto"
    effort: Effort = "full"
    seed: int = 0
    pairs: Callable[[int], Array] | None = None
    is_sequential: bool = False

    @property
    def rows(self) -> Array:
        """The rows of the sequence on which each model has run."""
        return np.array([len(outputs) for outputs in (self.fine, *self.cheap)])

    @property
    def extra_rows(self) -> int:
        return 0 if self.extra is None else len(self.extra.inputs)

    @property
    def dimension(self) -> int:
        return int(self.points(0, 1).shape[1])

    @property
    def outputs(self) -> int:
        return int(self.fine.shape[2])

    @property
    def learns(self) -> bool:
        return self.emulator is not None and self.effort != "none"

    def of_goals(self, values: Array) -> Array:
        """Values for each output on the last axis as they are, or for a field their integral."""
        return values if self.product is None else (values @ self.product.lumped)[..., None]

    def without_rounding(self) -> LadderRuns:
        """With each output that is constant up to rounding made constant, so it steers nothing."""
        parts = [self.fine, *(() if self.extra is None else (self.extra.fine,))]
        values = np.concatenate([one.reshape(-1, self.outputs) for one in parts])
        values = values[~np.isnan(values[:, 0])]
        spread = np.ptp(values, axis=0) if len(values) else np.zeros(1)
        if (
            not len(values)
            or not (is_constant := is_rounding(spread, values[0]) & (spread > 0)).any()
        ):
            return self
        centre = np.median(values, axis=0)
        fine, *extra = (np.where(is_constant & ~np.isnan(one), centre, one) for one in parts)
        return replace(self, fine=fine, extra=self.extra and replace(self.extra, fine=extra[0]))

    def first_rows(self, count: int) -> LadderRuns:
        """With no fine run past these rows of the sequence."""
        return replace(self, fine=self.fine[:count])

    def ran_on_extra(self, model: int) -> bool:
        """Whether a cheap model has outputs on the extra rows."""
        outputs = None if self.extra is None else self.extra.cheap[model - 1]
        return outputs is not None and not np.isnan(outputs[:, 0]).all()
