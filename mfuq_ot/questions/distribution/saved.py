"""The saved form of a `Telescope`: the runs and predictions from which all else follows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._arrays import Array
from ...emulators.reduced_basis import ReducedBasis
from ...ladder.adjustments import DEFAULT, Adjustment
from ...ladder.levels import FreeRows
from ...ladder.predictors import moves_of
from ...ladder.rows import FOLDS, Rows, folds
from ...ladder.telescope import Telescope
from ...storage.json_format import Part
from .table import DistributionTable


class Predictions(dict[str, Any], Part, tag="Predictions"):
    """A telescope under the keys of the JSON format."""

    def _to_saved(self) -> Mapping[str, Any]:
        return self


def predictions_of(telescope: Telescope) -> Predictions:
    free, rearranged = telescope.free, telescope.rearranged
    assert np.all(telescope.weights == 1), "the format holds no weights"
    return Predictions(
        replicas=telescope.replicas,
        fold=telescope.fine_rows.fold,
        is_extra=telescope.is_extra,
        levels=tuple(telescope.on_fine_rows),
        rungs=tuple(telescope.rungs),
        centre=free.basis.centre,
        modes=free.basis.modes,
        free_components=free.components,
        fold_rows=int(np.argmax(free.rows.fold > 0)),
        longest=telescope.longest,
        dimension=telescope.dimension,
        is_even=telescope.is_even,
        learns_fine_model=telescope.learns_fine_model,
        is_copied=telescope.is_copied,
        tails=None,  # nothing reads this, the next, or the count in `fine_noise`
        cheap_noise=None,
        fine_noise=None if rearranged is None else (len(telescope.outputs), rearranged),
        by_every_fold=_by_every_fold(telescope),
        extra_level=telescope.extra_rung,
        extra_share=telescope.extra_share,
        is_sequential=Adjustment.REPEATED_LOOKS in telescope.adjustments,
    )


def telescope_of(saved: Predictions) -> Telescope:
    """A telescope whose rows have no inputs, since the format holds none."""
    basis, components = ReducedBasis(saved["centre"], saved["modes"]), saved["free_components"]
    free_rows, moves = Rows.first_of(None, folds(len(components), saved["fold_rows"])), None
    if (by_every_fold := saved["by_every_fold"]) is not None:
        moves = moves_of(by_every_fold, saved["fold"][: by_every_fold.shape[1]])
    return Telescope(
        replicas=saved["replicas"],
        fine_rows=Rows.first_of(None, saved["fold"]),
        weights=np.ones(len(saved["fold"])),
        is_extra=saved["is_extra"].astype(bool),
        on_fine_rows=saved["levels"],
        rungs=saved["rungs"],
        free=FreeRows(basis, len(saved["rungs"]) + 1, components, free_rows),
        longest=saved["longest"],
        dimension=saved["dimension"],
        is_even=saved["is_even"],
        extra_rung=saved["extra_level"],
        extra_share=saved["extra_share"],
        adjustments=DEFAULT | Adjustment.REPEATED_LOOKS if saved.get("is_sequential") else DEFAULT,
        learns_fine_model=saved["learns_fine_model"],
        is_copied=saved["is_copied"],
        moves=moves,
        rearranged=None if saved["fine_noise"] is None else saved["fine_noise"][1],
    )


def _by_every_fold(telescope: Telescope) -> Array | None:
    """``(folds, m, k)``: each fold's first rung. The fits that saw a row are given their mean."""
    if (moves := telescope.moves) is None:
        return None
    saw = telescope.fine_rows.fold[: len(moves)] != np.arange(FOLDS)[:, None]
    held_out = telescope.free.basis.reduce(telescope.on_fine_rows[1][: len(moves)])
    return held_out + saw[:, :, None] * moves


def saved_far_tails(far: Sequence[DistributionTable]) -> tuple[Array, ...] | None:
    """Their values, scores, errors and degrees of freedom, each ``(pieces, outputs, steps)``."""
    return tuple(map(np.array, zip(*far)))[:4] or None


def far_tails_of(saved: Sequence[Array] | None) -> list[DistributionTable]:
    return [DistributionTable(*piece) for piece in zip(*saved)] if saved else []
