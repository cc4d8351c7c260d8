"""Running one model on some points: timing, shapes, retries, time limits and failures."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Array
from ..models.generators import seeded_globals
from ..models.member import Member
from ..sampling.sequence import stream

# A noisy model that takes many points at once is called on this many fixed parts of a batch,
# each with its own stream, so that its values do not depend on how the work is shared out.
NOISY_PARTS = 32

_warm: set[tuple[int, str]] = set()  # the models that each process has called before


@dataclass(frozen=True)
class Policy:
    """What to do about runs that fail."""

    drop: bool = False
    retries: int = 0
    timeout: float | None = None
    share: float = 0.2

    def gives_up(self, failed: int, tried: int) -> bool:
        """Whether the failures pass the allowed share by more than chance."""
        allowed = self.share * tried
        return failed > allowed + 2 * math.sqrt(allowed) + 1 if self.drop else failed > 0


@dataclass(frozen=True)
class Failure:
    """A run without a result. `kind` is "crash", "timeout", "value" or "shape"."""

    position: int
    kind: str
    cause: str
    error: BaseException | None = None
    trace: str = ""

    def __reduce__(self) -> tuple[Any, ...]:
        return Failure, (self.position, self.kind, self.cause, None, self.trace)


@dataclass(eq=False)
class Outcome:
    """The runs of one model at some positions of a batch; a failed one has NaN for values."""

    model: int
    positions: Array
    values: Array | None
    shape: tuple[int, ...] | None
    seconds: float = 0.0
    timed: int = 0  # the runs that `seconds` covers
    cold: bool = False  # whether they hold the model's first call in a process
    failures: list[Failure] = field(default_factory=list)
    interrupted: bool = False
    abandoned: bool = False  # whether a call past its time limit is still running


@dataclass(frozen=True, eq=False)
class Piece:
    """Points for one model. They are `positions` of the `size` runs that it has in a batch.

    The piece is cut short once one call has taken `longest_call` seconds, or all of them
    `longest_piece`, so that its finished runs can be stored.
    """

    points: Array
    positions: Array
    size: int
    seed: tuple[int, ...]
    shape: tuple[int, ...] | None  # of one output, if that is known
    longest_call: float = math.inf
    longest_piece: float = math.inf


def noisy_part(member: Member, size: int) -> int:
    """How many runs share one random stream."""
    return max(1, size // NOISY_PARTS) if member.stochastic and member.adapter.batched else 1


def evaluate(member: Member, piece: Piece, policy: Policy) -> Outcome:
    """Run a model on a piece, up to the failure at which the policy gives up."""
    return _Evaluation(member, piece, policy).run()


class _BadOutput(Exception):
    def __init__(self, kind: str, cause: str) -> None:
        super().__init__(cause)
        self.kind = kind


class _Evaluation:
    def __init__(self, member: Member, piece: Piece, policy: Policy) -> None:
        self._member, self._piece, self._policy = member, piece, policy
        self._points = member.select(piece.points)
        self._shape = piece.shape
        self._values: Array | None = None
        self._failures: list[Failure] = []
        self._done = 0
        self._stopped = self._abandoned = False
        self._seconds, self._timed = 0.0, 0

    def run(self) -> Outcome:
        key = os.getpid(), self._member.identity
        cold, interrupted = key not in _warm, False
        _warm.add(key)
        piece, elapsed = self._piece, 0.0
        try:
            for start, stop in self._spans():
                before = self._seconds
                self._attempt(start, stop)
                elapsed += (last := self._seconds - before)
                if self._stopped or last > piece.longest_call or elapsed > piece.longest_piece:
                    break
                if cold and stop < len(self._points):
                    cold, self._seconds, self._timed = False, 0.0, 0
        except KeyboardInterrupt:
            interrupted = True
        values = None if self._values is None else self._values[: self._done]
        positions = self._piece.positions[: self._done]
        timing = self._seconds, self._timed, cold
        return Outcome(
            self._member.index,
            positions,
            values,
            self._shape,
            *timing,
            self._failures,
            interrupted,
            self._abandoned,
        )

    def _spans(self) -> Iterator[tuple[int, int]]:
        member, size = self._member, len(self._points)
        if not member.adapter.batched or (
            self._policy.timeout and not member.vectorized and not member.stochastic
        ):
            cuts: Any = range(size + 1)
        elif member.stochastic:
            parts = self._piece.positions // noisy_part(member, self._piece.size)
            cuts = [0, *(np.flatnonzero(np.diff(parts)) + 1).tolist(), size]
        else:
            cuts = [0, size]
        return itertools.pairwise(cuts)

    def _attempt(self, start: int, stop: int, tries: int = 0) -> None:
        """Run some points. If a call on several fails, halve it until the culprits stand alone."""
        try:
            values = self._call(start, stop, tries)
        except (Exception, SystemExit) as error:  # noqa: BLE001 - a model may raise anything
            self._points[start:stop] = self._member.select(self._piece.points[start:stop])
            kind = error.kind if isinstance(error, _BadOutput) else "crash"
            self._abandoned |= kind == "timeout"
            if stop - start == 1 or kind == "shape":
                self._fail(start, error, tries)
            else:
                for half in ((start, (start + stop) // 2), ((start + stop) // 2, stop)):
                    if not self._stopped:
                        self._attempt(*half)
            return
        if self._values is None:
            whole = stop - start == len(self._points)
            self._values = (
                values if whole else np.full((len(self._points), values.shape[1]), np.nan)
            )
        if self._values is not values:
            self._values[start:stop] = values
        if not math.isfinite(values.sum()):
            for row in np.flatnonzero(~np.isfinite(values).all(axis=1)).tolist():
                bad = values[row][~np.isfinite(values[row])][0]
                self._values[start + row] = np.nan
                self._points[start + row] = self._member.select(
                    self._piece.points[start + row][None]
                )[0]
                cause = f"returned {'NaN' if np.isnan(bad) else bad}, which is not finite"
                self._fail(start + row, _BadOutput("value", cause), tries)
        self._done = max(self._done, stop)

    def _fail(self, row: int, error: BaseException, tries: int) -> None:
        kind = error.kind if isinstance(error, _BadOutput) else "crash"
        if tries < self._policy.retries and kind != "shape" and not self._stopped:
            self._attempt(row, row + 1, tries + 1)
            return
        position = int(self._piece.positions[row])
        if kind == "crash":
            cause, trace = (
                f"raised {type(error).__name__}: {error}",
                "".join(traceback.format_exception(error)),
            )
            self._failures.append(Failure(position, kind, cause, error, trace))
        else:
            self._failures.append(Failure(position, kind, str(error)))
        self._done = max(self._done, row + 1)
        self._stopped |= kind == "shape" or self._policy.gives_up(
            len(self._failures), len(self._points)
        )

    def _call(self, start: int, stop: int, tries: int) -> Array:
        adapter, rng = self._member.adapter, None
        points = self._points[start:stop] if adapter.batched else self._points[start]
        with contextlib.ExitStack() if self._member.stochastic else _NOTHING as stack:
            if stack is not None:
                rng = stream(self._piece.seed, int(self._piece.positions[start]), tries)
                if not adapter.takes_generator:
                    stack.enter_context(seeded_globals(rng))
            begin = time.perf_counter()
            if self._policy.timeout is None:
                result = adapter(points, rng)
            else:
                result = _within(self._policy.timeout, stop - start, lambda: adapter(points, rng))
            self._seconds += time.perf_counter() - begin
        self._timed += stop - start
        return self._checked(result, stop - start)

    def _checked(self, result: Any, runs: int) -> Array:
        """What a call returned, as ``(runs, outputs)``."""
        try:
            values = np.array(result)
            if values.dtype.kind == "c" or result is None:
                raise TypeError
            values = (
                np.ma.filled(result.astype(float), np.nan)
                if isinstance(result, np.ma.MaskedArray)
                else values.astype(float, copy=False)
            )
        except (TypeError, ValueError):
            raise _BadOutput(
                "shape", f"returned {result!r:.60}; it must return real numbers"
            ) from None
        shape = values.shape
        if self._member.adapter.batched:
            if shape[:1] != (runs,):
                rule = f"a vectorized model must return ({runs},) or ({runs}, outputs)"
                raise _BadOutput("shape", f"returned shape {shape} for {runs} point(s); {rule}")
            shape = shape[1:]
        size = math.prod(shape)
        expected = size if self._shape is None else math.prod(self._shape)
        if (
            size == 1
            and not shape
            and not np.isfinite(values).any()
            and not self._member.adapter.batched
        ):
            raise _BadOutput(
                "value", f"returned {'NaN' if np.isnan(values) else values}, which is not finite"
            )
        if size != expected or not size:
            before = f", and {self._shape} before" if self._shape is not None else ""
            raise _BadOutput(
                "shape",
                f"returned shape {shape}{before}; it must return the same outputs every time",
            )
        self._shape = shape if self._shape is None else self._shape
        return values.reshape(runs, size)


_NOTHING = contextlib.nullcontext()


def _within(timeout: float, runs: int, call: Callable[[], Any]) -> Any:
    """Call in a thread, and abandon the thread when the time is up."""
    answer: dict[str, Any] = {}

    def work() -> None:
        try:
            answer["value"] = call()
        except BaseException as error:  # noqa: BLE001 - raised again in the caller's thread
            answer["error"] = error

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join(min(timeout * runs, threading.TIMEOUT_MAX))
    if "error" in answer:
        raise answer["error"]
    if "value" not in answer:
        raise _BadOutput("timeout", timeout_cause(timeout))
    return answer["value"]


def timeout_cause(timeout: float) -> str:
    return f"timed out after its time limit of {timeout:g} s"
