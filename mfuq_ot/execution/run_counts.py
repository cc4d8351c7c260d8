"""What the runs have shown of each model: its time, its output shape and its failures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Array
from .evaluation import Outcome


class RunCounts:
    def __init__(self, models: int) -> None:
        # Row 0 holds warm runs; row 1 holds first calls, which count only while row 0 is empty.
        self._seconds, self._timed = np.zeros((2, models)), np.zeros((2, models))
        self.tried, self.failed = np.zeros(models, dtype=int), np.zeros(models, dtype=int)
        self.repeats = np.zeros(models, dtype=int)  # runs that were started beside those tried
        self.shapes: dict[int, tuple[int, ...]] = {}

    def enter(self, outcome: Outcome) -> None:
        self._seconds[int(outcome.cold), outcome.model] += outcome.seconds
        self._timed[int(outcome.cold), outcome.model] += outcome.timed
        self.tried[outcome.model] += len(outcome.positions)
        self.failed[outcome.model] += len(outcome.failures)
        self.repeats[outcome.model] += outcome.repeats

    def reopen(self, outcome: Outcome) -> None:
        """Take back an outcome's failures, whose runs are to be made again."""
        self.tried[outcome.model] -= len(outcome.failures)
        self.failed[outcome.model] -= len(outcome.failures)
        self.repeats[outcome.model] += sum(failure.kind != "outage" for failure in outcome.failures)

    def take_over(self, seconds: Mapping[int, float], runs: int) -> None:
        """Start from the time of one run that an earlier study measured on `runs` of them."""
        for model, each in seconds.items():
            self._seconds[0, model], self._timed[0, model] = each * runs, runs

    def share_out(self, seconds: float, group: Sequence[int]) -> None:
        """Charge the drawing and summarising of a large batch to its models."""
        self._seconds[0, list(group)] += seconds / len(group)

    def totals(self) -> tuple[Array, Array]:
        """Each model's measured seconds, and the runs that they cover."""
        return self._seconds.sum(axis=0), self._timed.sum(axis=0)

    def seconds_per_run(self) -> Array:
        """The mean time of each model's runs; NaN for a model that has not been timed."""
        warm, cold = self._seconds / np.where(self._timed, self._timed, np.nan)
        return np.maximum(np.where(np.isnan(warm), cold, warm), 1e-9)

    def of_model(self, model: int) -> dict[str, Any]:
        """One model's counts as a store keeps them. The keys are the file's format."""
        return {
            "seconds": self._seconds[:, model].tolist(),
            "timed": self._timed[:, model].tolist(),
            "tried": int(self.tried[model]),
            "failed": int(self.failed[model]),
            "repeats": int(self.repeats[model]),
            "shape": self.shapes.get(model),
        }

    def restore(self, model: int, saved: dict[str, Any]) -> None:
        self._seconds[:, model], self._timed[:, model] = saved["seconds"], saved["timed"]
        self.tried[model], self.failed[model] = saved["tried"], saved["failed"]
        self.repeats[model] = saved.get("repeats", 0)
        if saved["shape"] is not None:
            self.shapes[model] = tuple(saved["shape"])
