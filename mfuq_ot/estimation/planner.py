"""What to run next, or why to stop. The answer depends on the record and the settings alone."""

from __future__ import annotations

import functools
from collections import Counter
from dataclasses import replace

import numpy as np

from .._arrays import Array, divide
from ..allocation.api import first_reached
from ..allocation.objective import Objective
from ..allocation.plan import Plan
from ..allocation.pricing import count_groups
from ..allocation.problem import Existing, Problem
from ..allocation.replicas import Noise
from ..errors import InputError
from ..execution.batches import Stage
from .assessment import TRUSTED_ROWS, Assessment, assess, plannable_means, takes_given_error
from .combination import GroupKey
from .pilot import Pilot
from .record import Record

GROWTH, LATE_GROWTH = 3.0, 15.0  # a stage's cost over all before it, before and after MANY_ROWS
MANY_ROWS = 200
WATCH_SHARE = 0.02  # of the cost goes to rows of all models, until there are MANY_ROWS of them
MARGIN = 1.03  # a tolerance is aimed at this much below its variance
PRECISION = 3e-4  # of a plan on an estimated covariance
PRICED_GROUPS = 2**17  # groups times goals, beyond which groups are kept smaller by default
FIRST_ROWS = 4  # of each group of a plan from a known covariance, to calibrate on


class Planner:
    def __init__(self, record: Record) -> None:
        self._record, self._settings, self._statistic = record, record.settings, record.statistic
        self.pilot = Pilot(record)
        self._assessed: tuple[int, Assessment] | None = None
        # Plans count in units of rows, so that no group is too small to give a variance.
        self._unit = self._statistic.fewest_rows
        if self._settings.covariance is not None and not takes_given_error(record):
            self._unit = 2

    @property
    def assessment(self) -> Assessment:
        stages = len(self._record.stages)
        if self._assessed is None or self._assessed[0] != stages:
            plan = None if self.pilot.is_needed else self._first_plan
            self._assessed = stages, assess(self._record, plan)
        return self._assessed[1]

    def next_stage(self, max_cost: float | None = None) -> Stage | str:
        """A stage that costs about `max_cost` at most, or the reason to stop."""
        record, settings = self._record, self._settings
        stage = self.pilot.next_stage() if self.pilot.is_needed else self._follow_first_plan()
        if stage is not None:
            return stage
        if settings.budget is None and not settings.tolerances:
            return "pilot"
        self._statistic.check_figures(self.assessment.evaluation.figures, record.fine_rows)
        left = self.pilot.budget - record.cost
        excess = self._excess()
        if excess is not None and excess.max() <= 1:
            rows = 0 if self.assessment.trusted else TRUSTED_ROWS - record.fine_rows
            rows = min(rows, self.pilot.affordable(self.pilot.key, left))
            return record.new_stage({self.pilot.key: rows}) if rows > 0 else "tolerance"
        is_measured = record.ensemble.costs is None
        if record.stages[-1].closes == settings.target or left <= 0.02 * is_measured * record.cost:
            return "budget"
        step = self._step(left)
        if is_measured and left > 0.1 * record.cost:
            step = min(step, 0.75 * left)  # the next runs may be slower than the last
        for size in dict.fromkeys([min(step, max_cost or step), step, min(left, 8 * step)]):
            rows = self._rows_for(size, excess)
            if rows:
                return record.new_stage(rows, closes=settings.target if size == left else "")
        is_capped = np.isfinite(self.pilot.room()[0]) and left > self.pilot.row_cost(self.pilot.key)
        return "max_evaluations" if is_capped else "budget"

    def _step(self, left: float) -> float:
        """Stages grow, so that each plan rests on a covariance worthy of what it spends."""
        record = self._record
        base = max(record.cost, 4 * self.pilot.row_cost(self.pilot.key))
        if not self._settings.tolerances and (
            len(self.pilot.key[0]) == 1 or self._settings.covariance is not None
        ):
            return left
        growth = (
            LATE_GROWTH
            if record.fine_rows >= MANY_ROWS and not self._settings.tolerances
            else GROWTH
        )
        return left if left <= (growth - 1) * base else min(growth * base, left / 2)

    def _excess(self) -> Array | None:
        """Each planned goal's variance over the square of its tolerance."""
        tolerances, assessment = self._settings.tolerances, self.assessment
        if not tolerances:
            return None
        planned, magnitude = assessment.evaluation.planned, assessment.evaluation.magnitude
        error, allowed = np.sqrt(planned.goal_variance), np.zeros(len(magnitude))
        for name, values in tolerances.items():
            each = values[planned.outputs if len(values) > 1 else 0]
            allowed = np.maximum(
                allowed, each if name == "tolerance" else each * np.maximum(magnitude, error / 2)
            )
        if self._settings.budget is None and "tolerance" not in tolerances:
            spread = np.sqrt(planned.covariance[:, 0, 0] + planned.noise[:, 0])
            for goal in np.flatnonzero(
                (error > allowed) & (magnitude < 3 * error) & (error <= spread / 100)
            ):
                raise InputError(
                    f"relative_tolerance cannot be met: the {self._statistic.name} estimate of output "
                    f"{planned.outputs[goal]} is {magnitude[goal]:.2g} with a standard error of "
                    f"{error[goal]:.2g}, which cannot be told from zero. Give an absolute tolerance "
                    "or a budget."
                )
        excess = np.zeros(len(assessment.covariance))
        np.maximum.at(excess, assessment.goal_of, divide(error, allowed) ** 2)
        return excess

    def _rows_for(self, budget: float, excess: Array | None) -> dict[GroupKey, int]:
        record, pilot, assessment = self._record, self.pilot, self.assessment
        rows: Counter[GroupKey] = Counter()
        if self._settings.covariance is None and len(pilot.key[0]) > 1:
            # Keep watching for rare disagreements, however well the models seem to agree.
            cost = record.cost + (budget if excess is None else 0.0)
            wanted = min(WATCH_SHARE * cost / pilot.row_cost(pilot.key), MANY_ROWS) - pilot.rows
            rows[pilot.key] = min(max(int(wanted), 0), pilot.affordable(pilot.key, budget / 2))
        watching = +rows
        spend = budget - sum(count * pilot.row_cost(key) for key, count in watching.items())
        room = pilot.room() - sum(count * pilot.runs_in_row(key) for key, count in watching.items())
        problem = self._problem(assessment.covariance, assessment.known, spend, room)
        noise = self._noise(assessment.noise)
        have = Counter({key: summary.rows for key, summary in record.groups.items()})
        before = self._with_rows(problem, have, noise).plan([], []).variance
        if excess is not None:
            problem = replace(
                problem, _objective=Objective.named("worst", divide(MARGIN * excess, before))
            )
        problem = self._with_rows(problem, have + watching, noise)

        if problem.loss(before) <= 1e-13 * problem.loss(
            problem._fine_variance + assessment.noise[:, 0]
        ) / record.fine_rows or not problem.loss(before):
            # Nothing has varied yet, or nothing that the cheap models miss. Only more rows can tell.
            return (
                dict(+Counter({pilot.key: pilot.affordable(pilot.key, budget)}))
                if assessment.known.any()
                else self._only_fine(budget)
            )
        plan = first_reached(
            problem, self._settings.method, noise, has_tolerance=excess is not None
        )
        if excess is not None and record.cost < plan.cost and problem.loss(plan.variance) <= 1:
            # Stop short of a distant tolerance: the estimate of its price will improve.
            plan = first_reached(
                replace(problem, budget=0.6 * plan.cost),
                self._settings.method,
                noise,
                has_tolerance=False,
            )
        elif excess is None and not self._statistic.relative and not self._statistic.follows_mean:
            plan = self._spare_small_goals(problem, plan, noise)
        if (
            np.isfinite(room[0])
            and problem.loss(plan.variance) > 0.998 * problem.loss(before)
            and budget >= record.cost
        ):
            return {}
        for group, count in zip(plan.groups, plan.counts):
            key = group, tuple(plan.replicas[list(group)].tolist())
            rows[self._with_riders(key, room)] += int(count) * self._unit
        return self._trimmed(+rows, budget)

    def _only_fine(self, budget: float) -> dict[GroupKey, int]:
        key = self._with_riders(
            ((0,), (int(self._settings.fewest_replicas[0]),)), self.pilot.room()
        )
        rows = self.pilot.affordable(key, budget)
        return {key: rows} if rows >= self._unit else {}

    def _spare_small_goals(self, problem: Problem, plan: Plan, noise: Noise | None) -> Plan:
        """A sum ignores small goals. Plan again if one would be worse off than with Monte Carlo."""
        if (
            not problem._objective.is_pooled
            or problem.max_rows[0] < np.inf
            or problem.budget is None
        ):
            return plan
        fine_rows = (self._record.cost + problem.budget) / (
            problem.costs[0] * self._settings.fewest_replicas[0]
        )
        each = divide(
            fine_rows,
            problem._fine_variance
            + (0.0 if noise is None else noise.variance[:, 0] / noise.fewest[0]),
        )
        if (each * plan.variance).max() <= 1 or not problem.loss(plan.variance):
            return plan
        both = replace(problem._objective.scaled(1 / problem.loss(plan.variance)), each=each)
        return first_reached(
            replace(problem, _objective=both), self._settings.method, noise, has_tolerance=False
        )

    def _with_riders(self, key: GroupKey, room: Array) -> GroupKey:
        """Let models of trifling cost join the fine rows, where they keep improving the covariance."""
        settings, pilot = self._settings, self.pilot
        if (
            key[0][0] != 0
            or settings.method != "mlblue"
            or settings.covariance is not None
            or not settings.chooses_group_size
        ):
            return key
        replicas, spare = dict(zip(*key)), WATCH_SHARE * pilot.row_cost(key)
        for model in sorted(set(pilot.key[0]) - set(key[0]), key=lambda m: self._record.costs[m]):
            spare -= pilot.row_cost(((model,), (settings.fewest_replicas[model],)))
            if spare >= 0 and room[model] == np.inf:
                replicas[model] = int(settings.fewest_replicas[model])
        group = tuple(sorted(replicas))
        return group, tuple(replicas[model] for model in group)

    def _trimmed(self, rows: Counter[GroupKey], budget: float) -> dict[GroupKey, int]:
        """Take what the riders cost from the other groups, the dearest first."""
        costs = {key: self.pilot.row_cost(key) for key in rows}
        kept = {}
        for key in sorted(rows, key=lambda key: -costs[key]):
            rest = sum(rows[other] * costs[other] for other in rows if other not in kept)
            count = (
                rows[key]
                if rest <= budget
                else min(round(rows[key] * budget / rest), int(budget / costs[key]))
            )
            kept[key] = count if count + self._record.asked[key] >= self._unit else 0
            budget = max(budget - kept[key] * costs[key], 0.0)
        return {key: count for key, count in kept.items() if count}

    def _problem(
        self, covariance: Array, known: Array, budget: float | None, room: Array
    ) -> Problem:
        settings, runs = self._settings, self._unit * self._statistic.points
        own = covariance[:, 0, 0] + (
            self.assessment.noise[:, 0] if settings.covariance is None else 0.0
        )
        relative = (
            self._statistic.relative
            or self._statistic.follows_mean
            or settings.covariance is not None
        )
        weights = divide(1.0, own) if relative else np.ones(len(own))
        size = settings.max_group_size
        while (
            settings.chooses_group_size
            and size > 2
            and len(own) * count_groups(len(room), size) > PRICED_GROUPS
        ):
            size -= 1
        return Problem(
            covariance / self._unit,
            np.where(room > 0, self._record.costs, np.nan_to_num(self._record.costs, nan=1.0))
            * runs,
            budget,
            np.floor(room / runs),
            known,
            settings.select_models,
            Objective.named(settings.objective, weights),
            size if settings.method.startswith("mlblue") else settings.max_group_size,
            settings.forbidden,
            _precision=PRECISION,
        )

    def _noise(self, variance: Array) -> Noise | None:
        settings = self._settings
        return (
            Noise(variance / self._unit, settings.fewest_replicas, settings.most_replicas)
            if settings.noisy
            else None
        )

    def _with_rows(self, problem: Problem, rows: Counter[GroupKey], noise: Noise | None) -> Problem:
        existing = []
        for (group, replicas), count in rows.items():
            own = None
            if noise is not None:
                every = np.ones(len(problem.costs))
                every[list(group)] = replicas
                own = noise.added_to(problem.covariance, every)
            existing.append(Existing(group, count / self._unit, own))
        return replace(problem, _existing=tuple(existing))

    @functools.cached_property
    def _first_plan(self) -> Plan:
        """The plan of the whole study from a known covariance, or of its start if the price of the
        tolerance is not known yet.
        """
        settings, record = self._settings, self._record
        assert settings.covariance is not None
        room = settings.caps.copy()
        room[list(self.pilot.left_out())] = 0.0
        budget = None if settings.budget is None else self.pilot.budget
        problem = self._problem(settings.covariance, plannable_means(record), budget, room)
        problem = replace(problem, _precision=Problem._precision)
        is_priced = takes_given_error(record) and list(settings.tolerances) == ["tolerance"]
        if is_priced:
            tolerance = np.broadcast_to(settings.tolerances["tolerance"], len(settings.covariance))
            problem = replace(problem, _objective=Objective.named("worst", tolerance**-2.0))
        elif settings.tolerances:
            start = TRUSTED_ROWS * self.pilot.row_cost(self.pilot.key)
            problem = replace(problem, budget=min(start, self.pilot.budget))
        noise = self._noise(np.zeros(settings.covariance.shape[:2]))
        plan = first_reached(problem, settings.method, noise, has_tolerance=is_priced)
        runs = plan.evaluations * self._unit * self._statistic.points
        return replace(plan, counts=plan.counts * self._unit, evaluations=runs)

    def _follow_first_plan(self) -> Stage | None:
        record, settings = self._record, self._settings
        if len(record.stages) > 1:
            return None
        plan = self._first_plan
        rows = {
            (group, tuple(plan.replicas[list(group)].tolist())): int(count)
            for group, count in zip(plan.groups, plan.counts)
        }
        closes = "" if settings.tolerances else settings.target
        if not record.stages:
            first = {key: min(count, FIRST_ROWS) for key, count in rows.items()}
            return record.new_stage(first, calibrates=True, closes=closes if first == rows else "")
        rest = Counter(rows) - record.asked
        if not rest or not record.asked <= Counter(rows):
            return None
        return record.new_stage(dict(rest), closes=closes)
