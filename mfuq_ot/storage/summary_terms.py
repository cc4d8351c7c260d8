"""What the moments in a stored summary are of, and so which studies may use it.

A term depends on the statistic, on its calibration, and on how each model's outputs are brought
to the fine model's. The calibration is named by the pilot rows that it came from.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Array
from .._inner_product import InnerProduct
from ..models.member import Member, transferred

NOT_A_MATRIX = "none, or a function"  # format 1 did not tell these two transfers apart


def terms_key(stage: int, request: int) -> str:
    return f"terms {stage} {request}"


def describe_terms(
    statistic: Mapping[str, Any],
    norm: InnerProduct | None,
    models: Mapping[int, Any],
    failed_in_pilot: Iterable[int],
    *,
    covariance_is_known: bool,
) -> dict[str, Any]:
    """What a summary holds the moments of. `models` maps store numbers to `describe_model`."""
    description = {
        "statistic": statistic,
        "covariance is known": covariance_is_known,
        "norm": None if norm is None else _sketch(norm.apply(np.cos(np.arange(norm.size)))),
        "failed in pilot": sorted(failed_in_pilot),
        "models": models,
    }
    return json.loads(json.dumps(description))


def describe_model(
    member: Member, shape: tuple[int, ...] | None, pilot: Sequence[tuple[int, int]]
) -> dict[str, Any]:
    """What shapes a model's terms. `pilot` lists the stage and request of its pilot's parts."""
    transfer = None
    if member.transfer is not None and shape is not None:  # it is linear, so one field shows it
        field = np.cos(np.arange(math.prod(shape)))
        transfer = _sketch(transferred(member.transfer, field[None])[0])
    is_matrix = member.transfer is not None and not callable(member.transfer)
    return {"pilot": pilot, "outputs": member.outputs, "transfer": transfer, "matrix": is_matrix}


def serves(stored: dict[str, Any], ours: dict[str, Any], group: Iterable[int]) -> bool:
    """Whether a summary holds the present terms of these models."""
    exact = "statistic", "covariance is known", "failed in pilot"
    if not set(group) <= set(stored["group"]) or any(stored[key] != ours[key] for key in exact):
        return False
    for model in {0, *group}:  # a cheap model may be calibrated against the fine one
        old, new = stored["models"][str(model)], ours["models"][str(model)]
        if old["transfer"] == NOT_A_MATRIX:
            same_transfer = not new["matrix"]
        else:
            same_transfer = _same_sketch(old["transfer"], new["transfer"])
        if not same_transfer or (old["pilot"], old["outputs"]) != (new["pilot"], new["outputs"]):
            return False
    return _same_sketch(stored["norm"], ours["norm"])


def _sketch(values: Array) -> list[float]:
    """A few sums that change when the values do. Format 1 has only the first three."""
    size, places = np.abs(values), np.arange(len(values))
    signed = 2 * size.sum() + values @ np.sin(1 + places)
    return [len(values), float(size.sum()), float(size @ places), float(signed)]


def _same_sketch(stored: list[float] | None, ours: list[float] | None) -> bool:
    if stored is None or ours is None:
        return stored is ours
    return bool(np.allclose(stored, ours[: len(stored)], rtol=1e-11, atol=0))
