"""What to run next, or why to stop. The answer depends on the record and the settings alone."""

from __future__ import annotations

import numpy as np

from .. import _tuning
from .._arrays import Array, divide
from ..errors import InputError
from ..execution.batches import Stage
from ..inference.infer import Inference, infer
from ..study.record import Record
from .known_covariance import KnownCovariance
from .pilot import Pilot
from .stage_rows import StageRows


class Planner:
    def __init__(self, record: Record) -> None:
        self._record, self._settings = record, record.settings
        self.pilot = Pilot(record)
        self._known = None if self.pilot.is_needed else KnownCovariance(record, self.pilot)
        self._inferred: tuple[int, Inference] | None = None

    @property
    def inference(self) -> Inference:
        stages = len(self._record.stages)
        if self._inferred is None or self._inferred[0] != stages:
            self._inferred = (
                stages,
                infer(self._record, None if self._known is None else self._known.plan),
            )
        return self._inferred[1]

    def next_stage(self, max_cost: float | None = None, *, confirm: bool = False) -> Stage | str:
        """A stage that costs about `max_cost` at most, or the reason to stop."""
        record, settings, pilot = self._record, self._settings, self.pilot
        stage = (self._known or pilot).next_stage()
        if stage is not None:
            return stage
        if settings.budget is None and not settings.tolerances:
            return "pilot"
        record.statistic.check_figures(self.inference.evaluation.figures, record.fine_rows)
        left, excess = pilot.budget - record.cost, self._excess()
        is_met = excess is not None and excess.max() <= 1
        if (is_met or confirm) and not self.inference.trusted:
            rows = min(_tuning.TRUSTED_ROWS - record.fine_rows, pilot.affordable(pilot.key, left))
            if rows > 0:
                return record.new_stage({pilot.key: rows})
        if is_met:
            return "tolerance"
        is_measured = record.ensemble.costs is None
        if (
            record.stages[-1].closes != settings.target
            and left > _tuning.MEASURED_BUDGET_LEFT * is_measured * record.cost
        ):
            step = self._step(left)
            if is_measured and left > 0.1 * record.cost:
                step = min(step, _tuning.MEASURED_STAGE_SHARE * left)
            stage_rows = StageRows(record, pilot, self.inference, excess)
            for size in dict.fromkeys([min(step, max_cost or step), step, min(left, 8 * step)]):
                if chosen := stage_rows.rows(size):
                    spent = sum(count * pilot.row_cost(key) for key, count in chosen.items())
                    is_last = (
                        size == left
                        and left - spent < _tuning.SPENT_BUDGET_LEFT * pilot.budget
                        and not is_measured
                    )
                    return record.new_stage(chosen, closes=settings.target if is_last else "")
        is_capped = np.isfinite(pilot.room()[0]) and left > pilot.row_cost(pilot.key)
        return "max_evaluations" if is_capped else "budget"

    def _step(self, left: float) -> float:
        """Stages grow, so that each plan rests on a covariance worthy of what it spends."""
        record, settings, pilot = self._record, self._settings, self.pilot
        if not settings.tolerances and (len(pilot.key[0]) == 1 or settings.covariance is not None):
            return left
        base = max(record.cost, 4 * pilot.row_cost(pilot.key))
        growth = (
            _tuning.LATE_GROWTH
            if record.fine_rows >= _tuning.MANY_ROWS and not settings.tolerances
            else _tuning.GROWTH
        )
        return left if left <= (growth - 1) * base else min(growth * base, left / 2)

    def _excess(self) -> Array | None:
        """Each planned goal's variance over the square of its tolerance."""
        tolerances, inference = self._settings.tolerances, self.inference
        if not tolerances:
            return None
        planned, magnitude = inference.evaluation.planned, inference.evaluation.magnitude
        error, allowed = np.sqrt(planned.goal_variance), np.zeros(len(magnitude))
        for name, values in tolerances.items():
            scale = 1.0 if name == "tolerance" else np.maximum(magnitude, error / 2)
            allowed = np.maximum(allowed, scale * values[planned.outputs if len(values) > 1 else 0])
        if self._settings.budget is None and "tolerance" not in tolerances:
            # Give up where 10,000 plain runs could not tell the value from zero either.
            is_sharp = error <= np.sqrt(planned.covariance[:, 0, 0] + planned.noise[:, 0]) / 100
            for goal in np.flatnonzero(
                (error > allowed)
                & (magnitude < 3 * error)
                & (is_sharp | (self._record.fine_rows >= 10_000))
            ):
                raise InputError(
                    f"relative_tolerance cannot be met: the {self._record.statistic.name} estimate "
                    f"of output {planned.outputs[goal]} is {magnitude[goal]:.2g} with a standard "
                    f"error of {error[goal]:.2g}, which cannot be told from zero. Give an absolute "
                    "tolerance or a budget."
                )
        excess = np.zeros(len(inference.basis.covariance))
        np.maximum.at(excess, inference.basis.goal_of, divide(error, allowed) ** 2 * (1 - 1e-12))
        return excess
