"""From batches of outputs to the summary of each group's rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._arrays import Array, GroupKey
from ..._inner_product import InnerProduct
from ...errors import ModelError
from .base import Calibration, GroupStatistic
from .moments import Moments

NOISE = "noise of "
_FIELDS = ("count", "mean", "scatter", "gram")

# Calibration: the most folds. Each fold's weights then rest on nine tenths of the rows.
MAX_FOLDS = 10
# Limit: the values in one group's moments. Fewer folds are used to stay within it.
FOLD_VALUES = 2**22

PilotBatch = tuple[GroupKey, Mapping[int, Array]]  # outputs: (points, rows, replicas, outputs)


@dataclass(eq=False)
class Summary:
    """The moments of each block of terms, over some rows of one group."""

    blocks: dict[str, Moments]

    @property
    def rows(self) -> int:
        return next(iter(self.blocks.values())).rows if self.blocks else 0

    def absorb(self, other: Summary, product: InnerProduct | None) -> None:
        """Add the rows of `other`, which must not be used again."""
        for name, moments in other.blocks.items():
            if self.blocks.setdefault(name, moments) is not moments:
                self.blocks[name].absorb(moments, product)

    def to_arrays(self) -> dict[str, Array]:
        return {
            f"{name}.{part}": getattr(moments, part)
            for name, moments in self.blocks.items()
            for part in _FIELDS
            if getattr(moments, part) is not None
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Summary:
        names = dict.fromkeys(key.rpartition(".")[0] for key in arrays)
        keys = {name: [f"{name}.{part}" for part in _FIELDS] for name in names}
        return cls({n: Moments(*(arrays[key] for key in keys[n] if key in arrays)) for n in names})


@dataclass(frozen=True, eq=False)
class Reducer:
    """A calibrated statistic, with the number of folds that its rows are dealt into."""

    statistic: GroupStatistic
    calibration: Calibration
    folds: int

    def __call__(
        self, outputs: Mapping[int, Array], first_row: int, share_of_centre: Array | None = None
    ) -> Summary:
        """Summarise each model's ``(points, rows, replicas, outputs)``.

        For pilot rows, `share_of_centre` is one row's share in each model's centre.
        """
        rows = next(iter(outputs.values())).shape[1]
        if not rows:
            return Summary({})
        turn = (np.arange(self.folds) - first_row) % self.folds
        counts = rows // self.folds + (turn < rows % self.folds)
        blocks = self._terms(outputs, share_of_centre)
        if any(values.shape[2] > 1 for values in outputs.values()):
            # The terms of two halves of the replicas differ by noise alone.
            halves = [self._terms(_half(outputs, side), share_of_centre) for side in (0, 1)]
            scale = np.sqrt([values.shape[2] // 2 / 2 for values in outputs.values()])
            for name, first in halves[0].items():
                factors = np.tile(scale, len(first) // len(scale))[:, None, None]
                blocks[NOISE + name] = (first - halves[1][name]) * factors
        product, nodal = self.statistic.product, self.statistic.nodal_block
        matrix = None if product is None or product.matrix is None else product
        products, size = dict.fromkeys((nodal, NOISE + nodal), matrix), len(outputs)
        return Summary({n: Moments.of(blocks[n], counts, products.get(n), size) for n in blocks})

    def adapt(self, summary: Summary, positions: Sequence[int], models: int) -> Summary:
        """A stored summary of a group of `models`, for those at `positions` and in these folds."""
        blocks = dict(summary.blocks)
        for name, moments in blocks.items():
            if list(positions) != list(range(models)):
                moments = moments.of_models(positions, models)
            if len(moments.count) != self.folds:
                moments = moments.in_folds(self.folds, self.statistic.product)
            blocks[name] = moments
        return Summary(blocks)

    def _terms(self, outputs: Mapping[int, Array], shares: Array | None) -> dict[str, Array]:
        """Each block's terms ``(kinds * models, rows, targets)``."""
        each = [
            self.statistic.terms(values, m, self.calibration, 0.0 if shares is None else shares[m])
            for m, values in outputs.items()
        ]
        return {
            name: np.stack([terms[name][kind] for kind in range(len(kinds)) for terms in each])
            for name, kinds in each[0].items()
        }


def _half(outputs: Mapping[int, Array], side: int) -> dict[int, Array]:
    """The first or second half of each model's replicas. A single one is in both."""
    halves = {}
    for model, values in outputs.items():
        size = values.shape[2] // 2
        halves[model] = values[:, :, side * size : (side + 1) * size] if size else values
    return halves


@dataclass(frozen=True, eq=False)
class Summaries:
    """A summary for each group, and the `reducer` that made them; None before the pilot."""

    reducer: Reducer | None = None
    totals: dict[GroupKey, Summary] = field(default_factory=dict)

    @property
    def groups(self) -> dict[GroupKey, Summary]:
        """The groups with enough rows to use."""
        fewest = 1 if self.reducer is None else self.reducer.statistic.fewest_rows
        return {key: total for key, total in sorted(self.totals.items()) if total.rows >= fewest}

    def add(self, key: GroupKey, summary: Summary) -> None:
        """Merge more rows into a group, in place since a field's summary is large."""
        assert self.reducer is not None
        self.totals.setdefault(key, Summary({})).absorb(summary, self.reducer.statistic.product)


def summarise_pilot(
    statistic: GroupStatistic,
    pilot: Sequence[PilotBatch],
    models: int,
    *,
    covariance_is_known: bool,
) -> Summaries:
    """Calibrate the statistic on the pilot's rows, and summarise them with that calibration."""
    batches = [outputs for _, outputs in pilot if next(iter(outputs.values())).shape[1]]
    rows = np.array([sum(b[m].shape[1] for b in batches if m in b) for m in range(models)])
    if not rows[0]:
        raise ModelError(
            "Every row of the pilot was dropped, because some model failed in each. Mend the "
            "models; on_failure='raise' shows the cause."
        )
    calibration = statistic.calibrate(batches, models, match=not covariance_is_known)
    by_memory = max(3, FOLD_VALUES // (calibration.centre.shape[1] * (2 * models) ** 2))
    by_rows = MAX_FOLDS if covariance_is_known else rows[0]
    reducer = Reducer(statistic, calibration, int(max(2, min(MAX_FOLDS, by_memory, by_rows))))
    summaries = Summaries(reducer)
    share_of_centre = np.where(rows > 1, 1 / np.maximum(rows, 1), 0.0)
    for key, outputs in pilot:
        first_row = summaries.totals[key].rows if key in summaries.totals else 0
        summaries.add(key, reducer(outputs, first_row, share_of_centre))
    return summaries
