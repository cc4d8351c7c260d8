"""The runs of a study's finished stages, as the default estimator uses them."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._arrays import Array, Group
from .._inner_product import InnerProduct
from ..core.reading import lifted, stored_blocks
from ..core.runs import Block, Ledger, RunTable, joined, noise_variance, replica_counts, stacked
from ..errors import StoreError
from ..execution.batches import Work
from ..execution.runner import ModelRunner
from ..execution.stage import Merging, StageState
from ..sampling.designs import Design
from ..sampling.sequence import PointSequence
from ..sampling.stages import Stage
from .planning.situation import MoreRows


class ModelRows:
    """One model's runs along the sequence, as it gave them.

    `values` is ``(rows, replicas, size)``, with NaN for a failed run and for a replica that was not
    run. `counts` holds the number of runs that were made on each row.
    """

    def __init__(self) -> None:
        self.values, self.counts = np.empty((0, 1, 1)), np.zeros(0, dtype=int)

    def add(self, first: int, parts: list[Array]) -> None:
        """Enter runs on the rows from `first` on, which all have the same number of runs so far."""
        stop, had = first + sum(map(len, parts)), self.counts[first : first + 1].sum()
        replicas, size = parts[0].shape[1], max(runs.shape[2] for runs in (self.values, *parts))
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


class SequenceReader:
    """Reads the stages of a nested design, and the independent fine rows of any other.

    `stages` holds the nested ones, and `has_given` says whether the user's runs are among them.
    """

    def __init__(
        self, runner: ModelRunner, design: Design, entropy: int, fewest_replicas: Array
    ) -> None:
        self.runner, self._store, self._fewest = runner, runner.store, fewest_replicas
        sampler, members = runner.ensemble.sampler, runner.members
        self.law = PointSequence(sampler, entropy, is_even=design.sampling == "sobol")
        self.stages: list[Stage] = []
        self.ledger, self.has_given = Ledger.empty(len(members)), False
        self.work = Work(
            dict(enumerate(members)), self._store.numbers, sampler, design, entropy, runner.policy
        )
        self._models = [ModelRows() for _ in members]
        self._extra: list[Block] = []
        self._table: RunTable | None = None

    def begin(self, stage: Stage) -> StageState:
        """The state of a nested stage. Another estimator's stage is only read."""
        if not stage.design.is_nested:
            stage = replace(stage, requests=tuple(request.only(()) for request in stage.requests))
        for r, request in enumerate(stage.requests):
            if request.group and not stage.given:
                self._adopt_inputs(stage, r)
        work = replace(self.work, size=self.runner.size, sequence=self.law)
        return StageState(stage, work, self.runner, Merging.none())

    def absorb(self, stage: Stage) -> None:
        """Take in a stage whose nested requests are complete."""
        if stage.is_copy:
            return
        if not stage.design.is_guided:
            self._table = None
        is_repeated = bool(stage.given) and self.has_given  # a store has them once for each design
        for r, request in enumerate(stage.requests):
            if stage.design.is_nested and not stage.given and request.group:
                self._take_stretch(stage, r)
            elif request.group:
                runs = self._store.finished_runs(stage, r)
                is_usable = not (is_repeated or stage.design.is_guided)
                used = self._take_extra(stage, r, runs) if is_usable else {}
                for model, count in runs.items():
                    is_given = model in stage.given
                    if not (is_given and is_repeated):
                        self.ledger.enter(model, count, used=used.get(model, 0), is_given=is_given)
        self.has_given |= bool(stage.given)
        if stage.design.is_nested:
            self.stages.append(stage)

    def _adopt_inputs(self, stage: Stage, r: int) -> None:
        request, store = stage.requests[r], self._store.store
        for batch in store.batches(stage.number, r):
            first = request.first_row + batch * request.batch_rows
            if not self.law.adopt(first, store.inputs((stage.number, r, batch))):
                raise StoreError(
                    f"In the store {store.path}, two models ran at different inputs on rows that "
                    "they should share, so the file is damaged. Start another store. This error's "
                    "`runs` holds the fine runs, which you can pass as pilot=."
                )

    def _take_stretch(self, stage: Stage, r: int) -> None:
        request = stage.requests[r]
        (model,), (replicas,) = request.key
        self._adopt_inputs(stage, r)
        blocks = stored_blocks(self._store, stage, r, request.group)
        self._models[model].add(request.first_row, [block.outputs[model] for block in blocks])
        self.ledger.evaluations[model] += request.rows * replicas

    def _take_extra(self, stage: Stage, r: int, runs: dict[int, int]) -> dict[int, int]:
        """Take a request's fine rows, with the models that ran on them all. Returns their runs."""
        request = stage.requests[r]
        replicas, points = dict(zip(*request.key)), request.rows * stage.design.points
        if replicas.get(0, 0) < self._fewest[0]:
            return {}
        models = {0, *(model for model in replicas if runs[model] == points * replicas[model])}
        blocks = list(stored_blocks(self._store, stage, r, models))
        self._extra += blocks
        return {model: sum(map(len, blocks)) * replicas[model] for model in models}

    @property
    def rows(self) -> Array:
        """The rows of the sequence on which each model has the replicas that it needs."""
        return np.array([runs.rows_with(n) for runs, n in zip(self._models, self._fewest)])

    @property
    def replicas(self) -> Array:
        """The runs on each of a model's next rows. A cheap model has the same on all its rows."""
        by_model = zip(self._models, self.rows, self._fewest)
        least = [runs.counts[:rows].min() if rows else fewest for runs, rows, fewest in by_model]
        return np.array([self._fewest[0], *least[1:]], dtype=int)

    @property
    def extra_rows(self) -> int:
        return sum(map(len, self._extra))

    @property
    def on_extra(self) -> Group:
        """The cheap models that ran on all the extra rows, with the replicas that they have now."""
        return tuple(
            model
            for model, replicas in enumerate(self.replicas)
            if model and self._extra
            if all(b.rows(model) and b.outputs[model].shape[1] >= replicas for b in self._extra)
        )

    @property
    def usable_rows(self) -> int:
        """The fine rows that did not fail."""
        parts = [block.outputs[0] for block in self._extra]
        parts.append(self._models[0].values[: self.rows[0]])
        return sum(int((replica_counts(runs) >= self._fewest[0]).sum()) for runs in parts)

    def noise(self, product: InnerProduct | None = None) -> Array:
        """Each model's `noise_variance`."""
        noise = np.zeros((len(self._models), (self.runner.size or 1) if product is None else 1))
        for model, runs in enumerate(self._models):
            if self.runner.members[model].stochastic:
                extra = (block.outputs[model] for block in self._extra if block.rows(model))
                replicas = stacked([runs.values[: runs.rows_with(2)], *extra])
                noise[model] = noise_variance(lifted(self.runner, model, replicas), product)
        return noise

    def table(self) -> RunTable:
        """The runs so far. A cheap model's replicas are averaged, as many in every row."""
        if self._table is None:
            rows, runner, extra = self.rows, self.runner, None
            outputs = {model: runs.values[: rows[model]] for model, runs in enumerate(self._models)}
            sequence = self._for_table(Block(self.law.first(rows.max()), outputs))
            if self._extra:
                extra = self._for_table(joined(self._extra, (0, *self.on_extra)))
            is_noisy, product = runner.members[0].stochastic, runner.ensemble.inner_product
            self._table = RunTable(sequence, extra, is_noisy, product)
        return self._table

    def _for_table(self, block: Block) -> Block:
        outputs, replicas = {}, self.replicas
        for model, runs in block.outputs.items():
            if model == 0 and (failed := replica_counts(runs) < self._fewest[0]).any():
                runs = np.where(failed[:, None, None], np.nan, runs)
            elif model and runs.shape[1] > 1:
                runs = runs[:, : replicas[model]].mean(axis=1, keepdims=True)
            outputs[model] = lifted(self.runner, model, runs)
        return Block(block.inputs, outputs)

    def shared_rows(self, models: Group, most: int) -> Block:
        """Up to `most` fine rows, with these models' runs there as they gave them."""
        rows, replicas = min(int(self.rows[0]), most), self.replicas
        sequence = Block(self.law(0, rows), {m: self._models[m].values[:rows] for m in models})
        block = joined([*self._extra, sequence], models)
        outputs = {model: runs[:most, : replicas[model]] for model, runs in block.outputs.items()}
        return Block(block.inputs[:most], outputs)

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
