"""Repeating a few stored runs, where the model really runs, to see whether it has changed."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array, divide
from ..models.member import Member
from ..storage.ensemble_store import stored_batches
from ..storage.store import Store
from ..storage.stored_models import Repeat
from .backends import Backend, Lost
from .evaluation import Outcome, Piece, evaluate, noisy_part
from .failures import Policy, pause_after
from .task import Shared, Task

# Limit: the first stored runs, and their output values, from which those to repeat are chosen.
CANDIDATE_RUNS, CANDIDATE_VALUES = 1024, 2**22
# Calibration: the share of an output's spread by which a repeated run may differ and still be the
# same model's. It lies above a solver's rounding, and below any error bar.
PRECISION = 1e-6
# Calibration: the standard deviations by which a run may differ if its noise cannot be replayed.
NOISE_DEVIATIONS = 6.0


class _Candidates(NamedTuple):
    pieces: list[Piece]
    outputs: Array
    has_own_stream: bool  # whether each of these runs of a noisy model can be replayed alone


def repeat_runs(
    member: Member,
    store: Store,
    number: int,
    *,
    runs: int,
    is_edited: bool,
    skips_given: bool,
    entropy: int,
    backend: Backend,
    policy: Policy,
) -> Repeat:
    """Run a model at up to `runs` inputs of the stored model `number`, and compare."""
    stored = _candidates(member, store, number, entropy, skips_given)
    if stored is None:
        return Repeat(0)
    inputs = np.concatenate([piece.points for piece in stored.pieces])
    chosen = _far_apart(inputs, stored.outputs, runs)
    allowed = PRECISION * stored.outputs.std(axis=0)
    # Noise from a source that we cannot replay hides a change, unless the code already shows one.
    if member.stochastic and not is_edited and not stored.has_own_stream:
        allowed = allowed + NOISE_DEVIATIONS * _noise_of_difference(inputs, stored.outputs)
    outcomes = _run(member, [stored.pieces[k] for k in chosen], backend, policy)
    for k, outcome in zip(chosen, outcomes):
        objection = _objection(outcome, stored.outputs[k], allowed)
        if objection is not None:
            return Repeat(len(chosen), f"at the stored input {inputs[k].tolist()} it {objection}")
    return Repeat(len(chosen))


def _candidates(
    member: Member, store: Store, number: int, entropy: int, skips_given: bool
) -> _Candidates | None:
    pieces: list[Piece] = []
    outputs, has_own_stream = [], member.adapter.takes_generator
    for stored in stored_batches(store, number):
        is_given = number in stored.stage.given
        if is_given and skips_given:
            continue
        size = stored.request.rows_in(stored.batch) * stored.stage.design.points * stored.replicas
        if pieces and noisy_part(member, size) > 1:
            break
        has_own_stream &= noisy_part(member, size) == 1 and not is_given
        seed = (*stored.request.batch_seed(entropy, stored.batch), number + 1)
        most = min(CANDIDATE_RUNS, max(3, CANDIDATE_VALUES // stored.outputs.shape[1]))
        room = most - len(pieces)
        rows = np.flatnonzero(stored.positions % noisy_part(member, size) == 0)[:room]
        pieces += [Piece(stored.inputs[[k]], stored.positions[[k]], size, seed, None) for k in rows]
        outputs.append(stored.outputs[rows])
        if len(rows) == room:
            break
    return _Candidates(pieces, np.concatenate(outputs), has_own_stream) if pieces else None


def _far_apart(inputs: Array, outputs: Array, count: int) -> list[int]:
    """Runs at distinct inputs, each as far as can be from the others in inputs and outputs."""
    parts = [divide(part - part.mean(axis=0), part.std(axis=0)) for part in (inputs, outputs)]
    places = np.hstack([part / np.sqrt(part.shape[1]) for part in parts])
    distance, chosen = np.linalg.norm(places, axis=1), list[int]()
    while len(chosen) < count and (not chosen or distance.max() > 0):
        chosen.append(int(distance.argmax()))
        to_last = np.linalg.norm(places - places[chosen[-1]], axis=1)
        to_last[(inputs == inputs[chosen[-1]]).all(axis=1)] = 0.0
        distance = to_last if len(chosen) == 1 else np.minimum(distance, to_last)
    return chosen


def _noise_of_difference(inputs: Array, outputs: Array) -> Array:
    """The deviation between two runs at one input. Without replicas, a bound on it."""
    is_replica = (inputs[1:] == inputs[:-1]).all(axis=1)
    if is_replica.sum() >= 10:
        return np.sqrt((np.diff(outputs, axis=0)[is_replica] ** 2).mean(axis=0))
    return np.sqrt(2) * outputs.std(axis=0) if len(outputs) > 5 else np.array(np.inf)


def _run(
    member: Member, pieces: list[Piece], backend: Backend, policy: Policy
) -> list[Outcome | Lost]:
    shared, policy = Shared(member, f"The {member.label}"), replace(policy, drop=False)
    pieces = list(pieces)
    results: dict[int, Outcome | Lost] = {}
    submitted = 0
    while len(results) < len(pieces):
        if submitted < min(len(pieces), len(results) + backend.in_flight):
            backend.submit(submitted, Task(evaluate, shared, pieces[submitted], policy))
            submitted += 1
        elif (finished := backend.collect()) is not None:
            k, outcome = finished
            if getattr(outcome, "interrupted", False):
                raise KeyboardInterrupt
            if (isinstance(outcome, Lost) or outcome.failures) and pieces[k].tries < policy.retries:
                time.sleep(pause_after(pieces[k].tries))
                pieces[k] = replace(pieces[k], tries=pieces[k].tries + 1)
                backend.submit(k, Task(evaluate, shared, pieces[k], policy))
            else:
                results[k] = outcome
    return [results[k] for k in range(len(pieces))]


def _objection(outcome: Outcome | Lost, stored: Array, allowed: Array) -> str | None:
    if isinstance(outcome, Lost):
        return outcome.cause
    if outcome.failures or outcome.values is None:
        return outcome.failures[0].cause
    again = outcome.values[0]
    if again.shape != stored.shape:
        return f"gives {again.size} outputs, where the store has {stored.size}"
    differs = np.abs(again - stored) > allowed + 1e-12 * np.abs(stored)
    if not differs.any():
        return None
    output = differs.argmax()
    which = f" for output {output}" if stored.size > 1 else ""
    return f"gives {again[output]:.10g}{which}, where the store has {stored[output]:.10g}"
