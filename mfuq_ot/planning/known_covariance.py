"""A study with a known covariance, which runs its method's plan as it stands."""

from __future__ import annotations

import functools
from collections import Counter
from dataclasses import replace

import numpy as np

from .. import _tuning
from ..allocation.api import first_reached
from ..allocation.objective import Objective
from ..allocation.plan import Plan
from ..allocation.problem import with_objective
from ..execution.batches import Stage
from ..inference.infer import plannable_means, takes_given_error
from ..study.record import Record
from .allocation_problem import allocation_problem, rows_of, unit_rows
from .pilot import Pilot


class KnownCovariance:
    def __init__(self, record: Record, pilot: Pilot) -> None:
        self._record, self._pilot = record, pilot

    @functools.cached_property
    def plan(self) -> Plan:
        """Of the whole study, or of its start if the price of the tolerance is not known yet."""
        record, pilot = self._record, self._pilot
        settings, covariance = record.settings, record.settings.covariance
        assert covariance is not None
        room = settings.caps.copy()
        room[list(pilot.left_out())] = 0.0
        budget = None if settings.budget is None else pilot.budget
        is_priced = takes_given_error(record) and list(settings.tolerances) == ["tolerance"]
        if settings.tolerances and not is_priced:
            budget = min(_tuning.TRUSTED_ROWS * pilot.row_cost(pilot.key), pilot.budget)
        no_noise = np.zeros(covariance.shape[:2])
        problem, noise = allocation_problem(
            record, covariance, no_noise, plannable_means(record), budget, room, None
        )
        if is_priced:
            tolerance = np.broadcast_to(settings.tolerances["tolerance"], len(covariance))
            problem = with_objective(problem, Objective.named("worst", tolerance**-2.0))
        plan = first_reached(problem, settings.method, noise, has_tolerance=is_priced)
        return replace(plan, counts=plan.counts * unit_rows(record))

    def next_stage(self) -> Stage | None:
        """A few rows of each group, then the rest. None once the plan has run."""
        record, settings = self._record, self._record.settings
        if len(record.stages) > 1:
            return None
        rows = Counter(rows_of(self.plan))
        closes = "" if settings.tolerances else settings.target
        if not record.stages:
            first = {key: min(count, _tuning.CALIBRATION_ROWS) for key, count in rows.items()}
            return record.new_stage(first, calibrates=True, closes=closes if first == rows else "")
        if not record.asked < rows:
            return None
        return record.new_stage(dict(rows - record.asked), closes=closes)
