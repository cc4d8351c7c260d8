"""What the planning of guided runs takes, and what it returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..._arrays import Array, Group
from ...core.situation import Schedule
from ..weighted import Weighting

Purpose = Literal["explore", "screen", "correct"]


@dataclass(frozen=True, eq=False)
class GuidedRows:
    """A stage. Its runs explore, screen a pool with the cheap model, or correct the guide.

    Attributes
    ----------
    inputs : dict
        For each group of models, its points ``(n, d)``.
    thresholds : (events,) or (events, steps) array
        For quantiles: the guesses, or those around them at which the probability is estimated.
    weighting : Weighting or None
        None while exploring.
    far_rows : int
        The fine rows that searched in all directions.
    surprises : (events,) array
        The runs in each event that the guide could not account for.
    is_final : bool
        Whether it spends the rest of the budget.
    """

    purpose: Purpose
    inputs: dict[Group, Array]
    thresholds: Array
    weighting: Weighting | None = None
    far_rows: int = 0
    surprises: Array = field(default_factory=lambda: np.zeros(1))
    learner: str = ""
    is_final: bool = False

    @property
    def fine_rows(self) -> int:
        return sum(len(points) for group, points in self.inputs.items() if 0 in group)

    def to_arrays(self) -> dict[str, Array]:
        """All but the inputs, which the store holds as for any stage. The keys are its format."""
        return {
            "purpose": np.asarray(self.purpose),
            "thresholds": self.thresholds,
            "far_rows": np.asarray(self.far_rows),
            "surprises": self.surprises,
            "learner": np.asarray(self.learner),
        } | (self.weighting.to_arrays() if self.weighting else {})

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array], inputs: dict[Group, Array]) -> GuidedRows:
        return cls(
            purpose=arrays["purpose"].item(),
            inputs=inputs,
            thresholds=arrays["thresholds"],
            weighting=Weighting.from_arrays(arrays) if "weights" in arrays else None,
            far_rows=int(arrays["far_rows"]),
            surprises=arrays["surprises"],
            learner=str(arrays["learner"]),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class GuidedSituation:
    """What a guided study knows before its next stage. Costs are in fine rows.

    Attributes
    ----------
    stages : list of GuidedRows
        The earlier stages for what is sought.
    left : float
        The cost that the budget allows; infinite if there is none.
    fine_left, cheap_left : int
        The rows that the limits on runs and on memory allow.
    screened : (n, responses) array or None
        The cheap responses of the last stage, if it screened.
    seen : (events,) array
        The fine runs in each event.
    starting_inputs : (n, d) array
        Points that the user expects near the event.
    """

    stages: list[GuidedRows]
    left: float
    fine_left: int
    cheap_left: int
    cheap_model: int | None
    cheap_cost: float
    screened: Array | None
    seen: Array
    starting_inputs: Array
    schedule: Schedule

    @property
    def affordable(self) -> int:
        """The fine rows that the budget and the limits allow."""
        return int(min(self.left + 1e-9, self.fine_left))

    def of_purpose(self, purpose: Purpose) -> list[GuidedRows]:
        return [stage for stage in self.stages if stage.purpose == purpose]

    def rows_to(self, purpose: Purpose) -> int:
        return sum(stage.fine_rows for stage in self.of_purpose(purpose))
