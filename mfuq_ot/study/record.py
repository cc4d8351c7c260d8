"""All that the finished stages of a study have shown."""

from __future__ import annotations

import functools
from collections import Counter
from dataclasses import replace

import numpy as np

from .. import _tuning
from .._arrays import Array, Group
from ..errors import ModelError
from ..execution.batches import Request, Stage, Work, batch_rows
from ..execution.runner import ModelRunner
from ..execution.stage import Batch, StageState
from ..inference.combination import GroupKey
from ..statistics.base import Exact, Statistic
from ..statistics.reduction import Reducer, Summary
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
        self.totals: dict[GroupKey, Summary] = {}
        self.asked: Counter[GroupKey] = Counter()
        self.evaluations, self.reused = np.zeros((2, self.models), dtype=np.int64)
        self.pilot: list[tuple[Request, Batch, dict[int, Array]]] = []
        self.reducer: Reducer | None = None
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
    def groups(self) -> dict[GroupKey, Summary]:
        """The groups with enough rows to use."""
        fewest = self.statistic.fewest_rows
        return {key: one for key, one in sorted(self.totals.items()) if one.rows >= fewest}

    @property
    def fine_rows(self) -> int:
        return sum(summary.rows for (group, _), summary in self.groups.items() if group[0] == 0)

    @property
    def dropped(self) -> int:
        return self.asked.total() - sum(summary.rows for summary in self.totals.values())

    def new_stage(
        self,
        rows: dict[GroupKey, int],
        *,
        calibrates: bool = False,
        given: Group = (),
        closes: str = "",
    ) -> Stage:
        requests, first_id, points = [], int(self.evaluations.sum()) + 1, self.statistic.points
        for (group, replicas), count in sorted(rows.items()):
            if count > 0:
                size = count if calibrates else self.batch_rows(replicas)
                requests.append(
                    Request(group, replicas, count, size, self.asked[group, replicas], first_id)
                )
                first_id += count * points * sum(replicas)
        return Stage(len(self.stages), tuple(requests), calibrates, given, closes)

    def batch_rows(self, replicas: Group) -> int:
        values = self.ensemble.dimension + (self.runner.size or 1) * sum(replicas)
        return batch_rows(values * max(self.statistic.points, self.statistic.terms_in_row))

    def begin(self, stage: Stage) -> StageState:
        work = replace(
            self._work, size=self.runner.size, reduce=None if stage.calibrates else self.reducer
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
                self._add(key, state.summaries[r])
        self.stages.append(stage)
        if stage.calibrates:
            self._calibrate()

    def _add(self, key: GroupKey, summary: Summary) -> None:
        self.totals.setdefault(key, Summary({})).absorb(summary, self.statistic.product)

    def _calibrate(self) -> None:
        batches = [outputs for *_, outputs in self.pilot if next(iter(outputs.values())).shape[1]]
        rows = np.array(
            [sum(one[m].shape[1] for one in batches if m in one) for m in range(self.models)]
        )
        if not rows[0]:
            raise ModelError(
                "Every row of the pilot was dropped, because some model failed in each. Mend the "
                "models; on_failure='raise' shows the cause."
            )
        is_pilot = self.settings.covariance is None
        calibration = self.statistic.calibrate(batches, self.models, match=is_pilot)
        by_memory = max(3, _tuning.FOLD_VALUES // (self.size * (2 * self.models) ** 2))
        folds = max(
            2, min(_tuning.MAX_FOLDS, by_memory, rows[0] if is_pilot else _tuning.MAX_FOLDS)
        )
        self.reducer, self.totals = Reducer(self.statistic, calibration, int(folds)), {}
        own = np.where(rows > 1, 1 / np.maximum(rows, 1), 0.0)
        for request, _, outputs in self.pilot:
            key = request.group, request.replicas
            first_row = self.totals[key].rows if key in self.totals else 0
            self._add(key, self.reducer(outputs, first_row, own))

    @functools.cached_property
    def exact(self) -> Exact:
        return exact_moments(self.ensemble, self.size)

    @functools.cached_property
    def known_models(self) -> list[int]:
        return models_with_means(self.ensemble)
