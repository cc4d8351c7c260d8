"""All that the finished stages of a study have shown."""

from __future__ import annotations

import functools
from collections import Counter
from dataclasses import replace

import numpy as np

from .._arrays import Array, GroupKey
from ..execution.batches import Work
from ..execution.runner import ModelRunner
from ..execution.stage import Batch, StageState
from ..inference.infer import PriorKnowledge
from ..inference.summaries import Summaries, summarise_pilot
from ..planning.inputs import History, NewRows
from ..sampling.stages import Request, Stage, batch_rows
from ..statistics.base import Exact, Statistic
from ..statistics.reduction import Summary
from .exact_moments import exact_moments, models_with_means
from .options import Settings


class Record:
    """Finished stages, and each group's summary.

    The pilot is kept whole and summarised anew whenever it grows, because the statistic is
    calibrated on it.
    """

    def __init__(
        self, runner: ModelRunner, statistic: Statistic, settings: Settings, entropy: int
    ) -> None:
        self.runner, self.statistic, self.settings = runner, statistic, settings
        self.ensemble, self.models = runner.ensemble, len(runner.members)
        self.stages: list[Stage] = []
        self.summaries = Summaries()
        self.asked: Counter[GroupKey] = Counter()
        self.evaluations, self.reused = np.zeros((2, self.models), dtype=np.int64)
        self.pilot: list[tuple[Request, Batch, dict[int, Array]]] = []
        sampler, members = self.ensemble.sampler, dict(enumerate(runner.members))
        self._work = Work(
            members,
            sampler,
            statistic.design,
            statistic.draws,
            statistic.points,
            entropy,
            runner.policy,
        )

    @property
    def size(self) -> int:
        assert self.runner.size is not None
        return self.runner.size

    @property
    def costs(self) -> Array:
        """Of one run of each model; NaN while it is neither given nor measured."""
        return (
            self.runner.counts.seconds_per_run()
            if self.ensemble.costs is None
            else self.ensemble.costs
        )

    @property
    def cost(self) -> float:
        return float((self.evaluations - self.reused) @ np.nan_to_num(self.costs))

    @property
    def prior(self) -> PriorKnowledge:
        noisy = np.array([member.stochastic for member in self.ensemble.members])
        exact = None if self.runner.size is None else self.exact
        return PriorKnowledge(noisy, self.settings.covariance, exact)

    def history(self) -> History:
        reducer = self.summaries.reducer
        return History(
            statistic=self.statistic,
            prior=self.prior,
            labels=tuple(member.label for member in self.ensemble.members),
            with_known_means=tuple(self.known_models),
            dimension=self.ensemble.dimension,
            outputs=self.runner.size,
            costs=self.costs,
            costs_measured=self.ensemble.costs is None,
            evaluations=self.evaluations.copy(),
            cost=self.cost,
            asked_rows=dict(self.asked),
            usable_rows={key: one.rows for key, one in self.summaries.totals.items()},
            stages=len(self.stages),
            in_pilot=all(stage.calibrates for stage in self.stages),
            pilot_models=self.stages[0].requests[0].group if self.stages else (),
            pilot_lacks_events=reducer is not None
            and self.statistic.wants_more_pilot(reducer.calibration),
            final_for_target=self.stages[-1].closes if self.stages else "",
        )

    def new_stage(self, new: NewRows) -> Stage:
        requests, first_id, points = [], int(self.evaluations.sum()) + 1, self.statistic.points
        for (group, replicas), count in sorted(new.rows.items()):
            if count > 0:
                size = batch_rows(
                    self.ensemble.dimension,
                    self.runner.size,
                    replicas,
                    self.statistic.values_in_row,
                )
                size = count if new.calibrates else size
                requests.append(
                    Request(group, replicas, count, size, self.asked[group, replicas], first_id)
                )
                first_id += count * points * sum(replicas)
        return Stage(
            len(self.stages), tuple(requests), new.calibrates, new.given, new.final_for_target
        )

    def begin(self, stage: Stage) -> StageState:
        work = replace(
            self._work,
            size=self.runner.size,
            reduce=None if stage.calibrates else self.summaries.reducer,
        )
        merge = functools.partial(Summary.absorb, product=self.statistic.product)
        return StageState(stage, work, self.runner, Summary.from_arrays, merge)

    def absorb(self, state: StageState) -> None:
        stage = state.stage
        work = replace(state.work, size=self.size)
        for r, request in enumerate(stage.requests):
            key = request.group, request.replicas
            runs = request.rows * self.statistic.points * np.array(request.replicas)
            self.asked[key] += request.rows
            self.evaluations[list(request.group)] += runs
            self.reused[list(request.group)] += runs * np.isin(request.group, stage.given)
            if stage.calibrates:
                batch = state.whole[r]
                self.pilot.append((request, batch, work.arrange(request, batch.values)))
            else:
                self.summaries.add(key, state.summaries[r])
        self.stages.append(stage)
        if stage.calibrates:
            self.summaries = summarise_pilot(
                self.statistic,
                [((one.group, one.replicas), outputs) for one, _, outputs in self.pilot],
                self.models,
                covariance_is_known=self.settings.covariance is not None,
            )

    @functools.cached_property
    def exact(self) -> Exact:
        return exact_moments(self.ensemble, self.size)

    @functools.cached_property
    def known_models(self) -> list[int]:
        return models_with_means(self.ensemble)
