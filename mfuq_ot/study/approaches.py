"""The ways in which a study may go about its statistic."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..core.settings import Settings
from ..errors import InputError
from ..groups.statistics.base import Statistic
from ..groups.statistics.sobol import Sobol
from ..models.resolved import ResolvedEnsemble
from ..questions.sobol.statistic import EmulatedSobol
from ..sampling.stages import Stage
from .options import obstacle_to_ladder, read_options


@dataclass(frozen=True, eq=False)
class Approach:
    """A statistic with its settings. Indices on ordinary rows may have `pick_freeze` to turn to."""

    statistic: Statistic
    settings: Settings
    pick_freeze: Approach | None = None

    def for_stages(self, stages: Sequence[Stage]) -> Approach:
        """A store that has turned to pick-freeze rows, or that groups began, goes on with them."""
        is_ordinary = all(stage.design.points == 1 and not stage.is_copy for stage in stages)
        if is_ordinary and (not stages or any(stage.design.is_nested for stage in stages)):
            return self
        return self.pick_freeze or self


def read_approach(
    ensemble: ResolvedEnsemble, statistic: Statistic, options: Mapping[str, Any]
) -> Approach:
    """Sobol' indices come from ordinary rows, unless the keywords rule the emulator out."""
    is_open = isinstance(statistic, Sobol) and statistic.recipe is None
    is_open = is_open and options.get("emulator", "auto") is not None
    if not is_open or obstacle_to_ladder(ensemble, options) is not None:
        return Approach(statistic, read_options(ensemble, statistic, options))
    assert isinstance(statistic, Sobol)
    emulated = EmulatedSobol(
        statistic.product, statistic.groups, second_order=statistic.second_order
    )
    settings, pick_freeze = read_options(ensemble, emulated, options), None
    # The rows of a pilot are ordinary ones, and given runs may be no pick-freeze design.
    changed = {"emulator": None, "rng": None} | ({"pilot": None} if settings.given is None else {})
    with contextlib.suppress(InputError):
        other = read_options(ensemble, statistic, {**options, **changed})
        other = replace(other, seed=settings.seed, is_seeded=settings.is_seeded)
        pick_freeze = Approach(statistic, other)
    return Approach(emulated, settings, pick_freeze)
