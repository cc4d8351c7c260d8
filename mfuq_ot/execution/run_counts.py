"""What the runs have shown of each model: its time, its output shape and its failures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Array, divide
from .evaluation import Outcome


class RunCounts:
    def __init__(self, models: int) -> None:
        # Row 0 holds warm runs; row 1 holds first calls, which count only while row 0 is empty.
        self._seconds, self._timed = np.zeros((2, models)), np.zeros((2, models))
        self.tried, self.failed = np.zeros(models, dtype=int), np.zeros(models, dtype=int)
        self.shapes: dict[int, tuple[int, ...]] = {}

    def enter(self, outcome: Outcome) -> None:
        self._seconds[int(outcome.cold), outcome.model] += outcome.seconds
        self._timed[int(outcome.cold), outcome.model] += outcome.timed
        self.tried[outcome.model] += len(outcome.positions)
        self.failed[outcome.model] += len(outcome.failures)

    def take_over(self, seconds: Mapping[int, float], runs: int) -> None:
        """Start from the time of one run that an earlier study measured on `runs` of them."""
        for model, each in seconds.items():
            self._seconds[0, model], self._timed[0, model] = each * runs, runs

    def share_out(self, seconds: float, group: Sequence[int]) -> None:
        """Charge the drawing and summarising of a large batch to its models."""
        self._seconds[0, list(group)] += seconds / len(group)

    def seconds_per_run(self) -> Array:
        """NaN for a model that has not been timed."""
        warm, cold = divide(self._seconds, self._timed, np.nan)
        return np.maximum(np.where(np.isnan(warm), cold, warm), 1e-9)

    def to_dict(self) -> dict[str, Any]:
        return {
            "seconds": self._seconds.tolist(),
            "timed": self._timed.tolist(),
            "tried": self.tried.tolist(),
            "failed": self.failed.tolist(),
            "shapes": list(self.shapes.items()),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._seconds, self._timed = np.array(saved["seconds"]), np.array(saved["timed"])
        self.tried, self.failed = np.array(saved["tried"]), np.array(saved["failed"])
        self.shapes.update({model: tuple(shape) for model, shape in saved["shapes"]})
