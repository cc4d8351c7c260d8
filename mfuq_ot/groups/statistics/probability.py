"""The probability that an output passes a threshold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._arrays import Array, divide
from ..._inner_product import InnerProduct
from ...core.event import OPERATORS
from ...core.exact_moments import Exact
from .base import Calibration, Combine, Evaluation, GroupStatistic, Quantity

# Policy: the pilot seeks this many events, as a cheap model's threshold cannot be matched on fewer.
ENOUGH_EVENTS = 10
# Calibration: the events added to the error of a probability, as in Agresti and Coull's interval.
UNSEEN_EVENTS = 2.0

BLOCK = "event"


class Probability(GroupStatistic):
    """The mean of the fine model's indicator.

    A cheap model's term may be any function of its output, since its weights sum to zero. It is
    a soft step at the value that the model takes where the fine one is at the threshold, as wide
    as its scatter there. For a noisy model the event is that of a single run.
    """

    name = "probability"
    nodal_block = BLOCK

    def __init__(self, product: InnerProduct | None, threshold: Array, operator: str) -> None:
        super().__init__(product)
        self.threshold, self.operator = threshold, operator

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "threshold": self.threshold.tolist(), "operator": self.operator}

    def calibrate(
        self, pilot: Sequence[Mapping[int, Array]], models: int, *, match: bool
    ) -> Calibration:
        centre = super().calibrate(pilot, models, match=match).centre
        step = np.broadcast_to(self.threshold, centre.shape).copy()
        slope = np.full_like(centre, np.inf)
        for model in range(1, models if match else 1):
            if both := [batch for batch in pilot if 0 in batch and model in batch]:
                fine, cheap = (
                    np.concatenate([b[i][0].mean(axis=1) for b in both]) for i in (0, model)
                )
                step[model], slope[model] = _match(fine - self.threshold, cheap - centre[model])
                step[model] += centre[model]
        events = np.concatenate([self._event(batch[0])[0] for batch in pilot if 0 in batch])
        rarer = np.minimum(events.sum(axis=0), (1 - events).sum(axis=0))
        return Calibration(centre, {"step": step, "slope": slope, "rarer": rarer})

    def wants_more_pilot(self, calibration: Calibration) -> bool:
        return self.product is None and calibration.more["rarer"].min() < ENOUGH_EVENTS

    def _event(self, outputs: Array) -> Array:
        return OPERATORS[self.operator](outputs, self.threshold).mean(axis=2)

    def terms(
        self, outputs: Array, model: int, calibration: Calibration, share_of_centre: float
    ) -> dict[str, list[Array]]:
        slope = calibration.more["slope"][model]
        if np.isinf(slope).all():
            return {BLOCK: [self._event(outputs)[0]]}
        sign = 1.0 if self.operator[0] == ">" else -1.0
        # A ramp and not a sigmoid: it is exactly 0 or 1 away from the step.
        ramp = 0.5 + (outputs[0] - calibration.more["step"][model]) * (sign * slope)
        return {BLOCK: [np.clip(ramp, 0.0, 1.0).mean(axis=1)]}

    def evaluate(self, combine: Combine, calibration: Calibration, exact: Exact) -> Evaluation:
        outputs = np.arange(calibration.centre.shape[1])
        share = combine(Quantity(BLOCK, None, outputs, product=self.product, unseen=UNSEEN_EVENTS))
        return Evaluation({"probability": share}, planned=share)


def _match(fine: Array, cheap: Array) -> tuple[Array, Array]:
    """Fit a line on the rows where `fine` is nearest 0: its value there, and a ramp's slope."""
    rows = len(fine)
    near = np.argsort(np.abs(fine), axis=0, kind="stable")[: max(min(rows, 12), int(rows**0.6))]
    x, y = (np.take_along_axis(values, near, axis=0) for values in (fine, cheap))
    dx, dy = x - x.mean(axis=0), y - y.mean(axis=0)
    slope = divide((dx * dy).sum(axis=0), (dx * dx).sum(axis=0))
    scatter = np.sqrt(((dy - slope * dx) ** 2).sum(axis=0) / max(len(x) - 2, 1))
    rising = np.where(((fine - fine.mean(axis=0)) * cheap).sum(axis=0) < 0, -1.0, 1.0)
    width = 3.5 * np.maximum(scatter, 1e-6 * cheap.std(axis=0))
    return y.mean(axis=0) - slope * x.mean(axis=0), divide(rising, width)
