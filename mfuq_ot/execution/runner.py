"""What the stages of one study share: the counts, the store, and the rules on failure."""

from __future__ import annotations

import contextlib
import math
import uuid
from collections.abc import Callable, Iterator

import numpy as np

from .._arrays import Array
from ..errors import ModelError, ModelOutputError
from ..models.resolved import ResolvedEnsemble
from ..models.runs import Runs
from ..storage.store import Store
from .evaluation import Failure, Policy
from .run_counts import RunCounts
from .task import Shared

KEPT_VALUES = 2**22  # of the fine model's runs, in memory


class ModelRunner:
    def __init__(
        self, ensemble: ResolvedEnsemble, policy: Policy, check_outputs: Callable[[int], None]
    ) -> None:
        self.ensemble, self.policy, self._check_outputs = ensemble, policy, check_outputs
        self.members = ensemble.members
        self.shared_models = [Shared(member, f"The {member.label}") for member in self.members]
        self.store: Store | None = None
        self.revision: str | None = None  # of the store, when this study last wrote or read it
        self.counts = RunCounts(len(self.members))
        self.size: int | None = None
        self._kept: list[tuple[Array, Array]] = []
        self._kept_values = 0
        self.check_shapes(ensemble.declared_shapes())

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

    @contextlib.contextmanager
    def writing(self, store: Store) -> Iterator[None]:
        """A transaction that also brings the stored counts up to date."""
        revision, self.revision = uuid.uuid4().hex, None  # a failed write forces a fresh reading
        with store.writing():
            yield
            store.put("ledger", self.counts.to_dict())
            store.put("revision", revision)
        self.revision = revision

    def keep(self, points: Array, values: Array) -> None:
        """Hold on to finished runs of the fine model, up to a bound on memory."""
        if self._kept_values < KEPT_VALUES:
            good = ~np.isnan(values[:, 0])
            self._kept.append((points[good], values[good]))
            self._kept_values += points.size + values.size

    @property
    def has_room(self) -> bool:
        return self._kept_values < KEPT_VALUES

    def fine_runs(self) -> Runs | None:
        if not any(len(points) for points, _ in self._kept):
            return None
        points, values = map(np.concatenate, zip(*self._kept))
        return Runs(points, values)

    def judge(self, model: int, failures: list[Failure], point_at: Callable[[int], Array]) -> None:
        """Raise if these failures end the study."""
        if not failures:
            return
        failure = next((one for one in failures if one.kind == "shape"), failures[0])
        failed, tried = int(self.counts.failed[model]), int(self.counts.tried[model])
        if failure.kind == "shape":
            remedy = "Mend the model, and check its vectorized= setting."
        elif not self.policy.drop:
            remedy = (
                "Mend the model, or pass retries=, or on_failure='drop' to leave such rows out."
            )
            if isinstance(failure.error, IndexError | TypeError | ValueError):
                remedy += " A callable gets one array: (d,), or (n, d) with vectorized=True."
        elif self.policy.gives_up(failed, tried):
            remedy = (
                f"It has failed in {failed} of {tried} runs, more than the share of "
                f"{self.policy.share:.0%} that may be dropped. Mend the model, or raise "
                "max_failure_share."
            )
        else:
            return
        point = point_at(failure.position)
        error = (ModelOutputError if failure.kind in ("shape", "value") else ModelError)(
            f"At the input {point.tolist()}, {self.members[model].label} {failure.cause}. {remedy} "
            "Finished runs are kept."
        )
        error.model, error.input = model, point
        if failure.error is None and failure.trace:
            error.add_note(f"On the worker:\n{failure.trace}")
        raise error from failure.error
