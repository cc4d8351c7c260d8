"""The runs of a study's finished stages, as one statistic can use them."""

from __future__ import annotations

import functools
import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array, Group, GroupKey
from ..core.runs import Ledger
from ..core.settings import Settings
from ..execution.batches import Work
from ..execution.runner import ModelRunner
from ..execution.stage import Merging, StageState
from ..execution.stand_ins import StandIn
from ..sampling.designs import take_rows
from ..sampling.stages import Request, Stage
from ..storage import summary_terms
from .statistics.base import GroupStatistic
from .statistics.reduction import Summaries, Summary, summarise_pilot


@dataclass(frozen=True, eq=False)
class PilotPart:
    """One request of the pilot. `values` are as the models gave them."""

    place: tuple[int, int]  # the stage and the request
    key: GroupKey
    points: Array
    values: dict[int, Array]


class GroupReader:
    """A request is *continued* if this statistic can run the rest of it. Any other is only read.

    Attributes
    ----------
    stages : list of Stage
        The stages that gave rows. Only their continued requests have a group.
    pilot : list of PilotPart
        Held whole and summarised anew whenever it grows, since the statistic is calibrated on it.
    asked : Counter
        The rows of each group, dropped ones included.
    """

    def __init__(
        self, runner: ModelRunner, statistic: GroupStatistic, settings: Settings, entropy: int
    ) -> None:
        self.runner, self.statistic, self._store = runner, statistic, runner.store
        self._covariance_is_known, self._members = settings.covariance is not None, runner.members
        self.stages: list[Stage] = []
        self.pilot: list[PilotPart] = []
        self._failed_in_pilot: set[int] = set()
        self.summaries = Summaries()
        self.asked: Counter[GroupKey] = Counter()
        self.ledger = Ledger.empty(len(self._members))
        self._work = Work(
            dict(enumerate(self._members)),
            self._store.numbers,
            runner.ensemble.sampler,
            statistic.design,
            entropy,
            runner.policy,
        )

    @property
    def in_pilot(self) -> bool:
        return all(stage.calibrates for stage in self.stages)

    @property
    def failed_cheap_models(self) -> list[int]:
        failed = {*np.flatnonzero(self.runner.counts.failed).tolist(), *self._failed_in_pilot}
        return sorted(failed - {0})

    def begin(self, stage: Stage) -> StageState:
        """The state of the requests that are continued, with all that the store has of them."""
        serves, requests = self._serves(stage), []
        resumed: dict[int, tuple[int, Summary | None]] = {}
        for r, request in enumerate(stage.requests):
            is_continued = serves and self._can_run(stage, request) and bool(request.group)
            if is_continued and (batches := self._store.summarised(stage.number, r)):
                summary = self._stored_summary(stage.number, r, request.group)
                is_continued = summary is not None
                resumed |= {r: (batches, summary)} if is_continued else {}
            requests.append(request if is_continued else request.only(()))
        calibrates = stage.calibrates and self.in_pilot
        reducer = None if calibrates else self.summaries.reducer
        merge = functools.partial(Summary.absorb, product=self.statistic.product)
        return StageState(
            replace(stage, requests=tuple(requests), calibrates=calibrates),
            replace(self._work, size=self.runner.size, reduce=reducer),
            self.runner,
            Merging(lambda: Summary({}), merge, lambda asked: self._terms(asked.group), resumed),
        )

    def absorb(self, stage: Stage, state: StageState) -> None:
        """Take in a stage whose continued requests are complete."""
        serves, rows_before, is_finished = self._serves(stage), self.asked.total(), True
        for r, request in enumerate(stage.requests):
            each = zip(request.group, request.replicas)
            runs = {model: request.rows * stage.design.points * n for model, n in each}
            used = Counter(runs)
            if state.stage.requests[r].group:
                self._take_continued(state, r)
            elif request.group:
                planned, runs = runs, self._store.finished_runs(stage, r)
                is_finished &= runs == planned
                whole = [model for model in runs if runs[model] == planned[model]]
                used = self._read(stage, r, whole, state.stage.calibrates) if serves else Counter()
            for model, count in runs.items():
                if stage.is_copy:  # of runs that were counted, and set aside, in earlier stages
                    self.ledger.set_aside[model] -= min(used[model], self.ledger.set_aside[model])
                    continue
                if model in stage.given and stage.design.is_nested and self.statistic.points > 1:
                    continue  # they are entered again, as the pick-freeze design that they are
                self.ledger.enter(model, count, used=used[model], is_given=model in stage.given)
        if self.asked.total() > rows_before:
            self.stages.append(
                state.stage if is_finished else replace(state.stage, final_for_target="")
            )
            if state.stage.calibrates:
                self._calibrate()

    def _calibrate(self) -> None:
        """Fit the stand-ins and the statistic to the pilot. Later rows find both as they are."""
        may_fail = range(1, len(self._members)) if self.runner.policy.drop else ()
        stand_ins, shapes = {}, self.runner.counts.shapes
        for model in {*may_fail, *self.failed_cheap_models} & set(shapes):
            parts = [(p.points, p.values[model]) for p in self.pilot if model in p.values]
            stand_ins[model] = StandIn.fit(parts, math.prod(shapes[model]))
        self._work = replace(self._work, stand_ins=stand_ins)
        self.summaries = summarise_pilot(
            self.statistic,
            [(part.key, self._arrange(part.key, part.points, part.values)) for part in self.pilot],
            len(self._members),
            covariance_is_known=self._covariance_is_known,
        )

    def _serves(self, stage: Stage) -> bool:
        """Whether a stage's rows fit the statistic, and either start its pilot or follow one."""
        if not stage.design.rows_for(self.statistic.design):
            return False
        if self.stages:  # the given runs may stand in a store once for each design
            return not (stage.given and any(earlier.given for earlier in self.stages))
        for r, request in enumerate(stage.requests):
            if stage.calibrates and 0 in self._usable(request):
                if self._can_run(stage, request):
                    return True
                planned = request.rows * stage.design.points * request.replicas[0]
                return self._store.finished_runs(stage, r)[0] == planned
        return False

    def _can_run(self, stage: Stage, request: Request) -> bool:
        return stage.design == self.statistic.design and self._usable(request) == request.group

    def _usable(self, request: Request) -> Group:
        """The models with enough replicas to take their noise out of the statistic."""
        return tuple(
            model
            for model, replicas in zip(*request.key)
            if not self._members[model].stochastic or replicas >= self.statistic.fewest_replicas
        )

    def _take_continued(self, state: StageState, r: int) -> None:
        request = state.stage.requests[r]
        self.asked[request.key] += request.rows
        if state.stage.calibrates:
            for batch in (state.whole[r, index] for index in range(request.batches)):
                self._add_to_pilot((state.stage.number, r), request, batch.points, batch.values)
        else:
            self.summaries.add(request.key, state.summaries[r])

    def _read(self, stage: Stage, r: int, whole: list[int], calibrates: bool) -> Counter[int]:
        """Take the stored rows of another statistic's request. Returns the runs that they use.

        `whole` lists the models that have made all their runs.
        """
        request = stage.requests[r].only(self._usable(stage.requests[r]))
        request = request.only(whole) if 0 in whole else request
        rows_in_row, rows = stage.design.rows_for(self.statistic.design), 0
        batches = self._store.complete_batches(stage, r, request.group) if request.group else ()
        for points, values in batches:
            points = take_rows(points, stage.design, rows_in_row)
            values = {m: take_rows(runs, stage.design, rows_in_row) for m, runs in values.items()}
            if calibrates:
                self._add_to_pilot((stage.number, r), request, points, values)
            else:
                assert self.summaries.reducer is not None
                outputs = self._arrange(request.key, points, values)
                summary = self.summaries.reducer(outputs, self.asked[request.key])
                self.summaries.add(request.key, summary)
            self.asked[request.key] += len(points) // self.statistic.points
            rows += len(points) // self.statistic.points
        return Counter({m: rows * self.statistic.points * n for m, n in zip(*request.key)})

    def _arrange(self, key: GroupKey, points: Array, values: dict[int, Array]) -> dict[int, Array]:
        return replace(self._work, size=self.runner.size).arrange(key, points, values)

    def _add_to_pilot(
        self, place: tuple[int, int], request: Request, points: Array, values: dict[int, Array]
    ) -> None:
        self.pilot.append(PilotPart(place, request.key, points, values))
        self._failed_in_pilot |= {m for m, runs in values.items() if np.isnan(runs[:, 0]).any()}

    def _terms(self, group: Group) -> dict[str, Any]:
        """What a summary of these models holds the moments of."""
        numbers, shapes = self._store.numbers, self.runner.counts.shapes
        models = {
            numbers[model]: summary_terms.describe_model(
                self._members[model],
                shapes.get(model),
                [part.place for part in self.pilot if model in part.key[0]],
            )
            for model in {0, *group}
        }
        failed = {numbers[model] for model in self._failed_in_pilot}
        return summary_terms.describe_terms(
            self.statistic.describe(),
            self.statistic.product,
            models,
            failed,
            covariance_is_known=self._covariance_is_known,
        ) | {"group": [numbers[model] for model in group], "has stand-ins": True}

    def _stored_summary(self, stage: int, r: int, group: Group) -> Summary | None:
        """A request's summary, if it holds this statistic's present terms of these models."""
        stored, ours = self._store.terms(stage, r), self._terms(group)
        if self.summaries.reducer is None or not summary_terms.serves(stored, ours, ours["group"]):
            return None
        if self.failed_cheap_models and not stored.get("has stand-ins"):
            return None  # release 0.1.0 left the rows of failed cheap runs out, which is biased
        summary = Summary.from_arrays(self._store.store.summary(stage, r))
        positions = [stored["group"].index(number) for number in ours["group"]]
        return self.summaries.reducer.adapt(summary, positions, len(stored["group"]))
