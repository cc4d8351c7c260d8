"""What the stages of one study share: the models, their counts, the store, the rules on failure."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Array
from ..errors import ModelError, ModelOutputError
from ..models.resolved import ResolvedEnsemble
from ..storage.ensemble_store import EnsembleStore
from .evaluation import Outcome
from .failures import Failure, Policy
from .task import Shared

# Policy: the seconds between commits. Each takes milliseconds, so more would starve a wide pool.
COMMIT_INTERVAL = 0.1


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


class ModelRunner:
    """The models of a study, with their counts and their store.

    `size` is the number of outputs, and None until some model has declared or returned them.
    `workers` is how many runs can be under way at once. `policy` is the user's; a stage runs under
    the policy of its `Work`, which may differ.
    """

    def __init__(
        self,
        ensemble: ResolvedEnsemble,
        store: EnsembleStore,
        policy: Policy,
        check_outputs: Callable[[int], None],
    ) -> None:
        self.ensemble, self.store, self.policy = ensemble, store, policy
        self._check_outputs = check_outputs
        self.members = ensemble.members
        self.shared_models = [Shared(member, f"The {member.label}") for member in self.members]
        self.counts = RunCounts(len(self.members))
        self.size: int | None = None
        self.workers = 1
        self.check_shapes(ensemble.declared_shapes())

    @property
    def costs(self) -> Array:
        """The cost of one run of each model; NaN while it is neither given nor measured."""
        return self.counts.seconds_per_run() if self.ensemble.costs is None else self.ensemble.costs

    def learn_shape(self, model: int, shape: tuple[int, ...]) -> None:
        """Check a model's output shape against those seen so far."""
        known = self.counts.shapes.get(model)
        if known is None:
            self.check_shapes(self.counts.shapes | {model: shape})
        elif math.prod(known) != math.prod(shape):
            raise ModelOutputError(
                f"The {self.members[model].label} gave outputs of shape {shape}, and {known} "
                "before. It must give the same outputs every time."
            )

    def check_shapes(self, shapes: dict[int, tuple[int, ...]]) -> None:
        size = self.ensemble.output_size(shapes)
        if size is not None:
            self._check_outputs(size)
        self.size, self.counts.shapes = size, shapes

    def restore_counts(self) -> None:
        saved = self.store.store.get("counts") or {}
        for model, number in enumerate(self.store.numbers):
            if str(number) in saved:
                self.counts.restore(model, saved[str(number)])
        self.check_shapes(self.counts.shapes)

    def commit(self) -> None:
        """Write the runs that wait, with the counts that go with them."""
        store = self.store.store
        if store.has_unwritten and not self.store.is_temporary:
            ours = {str(n): self.counts.of_model(m) for m, n in enumerate(self.store.numbers)}
            store.put("counts", (store.get("counts") or {}) | ours)
        store.commit()

    def commit_if_due(self) -> None:
        """Commit unless the last commit was very recent, so that many runs share one."""
        store = self.store.store
        if store.is_full or time.monotonic() > store.committed_at + COMMIT_INTERVAL:
            self.commit()

    def judge(
        self, model: int, failures: list[Failure], policy: Policy, point_at: Callable[[int], Array]
    ) -> None:
        """Raise if these failures end the study, under the policy of their stage."""
        if not failures:
            return
        fatal = (failure for failure in failures if failure.kind in ("shape", "outage"))
        failure = next(fatal, failures[0])
        failed, tried = int(self.counts.failed[model]), int(self.counts.tried[model])
        if failure.kind == "shape":
            remedy = "Mend the model, and check its vectorized= setting."
        elif failure.kind == "outage":
            remedy = (
                "Its server does not answer, so the input is not blamed and its run stays open. "
                "Restart the server and go on; retries= waits for one that comes back."
            )
        elif not policy.drop:
            effect = "put a prediction in its place" if model else "leave such rows out"
            remedy = f"Mend the model, or pass retries=, or on_failure='drop' to {effect}."
            if isinstance(failure.error, IndexError | TypeError | ValueError):
                remedy += " A callable gets one array: (d,), or (n, d) with vectorized=True."
        elif policy.passes_share(failed, tried):
            remedy = (
                f"It has failed in {failed} of {tried} runs, more than the share of "
                f"{policy.share:.0%} that may be dropped. Mend the model, or raise "
                "max_failure_share."
            )
        else:
            return
        point, printed = point_at(failure.position), f"\n{failure.output}" if failure.output else ""
        error = (ModelOutputError if failure.kind in ("shape", "value") else ModelError)(
            f"At the input {point.tolist()}, {self.members[model].label} {failure.cause}. {remedy} "
            f"Finished runs are kept.{printed}"
        )
        error.model, error.input = model, None if failure.kind == "outage" else point
        if failure.error is None and failure.trace:
            error.add_note(f"On the worker:\n{failure.trace}")
        raise error from failure.error
