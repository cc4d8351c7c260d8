"""The saved form of a `Telescope`: the runs and predictions from which all else follows."""

from __future__ import annotations

from dataclasses import dataclass

from ..._arrays import Array
from ...emulators.reduced_basis import ReducedBasis
from ...ladder.blocks import folds
from ...ladder.free_rows import EmulatorRows, FoldNoise
from ...ladder.tails import Tails
from ...ladder.telescope import Telescope
from ...storage.json_format import Part


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictions(Part):
    """Its fields are part of the JSON format, so they stay as they are when `Telescope` changes."""

    replicas: Array
    fold: Array
    is_extra: Array
    levels: tuple[Array, ...]
    rungs: tuple[Array, ...]
    centre: Array
    modes: Array | None
    free_components: Array
    fold_rows: int
    longest: int
    dimension: int
    is_even: bool
    learns_fine_model: bool
    is_copied: bool
    tails: tuple[Array, float] | None
    fine_noise: tuple[int, Array] | None
    cheap_noise: tuple[int, Array] | None
    by_every_fold: Array | None
    extra_level: int
    extra_share: float
    is_sequential: bool = False


_SAME = (
    *("replicas", "fold", "levels", "rungs", "longest", "dimension", "is_even", "is_sequential"),
    *("learns_fine_model", "is_copied", "by_every_fold", "extra_level", "extra_share"),
)


def predictions_of(telescope: Telescope) -> Predictions:
    emulator, tails = telescope.emulator, telescope.tails
    fine_noise, cheap_noise = (
        None if one is None else (one.rows, one.rearranged)
        for one in (telescope.fine_noise, telescope.cheap_noise)
    )
    return Predictions(
        **{name: getattr(telescope, name) for name in _SAME},
        is_extra=telescope.is_extra,
        centre=emulator.basis.centre,
        modes=emulator.basis.modes,
        free_components=emulator.components,
        fold_rows=emulator.fold_rows,
        tails=None if tails is None else (tails.components, tails.share),
        fine_noise=fine_noise,
        cheap_noise=cheap_noise,
    )


def telescope_of(saved: Predictions) -> Telescope:
    basis, free = ReducedBasis(saved.centre, saved.modes), saved.free_components
    return Telescope(
        **{name: getattr(saved, name) for name in _SAME},
        is_extra=saved.is_extra.astype(bool),
        emulator=EmulatorRows(basis, len(saved.rungs) + 1, free, folds(len(free), saved.fold_rows)),
        tails=None if saved.tails is None else Tails(*saved.tails),
        fine_noise=None if saved.fine_noise is None else FoldNoise(*saved.fine_noise),
        cheap_noise=None if saved.cheap_noise is None else FoldNoise(*saved.cheap_noise),
    )
