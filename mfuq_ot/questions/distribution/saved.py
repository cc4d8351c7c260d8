"""The saved form of a `Telescope`: the runs and predictions from which all else follows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._arrays import Array
from ...emulators.reduced_basis import ReducedBasis
from ...ladder.adjustments import DEFAULT, Adjustment
from ...ladder.adjustments.plain_mixture import FoldNoise
from ...ladder.adjustments.tails import Tails
from ...ladder.levels import FreeRows
from ...ladder.rows import Rows, folds
from ...ladder.telescope import Telescope
from ...storage.json_format import Part
from .table import DistributionTable


class Predictions(dict[str, Any], Part, tag="Predictions"):
    """A telescope under the keys of the JSON format."""

    def _to_saved(self) -> Mapping[str, Any]:
        return self


def predictions_of(telescope: Telescope) -> Predictions:
    free, tails = telescope.free, telescope.tails
    assert np.all(telescope.weights == 1), "the format holds no weights"
    fine_noise, cheap_noise = (
        None if noise is None else (noise.rows, noise.rearranged)
        for noise in (telescope.fine_noise, telescope.cheap_noise)
    )
    return Predictions(
        replicas=telescope.replicas,
        fold=telescope.fine_rows.fold,
        is_extra=telescope.is_extra,
        levels=tuple(telescope.on_fine_rows),
        rungs=tuple(telescope.rungs),
        centre=free.basis.centre,
        modes=free.basis.modes,
        free_components=free.components,
        fold_rows=free.fold_rows,
        longest=telescope.longest,
        dimension=telescope.dimension,
        is_even=telescope.is_even,
        learns_fine_model=telescope.learns_fine_model,
        is_copied=telescope.is_copied,
        tails=None if tails is None else (tails.components, tails.share),
        fine_noise=fine_noise,
        cheap_noise=cheap_noise,
        by_every_fold=telescope.by_every_fold,
        extra_level=telescope.extra_rung,
        extra_share=telescope.extra_share,
        is_sequential=Adjustment.REPEATED_LOOKS in telescope.adjustments,
    )


def telescope_of(saved: Predictions) -> Telescope:
    """A telescope whose rows have no inputs, since the format holds none."""
    basis, components = ReducedBasis(saved["centre"], saved["modes"]), saved["free_components"]
    free_rows, tails = Rows.first_of(None, folds(len(components), saved["fold_rows"])), None
    if saved["tails"] is not None:
        by_fold, share = saved["tails"]
        tails = Tails(by_fold, share, places=np.zeros(by_fold[:, 0, :, 0].shape, dtype=int))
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
        tails=tails,
        fine_noise=None if saved["fine_noise"] is None else FoldNoise(*saved["fine_noise"]),
        cheap_noise=None if saved["cheap_noise"] is None else FoldNoise(*saved["cheap_noise"]),
        by_every_fold=saved["by_every_fold"],
    )


def saved_far_tails(far: Sequence[DistributionTable]) -> tuple[Array, ...] | None:
    """Their values, scores, errors and degrees of freedom, each ``(pieces, outputs, steps)``."""
    return tuple(map(np.array, zip(*far)))[:4] or None


def far_tails_of(saved: Sequence[Array] | None) -> list[DistributionTable]:
    return [DistributionTable(*piece) for piece in zip(*saved)] if saved else []
