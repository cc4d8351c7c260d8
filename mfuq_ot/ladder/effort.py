"""How hard the ladder learns: the bounds on that work, and the time that it takes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._arrays import Array
from ..core.runs import RunTable
from ..emulators.reduced_basis import MOST_COMPONENTS

# Policy: the forecast seconds of learning one output on 128 fine runs, at each effort.
LEARNING_SECONDS = {"full": 0.4, "light": 0.15, "none": 0.01}
# Policy: the free rows for each fine run. Only an all but exact fit leaves them the larger error.
FREE_ROWS_PER_RUN = 1024
# Policy: the least free rows for each row of any model, so that their error is the smaller one.
FREE_ROWS_PER_ROW = 32
# Limit: the most inputs and fine runs to learn from. The free rows are too few to add to more runs.
MOST_LEARNED_INPUTS, MOST_LEARNING_ROWS = 1024, 2**16
# Limit: the most free rows at each effort, unless a tolerance needs more.
MOST_FREE_ROWS = {"full": 2**17, "light": 2**14, "none": 1}
# Limit: the free rows' values held at a time (32 MB), and in all for a tolerance, to bound time.
MOST_FREE_INPUTS, MOST_STREAMED_INPUTS = 2**22, 2**25


Effort = Literal["full", "light", "none"]


@dataclass(frozen=True)
class Learning:
    """What may learn the models from their inputs.

    Attributes
    ----------
    emulator
        ``"auto"`` for our own learners, None for none, or a regressor with ``fit`` and ``predict``.
    effort : {"full", "light", "none"}
        Every learner; only polynomials, on fewer free rows; or nothing learned from the inputs.
    seed : int
        For a regressor that draws random numbers.
    """

    emulator: Any = "auto"
    effort: Effort = "full"
    seed: int = 0

    @property
    def learns(self) -> bool:
        return self.emulator is not None and self.effort != "none"


def effort_for(fine_rows: int, dimension: int, seconds: float, models: int, outputs: int) -> Effort:
    """The most learning that the sizes allow, and whose forecast time is within `seconds`."""
    if dimension > MOST_LEARNED_INPUTS or fine_rows > MOST_LEARNING_ROWS:
        return "none"
    efforts: tuple[Effort, ...] = ("full", "light")
    fitting = (e for e in efforts if learning_seconds(fine_rows, models, outputs, e) <= seconds)
    return next(fitting, "none")


def learning_seconds(fine_rows: int, models: int, outputs: int, effort: Effort) -> float:
    """A rough forecast of one inference's processor time, without that of a user's regressor."""
    fits = min(outputs, MOST_COMPONENTS) * (1 + (models - 1) / 2)
    growth = np.clip(fine_rows / 128, 0.3, 8.0)
    return float(fits * growth * LEARNING_SECONDS[effort])


def most_free_rows(runs: RunTable, effort: Effort, fine_rows: Array | int) -> Array:
    """The most rows over which the emulator is averaged: a power of two."""
    wanted = np.minimum(FREE_ROWS_PER_RUN * fine_rows, MOST_FREE_ROWS[effort])
    wanted = np.maximum(wanted, 4 * np.maximum(fine_rows, 16))
    return np.minimum(2 ** np.ceil(np.log2(wanted)).astype(int), held_free_rows(runs))


def held_free_rows(runs: RunTable) -> int:
    """The most free rows whose inputs are in memory together: a power of two."""
    return 1 << max(MOST_FREE_INPUTS // runs.dimension, 64).bit_length() - 1


def more_free_rows(runs: RunTable, effort: Effort, present: int) -> list[int]:
    """The counts to try in turn, for a tolerance that the free rows' error keeps out of reach."""
    components = min(runs.outputs, MOST_COMPONENTS)
    fitting = min(MOST_STREAMED_INPUTS // runs.dimension, MOST_FREE_INPUTS // components)
    most = min(16 * MOST_FREE_ROWS[effort], 1 << fitting.bit_length() - 1)
    return [rows for rows in (most // 8, most) if rows > present]
