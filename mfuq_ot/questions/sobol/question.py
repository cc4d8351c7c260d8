"""The inference of a study of Sobol' indices on ordinary rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...ladder.estimate import LadderEstimate, estimate
from ...ladder.goals import Goals
from ...ladder.inference import LadderInference
from .indices import Indices, estimate_indices
from .layout import IndexLayout
from .statistic import EmulatedSobol


@dataclass(frozen=True, eq=False)
class IndexInference(LadderInference):
    statistic: EmulatedSobol

    @cached_property
    def layout(self) -> IndexLayout:
        statistic = self.statistic
        return IndexLayout(
            self.runs.dimension, statistic.groups, statistic.second_order, statistic.product
        )

    @cached_property
    def estimate(self) -> LadderEstimate:
        return estimate(self.ladder, self.statistic)

    @property
    def known_means(self) -> tuple[int, ...]:
        return ()

    @cached_property
    def indices(self) -> Indices:
        """The emulator costs no run, so a tolerance that its rows keep out of reach gets more."""
        arguments = self.ladder, self.estimate.telescope, self.layout
        found = estimate_indices(*arguments)
        is_free = np.any(2 * found.free_variance > found.squared_error)
        if self.suffices is None or not is_free or self.suffices(self._goals(found)):
            return found
        return estimate_indices(*arguments, is_sharp=True)

    @cached_property
    def goals(self) -> Goals:
        return self._goals(self.indices)

    def _goals(self, found: Indices) -> Goals:
        outputs = np.arange(self.statistic.goals(self.runs.outputs))
        variance, value = (
            np.nan_to_num(one.T[outputs]) for one in (found.squared_error, found.value)
        )
        single = (variance > 0) * found.run_variance / self.layout.size
        return Goals(variance, np.abs(value), single, outputs)
