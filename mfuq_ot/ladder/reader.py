"""The runs of a study's finished stages, as the default estimator uses them."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._arrays import Array, Group
from .._inner_product import InnerProduct
from ..errors import StoreError
from ..execution.batches import Work
from ..execution.runner import ModelRunner
from ..execution.stage import Merging, StageState
from ..sampling.designs import Design, take_rows
from ..sampling.sequence import PointSequence
from ..sampling.stages import Stage
from .covariance import noise_variance
from .planning.situation import MoreRows
from .rows import padded
from .runs import ExtraRuns

Part = tuple[Array, dict[int, Array]]  # inputs, and each model's runs (rows, replicas, size) there


class ModelRows:
    """One model's runs along the sequence, as it gave them.

    Attributes
    ----------
    values : (rows, replicas, size) array
        NaN for a failed run, and for a replica that was not run.
    counts : (rows,) array
        The runs that were made on each row.
    """

    def __init__(self) -> None:
        self.values, self.counts = np.empty((0, 1, 1)), np.zeros(0, dtype=int)

    def add(self, first: int, parts: list[Array]) -> None:
        """Enter runs on the rows from `first` on, which all have the same number of runs so far."""
        stop, had = first + sum(map(len, parts)), self.counts[first : first + 1].sum()
        replicas, size = parts[0].shape[1], max(one.shape[2] for one in (self.values, *parts))
        shape = max(stop, len(self.counts)), max(had + replicas, self.values.shape[1]), size
        values = np.full(shape, np.nan)
        values[: len(self.values), : self.values.shape[1]] = self.values
        self.values, self.counts = values, np.pad(self.counts, (0, shape[0] - len(self.counts)))
        self.counts[first:stop] += replicas
        for part in parts:
            values[first : first + len(part), had : had + replicas] = part
            first += len(part)

    def rows_with(self, replicas: int) -> int:
        """The leading rows that have this many runs."""
        return int(np.argmin(np.append(self.counts >= replicas, False)))


class SequenceRuns:
    """Reads the stages of a nested design, and the independent fine rows of any other.

    Attributes
    ----------
    sequence : PointSequence
    stages : list of Stage
        The nested ones.
    evaluations, reused, set_aside : (models,) arrays
        All runs; those that were given; and those that were paid for but give no row here.
    """

    def __init__(
        self, runner: ModelRunner, design: Design, entropy: int, fewest_replicas: Array
    ) -> None:
        self.runner, self._store, self._fewest = runner, runner.store, fewest_replicas
        sampler, members = runner.ensemble.sampler, runner.members
        self.sequence = PointSequence(sampler, entropy, is_even=design.sampling == "sobol")
        self.stages: list[Stage] = []
        self.evaluations, self.reused, self.set_aside = np.zeros((3, len(members)), dtype=np.int64)
        self._models = [ModelRows() for _ in members]
        self._extra: list[Part] = []
        self.work = Work(
            dict(enumerate(members)), self._store.numbers, sampler, design, entropy, runner.policy
        )
        self.has_given = False

    def begin(self, stage: Stage) -> StageState:
        """The state of a nested stage. Another estimator's stage is only read."""
        if not stage.design.is_nested:
            stage = replace(stage, requests=tuple(one.only(()) for one in stage.requests))
        for r, request in enumerate(() if stage.given else stage.requests):
            if request.group:
                self._adopt_inputs(stage, r)
        work = replace(self.work, size=self.runner.size, sequence=self.sequence)
        return StageState(stage, work, self.runner, Merging.none())

    def absorb(self, stage: Stage) -> None:
        """Take in a stage whose nested requests are complete."""
        is_skipped = (
            stage.is_copy or stage.design.is_guided or (bool(stage.given) and self.has_given)
        )
        for r, request in enumerate(() if stage.is_copy else stage.requests):
            if stage.design.is_nested and not stage.given and request.group:
                self._take_stretch(stage, r)
            elif request.group:
                runs = self._store.finished_runs(stage, r)
                used = {} if is_skipped else self._take_extra(stage, r, runs)
                for model, count in runs.items():
                    is_given = model in stage.given
                    self.evaluations[model] += count * (not (is_given and is_skipped))
                    self.reused[model] += count * (is_given and not is_skipped)
                    self.set_aside[model] += (count - used.get(model, 0)) * (not is_given)
        self.has_given |= bool(stage.given) and not stage.is_copy
        if stage.design.is_nested:
            self.stages.append(stage)

    def _adopt_inputs(self, stage: Stage, r: int) -> None:
        request, store = stage.requests[r], self._store.store
        for batch in store.batches(stage.number, r):
            first = request.first_row + batch * request.batch_rows
            if not self.sequence.adopt(first, store.inputs((stage.number, r, batch))):
                raise StoreError(
                    f"In the store {store.path}, two models ran at different inputs on rows that "
                    "they should share, so the file is damaged. Start another store. This error's "
                    "`runs` holds the fine runs, which you can pass as pilot=."
                )

    def _take_stretch(self, stage: Stage, r: int) -> None:
        request = stage.requests[r]
        (model,), (replicas,) = request.key
        self._adopt_inputs(stage, r)
        batches = self._store.complete_batches(stage, r, request.group)
        parts = [values[model].reshape(len(points), replicas, -1) for points, values in batches]
        self._models[model].add(request.first_row, parts)
        self.evaluations[model] += request.rows * replicas

    def _take_extra(self, stage: Stage, r: int, runs: dict[int, int]) -> dict[int, int]:
        """Take a request's fine rows, with the models that ran on them all. Returns their runs."""
        request = stage.requests[r]
        each = dict(zip(*request.key))
        if each.get(0, 0) < self._fewest[0]:
            return {}
        whole = [m for m in each if runs[m] == request.rows * stage.design.points * each[m]]
        plain, rows = [(draw,) for draw in range(stage.design.draws)], 0
        for points, values in self._store.complete_batches(stage, r, {0, *whole}):
            points = take_rows(points, stage.design, plain)
            values = {m: take_rows(one, stage.design, plain) for m, one in values.items()}
            self._extra.append(
                (points, {m: one.reshape(len(points), each[m], -1) for m, one in values.items()})
            )
            rows += len(points)
        return {model: rows * each[model] for model in {0, *whole}}

    @property
    def rows(self) -> Array:
        """The rows of the sequence on which each model has the replicas that it needs."""
        return np.array([one.rows_with(n) for one, n in zip(self._models, self._fewest)])

    @property
    def replicas(self) -> Array:
        """The runs on each of a model's next rows. A cheap model has the same on all its rows."""
        each = zip(self._models, self.rows, self._fewest)
        found = [one.counts[:rows].min() if rows else fewest for one, rows, fewest in each]
        return np.array([self._fewest[0], *found[1:]], dtype=int)

    @property
    def extra_rows(self) -> int:
        return sum(len(points) for points, _ in self._extra)

    @property
    def on_extra(self) -> Group:
        """The cheap models that ran on all the extra rows, with the replicas that they have now."""
        return tuple(
            model
            for model, replicas in enumerate(self.replicas)
            if model and self._extra
            if all(model in part and part[model].shape[1] >= replicas for _, part in self._extra)
        )

    @property
    def usable_rows(self) -> int:
        """The fine rows that did not fail."""
        parts = [self._models[0].values[: self.rows[0]], *(part[0] for _, part in self._extra)]
        return sum(int(self._succeeded(one).sum()) for one in parts)

    def _succeeded(self, fine: Array) -> Array:
        return (~np.isnan(fine[:, :, 0])).sum(axis=1) >= self._fewest[0]

    def noise(self, product: InnerProduct | None = None) -> Array:
        """Each model's `noise_variance`."""
        noise = np.zeros((len(self._models), (self.runner.size or 1) if product is None else 1))
        for member, rows in zip(self.runner.members, self._models):
            if member.stochastic:
                extra = (part[member.index] for _, part in self._extra if member.index in part)
                parts = [rows.values[: rows.rows_with(2)], *extra]
                noise[member.index] = noise_variance(
                    self.lift(member.index, _joined(parts)), product
                )
        return noise

    def fine(self) -> Array:
        return self._fine(self._models[0].values[: self.rows[0]])

    def cheap(self) -> list[Array]:
        each = list(enumerate(zip(self._models, self.rows)))[1:]
        return [self._cheap(model, one.values[:rows]) for model, (one, rows) in each]

    def extra(self) -> ExtraRuns | None:
        if not self._extra:
            return None
        inputs, values = self._all_extra((0, *self.on_extra))
        models = range(1, len(self._models))
        cheap = [self._cheap(m, values[m]) if m in values else None for m in models]
        return ExtraRuns(inputs, self._fine(values[0]), cheap)

    def shared_rows(self, models: Group, most: int) -> Part:
        """Up to `most` fine rows, with these models' runs there as they gave them."""
        rows, replicas = min(int(self.rows[0]), most), self.replicas
        parts = [(self.sequence(0, rows), {m: self._models[m].values[:rows] for m in models})]
        inputs, values = self._all_extra(models, parts)
        return inputs[:most], {m: one[:most, : replicas[m]] for m, one in values.items()}

    def _all_extra(self, models: Group, more: list[Part] | None = None) -> Part:
        parts = self._extra + (more or [])
        inputs = np.concatenate([points for points, _ in parts])
        return inputs, {model: _joined([part[model] for _, part in parts]) for model in models}

    def _fine(self, values: Array) -> Array:
        failed = ~self._succeeded(values)
        return self.lift(
            0, np.where(failed[:, None, None], np.nan, values) if failed.any() else values
        )

    def _cheap(self, model: int, values: Array) -> Array:
        replicas = self.replicas[model]
        return self.lift(
            model,
            values[:, :1] if replicas == 1 else values[:, :replicas].mean(axis=1, keepdims=True),
        )[:, 0]

    def lift(self, model: int, values: Array) -> Array:
        """Runs ``(rows, replicas, own size)`` in the fine model's layout."""
        member, size = self.runner.members[model], self.runner.size or 1
        if member.transfer is None and member.outputs is None and values.shape[2] == size:
            return values
        lifted, succeeded = np.full((*values.shape[:2], size), np.nan), ~np.isnan(values[:, :, 0])
        if succeeded.any():
            lifted[succeeded] = member.lift(values[succeeded], size)
        return lifted

    def stretches(self, planned: MoreRows) -> Iterator[tuple[int, int, int, int]]:
        """The runs that a stage lacks, each as a model, replicas, a first row and rows."""
        for model, (have, rows) in enumerate(zip(self._models, planned.rows)):
            counts = np.pad(have.counts[:rows], (0, max(rows - len(have.counts), 0)))
            wanted = np.full(rows, planned.replicas[model])
            if planned.twice is not None:
                wanted[: planned.twice[model]] = max(planned.replicas[model], 2)
            changes = np.flatnonzero((np.diff(counts) != 0) | (np.diff(wanted) != 0)) + 1
            for first, stop in itertools.pairwise([0, *changes.tolist(), int(rows)]):
                if first < stop and wanted[first] > counts[first]:
                    yield model, int(wanted[first] - counts[first]), first, stop - first


def _joined(parts: list[Array]) -> Array:
    """Runs ``(rows, replicas, size)`` one after another. A part that only failed has size 1."""
    width, size = (max(one.shape[axis] for one in parts) for axis in (1, 2))
    return np.concatenate(
        [np.broadcast_to(padded(one, width), (len(one), width, size)) for one in parts]
    )
