"""Whether a store, or some earlier runs, belong to this study."""

from __future__ import annotations

import hashlib
import json
from typing import Any

import numpy as np

from .._arrays import Array
from ..errors import InputError, StoreError
from ..execution.evaluation import Piece, Policy, evaluate, noisy_part
from ..models.member import Member
from ..storage.fingerprints import signature
from ..storage.store import Store
from .record import Record

PROBE_ROWS = 64


def describe(record: Record, entropy: int) -> dict[str, Any]:
    """What a new store keeps about its study, in the form that JSON gives back."""
    ensemble, settings = record.ensemble, record.settings
    product, runs = ensemble.inner_product, settings.given
    given = [] if runs is None else [runs.inputs, *runs.outputs.values()]
    description = {
        "entropy": str(entropy),
        "statistic": record.statistic.describe(),
        "distribution": ensemble.sampler.draw(PROBE_ROWS, np.random.default_rng(0)).tolist(),
        "ensemble": [
            {
                "name": member.given_name,
                "inputs": member.inputs,
                "outputs": member.outputs,
                "stochastic": member.stochastic,
            }
            for member in ensemble.members
        ],
        "costs": None if ensemble.costs is None else ensemble.costs.tolist(),
        "inner product": None
        if product is None
        else _sketch(product.apply(np.cos(np.arange(product.size)))),
        "transfers": [_transfer_sketch(model.transfer) for model in ensemble.members],
        "earlier runs": [hashlib.sha256(one.tobytes()).hexdigest() for one in given],
        "use of a pilot": settings.covariance is None,
        "signatures": [signature(member.adapter.describe()) for member in ensemble.members],
    }
    return json.loads(json.dumps(description))


def _sketch(values: Array) -> list[float]:
    return [
        len(values),
        float(np.abs(values).sum()),
        float(np.abs(values) @ np.arange(len(values))),
    ]


def _transfer_sketch(transfer: Any) -> list[float] | None:
    if transfer is None or callable(transfer):
        return None
    return _sketch(transfer @ np.cos(np.arange(transfer.shape[1])))


def check_store(store: Store, ours: dict[str, Any], record: Record) -> None:
    """Refuse a store of another study."""
    theirs = store.get("study")
    for part in (
        "statistic",
        "distribution",
        "ensemble",
        "costs",
        "inner product",
        "transfers",
        "earlier runs",
        "use of a pilot",
    ):
        if not _same(ours[part], theirs[part]):
            shown = f" ({theirs[part]}, not {ours[part]})" if part in ("statistic", "costs") else ""
            raise StoreError(
                f"The store {store.path} is from a study that differs in its {part}{shown}. It was "
                "left untouched; choose another path."
            )
    if record.settings.is_seeded and ours["entropy"] != theirs["entropy"]:
        raise StoreError(
            f"The store {store.path} was started with another rng. Pass the same seed or rng=None "
            "to resume it, or choose another path."
        )
    for member, new, old in zip(record.runner.members, ours["signatures"], theirs["signatures"]):
        if (
            new != old
            and not member.external
            and not _repeats(member, store, record, int(theirs["entropy"]))
        ):
            raise StoreError(
                f"The store {store.path} is from another ensemble: {member.label} has changed, and "
                "no longer gives the stored values. It was left untouched; choose another path."
            )


def _same(ours: Any, theirs: Any) -> bool:
    if isinstance(ours, list) and isinstance(theirs, list):
        return len(ours) == len(theirs) and all(map(_same, ours, theirs))
    if isinstance(ours, float) and isinstance(theirs, float):
        return abs(ours - theirs) <= 1e-11 * abs(theirs)  # processors differ in the last digits
    return bool(ours == theirs)


def _repeats(member: Member, store: Store, record: Record, entropy: int) -> bool:
    """Run a changed model once where the store knows the answer."""
    for stage in store.stages():
        for r, request in enumerate(stage.requests):
            if member.index not in request.group or member.index in stage.given:
                continue
            key, replicas = (
                (stage.number, r, 0),
                request.replicas[request.group.index(member.index)],
            )
            points = store.inputs(key)
            for positions, values in store.runs(key, member.index):
                assert points is not None
                size = len(points) * replicas
                first = slice(noisy_part(member, size))
                if np.isnan(values[first]).any():
                    continue
                seed = request.seed(entropy, stage.number, 0)
                piece = Piece(
                    points[positions[first] // replicas], positions[first], size, seed, None
                )
                again, old = evaluate(member, piece, Policy()).values, values[first]
                if again is None:  # it fails, which the study itself will report
                    return True
                return again.shape == old.shape and bool(
                    np.allclose(again, old, 0, 1e-9 * np.abs(old).max())
                )
    return True


def check_given_runs(record: Record) -> None:
    """Refuse inputs that are not rows of this statistic, or plainly not from this distribution."""
    statistic, runs, ensemble = record.statistic, record.settings.given, record.ensemble
    if runs is None:
        return
    rows, rest = divmod(len(runs.inputs), statistic.points)
    points = runs.inputs[: rows * statistic.points].reshape(
        statistic.points, rows, ensemble.dimension
    )
    if rest or not np.allclose(statistic.design(points[: statistic.draws]), points, 1e-9, 0):
        raise InputError(
            f"The {len(runs.inputs)} given inputs are not a design of {statistic.points} blocks "
            "for these "
            "indices. Pass them in the order of ot.SobolIndicesExperiment, with second-order "
            "blocks only if second-order indices are asked for."
        )
    given = np.sort(points[: statistic.draws].reshape(-1, ensemble.dimension), axis=0)
    drawn = np.sort(ensemble.sampler.draw(4096, np.random.default_rng(0)), axis=0)
    # The bound of Dvoretzky, Kiefer and Wolfowitz, at one chance in a million.
    bound = np.sqrt(np.log(2e6 * ensemble.dimension) / 2 * (1 / len(given) + 1 / len(drawn)))
    for name, ours, theirs in zip(ensemble.input_names, drawn.T, given.T):
        cuts = np.concatenate([ours, theirs]) + 1e-6 * (ours[-1] - ours[0] + 1e-3 * abs(ours[0]))
        gap = np.abs(
            np.searchsorted(ours, cuts, "right") / len(ours)
            - np.searchsorted(theirs, cuts, "right") / len(theirs)
        ).max()
        if gap > bound:
            raise InputError(
                f"The given values of the input {name} are not draws from the distribution: the "
                f"two distribution functions differ by {gap:.2f}. Check the order and the units of "
                "the columns, and the distribution."
            )
