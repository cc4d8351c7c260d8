"""Running one model on some points: timing, shapes, time limits and failures."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._arrays import Array
from ..models.generators import seeded_globals
from ..models.member import Member
from ..sampling.sequence import stream
from .failures import BadRun, Failure, Policy, failure_of, kind_of
from .heartbeat import Heartbeat, own_heartbeat
from .own_programs import calling_a_model
from .time_limit import within

# Format: a vectorized noisy model is called on this many fixed parts of a batch, each with a random
# stream, so that its stored values do not depend on how the work is shared out.
NOISY_PARTS = 32
# Policy: the time limits for which a witness run is awaited. A server that is only slow has
# finished the late run by then.
WITNESS_PATIENCE = 3.0

_warm: set[tuple[int, str]] = set()  # the models that each process has called before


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
    abandoned: bool = False  # whether a call past its time limit may still be running
    repeats: int = 0  # the runs that were started beside those of `positions`
    unanswered: int = 0  # the runs after `positions` that were in one call which did not return

    def without(self, failures: list[Failure]) -> Outcome:
        """The outcome without some failed runs, which are to be made again."""
        positions = {failure.position for failure in failures}
        kept = ~np.isin(self.positions, list(positions))
        return replace(
            self,
            positions=self.positions[kept],
            values=None if self.values is None else self.values[kept],
            timed=max(self.timed - len(failures), 0),
            failures=[failure for failure in self.failures if failure.position not in positions],
            repeats=self.repeats + sum(failure.kind != "outage" for failure in failures),
        )


@dataclass(frozen=True, eq=False)
class Piece:
    """Points for one model. They are `positions` of the `size` runs that it has in a batch.

    The piece is cut short once one call has taken `longest_call` seconds, or all of them
    `longest_piece`, so that its finished runs can be stored. Its runs have failed `tries` times
    before. If it `is_dear`, none is repeated more than once in the search for one that crashes.
    After a late run, the input `witness` shows whether the model's server still answers.
    Points that `draw_again` can restore are given to the model without a copy.
    """

    points: Array
    positions: Array
    size: int
    seed: tuple[int, ...]
    shape: tuple[int, ...] | None  # of one output, if that is known
    longest_call: float = math.inf
    longest_piece: float = math.inf
    tries: int = 0
    is_dear: bool = False
    witness: Array | None = None
    draw_again: Callable[[], Array] | None = None


def noisy_part(member: Member, size: int) -> int:
    """How many runs share one random stream."""
    return max(1, size // NOISY_PARTS) if member.stochastic and member.adapter.batched else 1


def evaluate(member: Member, piece: Piece, policy: Policy) -> Outcome:
    """Run a model on a piece, up to the failure at which the policy gives up."""
    with own_heartbeat() as heartbeat, calling_a_model():
        return _Evaluation(member, piece, policy, heartbeat).run()


class _Evaluation:
    def __init__(
        self, member: Member, piece: Piece, policy: Policy, heartbeat: Heartbeat | None
    ) -> None:
        self._member, self._piece, self._policy, self._heartbeat = member, piece, policy, heartbeat
        self._points = member.select(piece.points, copy=piece.draw_again is None)
        self._shape = piece.shape
        self._values: Array | None = None
        self._failures: list[Failure] = []
        self._done = self._repeats = self._unanswered = 0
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
                if cold and stop < len(self._points) and not self._failures:
                    cold, self._seconds, self._timed = False, 0.0, 0
        except KeyboardInterrupt:
            interrupted = True
        return Outcome(
            model=self._member.index,
            positions=self._piece.positions[: self._done],
            values=None if self._values is None else self._values[: self._done],
            shape=self._shape,
            seconds=self._seconds,
            timed=self._timed,
            cold=cold,
            failures=self._failures,
            interrupted=interrupted,
            abandoned=self._abandoned,
            repeats=self._repeats,
            unanswered=self._unanswered,
        )

    def _spans(self) -> Iterator[tuple[int, int]]:
        member, size = self._member, len(self._points)
        is_timed_singly = self._policy.timeout and not (member.vectorized or member.stochastic)
        if not member.adapter.batched or self._piece.tries or is_timed_singly:
            cuts: Any = range(size + 1)
        elif member.stochastic:
            parts = self._piece.positions // noisy_part(member, self._piece.size)
            cuts = [0, *(np.flatnonzero(np.diff(parts)) + 1).tolist(), size]
        else:
            cuts = [0, size]
        return itertools.pairwise(cuts)

    def _attempt(self, start: int, stop: int) -> None:
        try:
            result = self._call(start, stop)
            if self._take_number(start, result):
                return
            values = self._checked(result, stop - start)
        except (Exception, SystemExit) as error:  # noqa: BLE001 - a model may raise anything
            if (draw_again := self._piece.draw_again) is not None:
                self._piece = replace(self._piece, points=draw_again(), draw_again=None)
            self._points[start:stop] = self._member.select(self._piece.points[start:stop])
            self._look_for_culprit(start, stop, error)
            return
        self._timed += stop - start
        if self._values is None:
            shape = len(self._points), values.shape[1]
            self._values = values if values.shape == shape else np.full(shape, np.nan)
        if self._values is not values:
            self._values[start:stop] = values
        if not math.isfinite(values.sum()):
            for row in np.flatnonzero(~np.isfinite(values).all(axis=1)).tolist():
                bad = values[row][~np.isfinite(values[row])][0]
                self._values[start + row] = np.nan
                self._fail(start + row, _not_finite(bad))
        self._done = max(self._done, stop)

    def _take_number(self, row: int, result: Any) -> bool:
        """Keep a plain float, if it is one. Making an array takes longer than many a model does."""
        values, is_number = self._values, isinstance(result, float) and math.isfinite(result)
        if not is_number or values is None or values.shape[1] > 1 or self._member.adapter.batched:
            return False
        values[row, 0], self._timed, self._done = result, self._timed + 1, row + 1
        return True

    def _look_for_culprit(self, start: int, stop: int, error: BaseException) -> None:
        """Find the run that made a call fail, by making its runs again in smaller calls."""
        kind = kind_of(error)
        self._abandoned |= kind == "timeout"
        if stop - start == 1 or kind in ("shape", "outage"):
            self._timed += 1
            self._fail(start, self._blamed(start, error) if kind == "timeout" else error)
            return
        self._repeats += stop - start
        if kind == "timeout":  # nothing starts beside a late call
            self._unanswered, self._stopped = stop - start, True
        is_singly = self._piece.is_dear and not self._member.stochastic
        cuts = range(start, stop + 1) if is_singly else (start, (start + stop) // 2, stop)
        for part in itertools.pairwise(cuts):
            if not self._stopped:
                self._attempt(*part)

    def _blamed(self, row: int, lateness: BaseException) -> BaseException:
        """The error to report for a late run: an outage, if the witness input is late too."""
        witness, timeout = self._piece.witness, self._policy.timeout
        if witness is None or timeout is None:
            return lateness
        self._repeats += 1
        point = self._member.select(witness)[0]
        try:
            self._timed_call(point, None, (row, row + 1), WITNESS_PATIENCE * timeout)
        except Exception as error:  # noqa: BLE001
            if kind_of(error) in ("timeout", "outage"):
                return BadRun(
                    "outage",
                    f"{lateness}, and then did not answer at an ordinary input either; a late run "
                    "may still hold its server's only worker",
                )
        return lateness

    def _fail(self, row: int, error: BaseException) -> None:
        failure, policy = failure_of(int(self._piece.positions[row]), error), self._policy
        self._failures.append(failure)
        self._done = max(self._done, row + 1)
        is_fatal = not policy.drop and self._piece.tries >= policy.retries
        self._stopped |= (
            is_fatal
            or self._abandoned
            or failure.kind in ("shape", "outage")
            or policy.passes_share(len(self._failures), len(self._points))
        )

    def _call(self, start: int, stop: int) -> Any:
        adapter, timeout = self._member.adapter, self._policy.timeout
        points = self._points[start:stop] if adapter.batched else self._points[start]
        if not self._member.stochastic:
            return self._timed_call(points, None, (start, stop), timeout)
        rng = stream(self._piece.seed, int(self._piece.positions[start]), self._piece.tries)
        with contextlib.nullcontext() if adapter.takes_generator else seeded_globals(rng):
            return self._timed_call(points, rng, (start, stop), timeout)

    def _timed_call(
        self, points: Array, rng: Any, span: tuple[int, int], timeout: float | None
    ) -> Any:
        adapter, heartbeat, runs = self._member.adapter, self._heartbeat, span[1] - span[0]
        if heartbeat is not None:
            heartbeat.enter(*span, math.inf if timeout is None else timeout * runs)
        begin = time.perf_counter()
        try:
            if timeout is None:
                return adapter(points, rng)
            return within(timeout, runs, lambda: adapter(points, rng))
        finally:
            self._seconds += time.perf_counter() - begin
            if heartbeat is not None and timeout is not None:
                heartbeat.enter(*span)

    def _checked(self, result: Any, runs: int) -> Array:
        """What a call returned, as ``(runs, outputs)``."""
        if result is None:
            raise BadRun("value", "returned None")
        try:
            if self._member.adapter.batched and isinstance(result, list | tuple):
                result = _nan_for_none(result, self._shape)
            values = np.array(result)
            if values.dtype.kind == "c":
                raise TypeError
            if isinstance(result, np.ma.MaskedArray):
                values = np.ma.filled(result.astype(float), np.nan)
            values = values.astype(float, copy=False)
        except (TypeError, ValueError):
            raise BadRun("shape", f"returned {result!r:.60}; it must return real numbers") from None
        shape = values.shape
        if self._member.adapter.batched:
            if shape[:1] != (runs,):
                rule = f"a vectorized model must return ({runs},) or ({runs}, outputs)"
                raise BadRun("shape", f"returned shape {shape} for {runs} point(s); {rule}")
            shape = shape[1:]
        size = math.prod(shape)
        expected = size if self._shape is None else math.prod(self._shape)
        if not (shape or self._member.adapter.batched or np.isfinite(values).any()):
            raise _not_finite(values)
        if size != expected or not size:
            before = f", and {self._shape} before" if self._shape is not None else ""
            rule = "it must return the same outputs every time"
            raise BadRun("shape", f"returned shape {shape}{before}; {rule}")
        self._shape = shape if self._shape is None else self._shape
        return values.reshape(runs, size)


def _not_finite(value: Any) -> BadRun:
    return BadRun("value", f"returned {'NaN' if np.isnan(value) else value}, which is not finite")


def _nan_for_none(rows: Sequence[Any], shape: tuple[int, ...] | None) -> Sequence[Any]:
    """A vectorized model may give None for a run of several outputs."""
    if all(row is not None for row in rows):
        return rows
    shape = next((np.shape(row) for row in rows if row is not None), shape)
    if shape is None:
        raise BadRun("value", "returned None")
    return [np.full(shape, np.nan) if row is None else row for row in rows]
