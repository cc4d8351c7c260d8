"""The pilot: rows of all the models, which give the first covariance and stay in the estimate."""

from __future__ import annotations

import numpy as np

from .. import _tuning
from .._arrays import Array, Group, divide
from ..errors import InputError
from ..execution.batches import Stage
from ..inference.combination import GroupKey
from ..study.record import Record


class Pilot:
    def __init__(self, record: Record) -> None:
        self._record, self._settings = record, record.settings
        self._points = record.statistic.points
        fewest, most = self._settings.fewest_replicas, self._settings.most_replicas
        self._replicas = np.clip(2, fewest, most) if self._settings.covariance is None else fewest
        given = self._settings.given_replicas
        self._replicas = np.array([given.get(m, own) for m, own in enumerate(self._replicas)])

    @property
    def budget(self) -> float:
        settings = self._settings
        if settings.budget is None:
            return np.inf
        return settings.budget * (self._record.costs[0] if settings.budget_in_runs else 1.0)

    def left_out(self) -> dict[int, str]:
        """The cheap models that take no part, and why."""
        record, settings = self._record, self._settings
        costs, reasons = record.costs, {}
        # A dearer model helps only where the fine one is rationed or noisy, or its mean is known.
        free_choice = not (
            settings.fine_is_fixed or settings.noisy or np.isfinite(settings.caps[0])
        )
        free_choice &= settings.select_models and bool(
            record.stages or record.ensemble.costs is not None
        )
        fewest = (
            (record.models + 2) * self._points * self._replicas
            if settings.covariance is None
            else np.ones(record.models)
        )
        for model in range(1, record.models):
            if settings.method == "mc":
                reasons[model] = "plain Monte Carlo was asked for"
            elif settings.caps[model] < fewest[model]:
                reasons[model] = "max_evaluations allows too few runs"
            elif free_choice and costs[model] >= costs[0] and model not in record.known_models:
                reasons[model] = "no cheaper than the fine model"
            elif (
                record.stages and self.is_needed and model not in record.stages[0].requests[0].group
            ):
                reasons[model] = "too dear to run at all the given inputs"
        return reasons

    @property
    def is_needed(self) -> bool:
        settings = self._settings
        return (
            settings.covariance is None
            or settings.runs is not None
            or self._record.ensemble.costs is None
        )

    @property
    def key(self) -> GroupKey:
        left_out = self.left_out()
        return self._key([model for model in range(self._record.models) if model not in left_out])

    def _key(self, models: list[int]) -> GroupKey:
        return tuple(models), tuple(self._replicas[models].tolist())

    @property
    def rows(self) -> int:
        """The rows so far that hold every model in use."""
        models = set(self.key[0])
        return sum(
            count for (group, _), count in self._record.asked.items() if models <= set(group)
        )

    def runs_in_row(self, key: GroupKey) -> Array:
        runs = np.zeros(self._record.models)
        runs[list(key[0])] = np.array(key[1]) * self._points
        return runs

    def row_cost(self, key: GroupKey) -> float:
        return float(self.runs_in_row(key) @ np.nan_to_num(self._record.costs))

    def room(self) -> Array:
        """The runs that each model has left."""
        room = np.maximum(self._settings.caps - self._record.evaluations, 0.0)
        room[list(self.left_out()) + [0] * self._settings.fine_is_fixed] = 0.0
        return room

    def affordable(self, key: GroupKey, budget: float) -> int:
        """How many more rows of a group fit in a budget and the limits on runs."""
        runs, models = self.runs_in_row(key), list(key[0])
        by_budget = budget * (1 + 1e-15) / self.row_cost(key) if self.row_cost(key) else np.inf
        return int(max(0.0, min(by_budget, (self.room()[models] / runs[models]).min(), 2.0**62)))

    def next_stage(self) -> Stage | None:
        """The next part of the pilot, or None when it is complete."""
        record, settings = self._record, self._settings
        if settings.runs is not None and not record.stages:
            return self._given_stage(len(settings.runs) // self._points)
        key = self.key
        if not record.stages and record.ensemble.costs is None:
            self._check_affordable(key, self.affordable(key, np.inf))
        probe, rows = self._probe()
        key, rows = (probe, rows) if rows else (key, self._more_rows(key))
        if rows <= 0:
            return None
        # Calibrate on all that fits in memory; what comes later is summarised as it arrives.
        batches = (
            _tuning.PILOT_BATCHES
            if settings.budget or settings.tolerances
            else _tuning.REUSABLE_PILOT_BATCHES
        )
        whole = batches * record.batch_rows(key[1]) + 8 - record.asked.total()
        calibrates = all(stage.calibrates for stage in record.stages) and whole >= min(rows, 8)
        if calibrates:
            rows = min(rows, whole if record.runner.size else _tuning.ROWS_OF_UNKNOWN_SIZE)
        return record.new_stage({key: rows}, calibrates=calibrates)

    def _probe(self) -> tuple[GroupKey, int]:
        """Rows on which to time the models that can still run, if one of them has no cost yet."""
        settings, room = self._settings, self.room()
        models = [m for m in self.key[0] if room[m] >= self._points * self._replicas[m]]
        key = self._key(models)
        if not np.isnan(self._record.costs[models]).any():
            return key, 0
        return key, min(
            _tuning.PROBE_ROWS, settings.pilot or _tuning.PROBE_ROWS, self.affordable(key, np.inf)
        )

    def _fewest(self, group: Group) -> int:
        """Each fold's weights need more other rows than there are models."""
        return len(group) + 2 if len(group) > 1 and self._settings.covariance is None else 2

    @property
    def fewest_for_estimate(self) -> int:
        return self._fewest(self.key[0]) if self.is_needed else 1

    def _more_rows(self, key: GroupKey) -> int:
        record, settings, rows = self._record, self._settings, self.rows
        most = rows + self.affordable(key, self.budget - record.cost)
        self._check_affordable(key, most)
        fewest = self._fewest(key[0])
        usable = sum(
            one.rows for (group, _), one in record.totals.items() if set(key[0]) <= set(group)
        )
        if usable < fewest and rows >= fewest:  # make up for dropped rows
            if most - rows < fewest - usable:
                raise InputError(
                    f"Only {usable} rows of the pilot are left after dropping the failed ones, and "
                    f"{fewest} are needed. Mend the models, or raise the budget."
                )
            return fewest - usable
        if settings.pilot is not None:
            return settings.pilot - rows
        if settings.covariance is not None or not all(stage.calibrates for stage in record.stages):
            return fewest - rows
        # Dear cheap models first get a few rows in which to show their worth.
        cheap_cost = self.row_cost(key) - self.row_cost(self._key([0]))
        trial = (
            max(fewest + 2, _tuning.UNPROVEN_MODELS_SHARE * self.budget / cheap_cost)
            if cheap_cost
            else np.inf
        )
        wanted = min(self._usual_rows(), trial)
        if record.reducer is not None and record.statistic.wants_more_pilot(
            record.reducer.calibration
        ):
            # With n rows, the error bar of an event that was never seen is about 1 / n.
            enough = (
                1
                / settings.tolerances.get(
                    "tolerance", np.array([1 / _tuning.MOST_EVENT_ROWS])
                ).min()
            )
            limit = min(
                _tuning.EVENT_PILOT_SHARE * self._rows_in_budget(), enough, _tuning.MOST_EVENT_ROWS
            )
            wanted = max(wanted, min(2 * rows, limit))
        return int(min(max(wanted, fewest), most)) - rows

    def _rows_in_budget(self) -> float:
        return float(divide(self.budget, self.row_cost(self.key), np.inf))

    def _usual_rows(self) -> float:
        in_budget, models = self._rows_in_budget(), len(self.key[0])
        fewest = (
            _tuning.TRUSTED_ROWS
            if self._settings.tolerances
            else max(_tuning.PILOT_ROWS, 2 * models + 2)
        )
        wanted = np.clip(
            _tuning.PILOT_SHARE * in_budget, fewest, max(_tuning.TRUSTED_ROWS, 4 * models)
        )
        return float(min(wanted, _tuning.LARGEST_PILOT_SHARE * in_budget))

    def missing_rows(self) -> int:
        """What a pilot that was cut short still lacks, now that the cheap models are to be used."""
        if self._settings.pilot is not None or self._settings.covariance is not None:
            return 0
        room = self.affordable(self.key, self.budget - self._record.cost)
        return max(0, min(int(self._usual_rows()) - self.rows, room))

    def _check_affordable(self, key: GroupKey, most: int) -> None:
        settings, fewest = self._settings, self._fewest(key[0])
        if settings.pilot is not None and settings.pilot < fewest:
            raise InputError(
                f"pilot is {settings.pilot}, but {len(key[0])} models need at least {fewest} rows. "
                "Raise it, or leave it out."
            )
        needed = settings.pilot or fewest
        if most >= needed:
            return
        if self.rows + self.affordable(key, np.inf) < needed:
            raise InputError(
                f"max_evaluations, or the given runs, allow {most} rows of all the models, and the "
                f"pilot needs {needed}. Allow more runs, use fewer models, or give covariance."
            )
        unit = self._record.costs[0] if settings.budget_in_runs else 1.0
        raise InputError(
            f"The budget {settings.budget:g} is too small: a pilot of {needed} rows costs "
            f"{needed * self.row_cost(key) / unit:.4g}. Raise the budget, or use a smaller pilot, "
            "fewer models or a known covariance."
        )

    def _given_stage(self, rows: int) -> Stage:
        """Run the other models at the given inputs, leaving out any that would eat the budget."""
        settings, costs = self._settings, np.nan_to_num(self._record.costs)
        given = tuple(sorted(settings.given_outputs))
        runs = rows * self._points * self._replicas
        added = [
            m for m in self.key[0] if m not in given and (m == 0 or runs[m] <= settings.caps[m])
        ]
        added.sort(key=lambda model: (model != 0, costs[model]))
        spend = runs * costs
        while (
            len(added) > 1 + (0 in added)
            and spend[added].sum() > _tuning.LARGEST_PILOT_SHARE * self.budget
        ):
            added.pop()
        if spend[added].sum() > self.budget or (runs[0] > settings.caps[0] and 0 in added):
            raise InputError(
                f"The budget {settings.budget} is too small, or max_evaluations is: running "
                f"{self._record.runner.members[added[-1]].label} at the given inputs takes "
                f"{runs[added[-1]]} runs and costs {spend[added].sum():.4g}. Raise it, or give "
                "fewer runs."
            )
        key = self._key(sorted([*given, *added]))
        return self._record.new_stage({key: rows}, calibrates=True, given=given)
