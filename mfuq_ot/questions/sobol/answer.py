"""From Sobol' indices on ordinary rows to their result."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Array, divide, frozen
from ...core.figure import Figure
from ...groups import notes
from ...groups.statistics.sobol import ORDERS, group_labels
from ...results.estimate import Estimate, estimate_fields
from ...results.sobol import SobolResult, with_labels
from .indices import Indices
from .layout import IndexLayout

WIDE_INDICES = 0.1  # an emulator that leaves more of the variance earns a note


def index_result(
    shared: dict[str, Any],
    found: Indices,
    layout: IndexLayout,
    input_names: tuple[str, ...],
    moments: tuple[Estimate, Estimate],
) -> tuple[SobolResult, list[str]]:
    """The result, and those of its own notes that deserve a warning.

    `shared` holds the fields that every result has, as they are for the mean.
    """
    targets = found.value.shape[1]
    outputs = slice(max(targets - 1, 1))
    estimates: dict[str, Any] = {}
    for order in ORDERS[: 2 + layout.second_order]:
        estimates[order] = _estimate(found, layout, order, outputs)
        estimates[f"aggregated_{order}"] = _estimate(found, layout, order, targets - 1)
    undefined = np.isnan(found.value[0, outputs])
    doubts = [notes.of_constant_outputs(shared["output_names"], undefined)] * int(undefined.any())
    remarks = []
    if (share := np.where(np.isnan(found.value[0]), 0, found.unexplained).max()) > WIDE_INDICES:
        remarks.append(
            f"The emulator leaves up to {share:.0%} of the variance, which the intervals allow to "
            "belong to any input. With a larger budget, estimate_sobol narrows them, by "
            "pick-freeze rows if need be."
        )

    errors, plan = found.squared_error[:, outputs].T, shared["plan"]
    runs = float(shared["evaluations"] @ np.nan_to_num(shared["costs"]) / shared["costs"][0])
    speedup = divide(found.run_variance * (~undefined).sum(), runs * np.nansum(errors), 1.0)
    own = {
        "statistic": "sobol",
        "speedup": float(np.nan_to_num(speedup, nan=1.0)),
        "plan": replace(
            plan, weights=np.repeat(plan.weights, layout.size, axis=0), variance=errors.ravel()
        ),
        "correlations": frozen(np.repeat(shared["correlations"], layout.size, axis=0)),
        "notes": (*doubts, *shared["notes"], *remarks),
    }
    own["gains"] = _gains(shared, own["speedup"])
    names = group_labels(layout.groups, input_names)
    result = SobolResult(
        **shared | own, **estimates, mean=moments[0], variance=moments[1], input_names=names
    )
    return with_labels(result), doubts


def _gains(shared: dict[str, Any], speedup: float) -> tuple[Any, ...]:
    """The indices are the emulator's, so the other parts gain only through it."""
    return tuple(
        replace(one, factor=speedup if one.part == "emulator" else 1.0) for one in shared["gains"]
    )


def _estimate(found: Indices, layout: IndexLayout, order: str, targets: int | slice) -> Estimate:
    size = len(layout.groups)

    def arranged(values: Array, diagonal: float = 0.0) -> Array:
        values = values.T[targets]
        if order != "second_order":
            return values[..., ORDERS.index(order) * size :][..., :size]
        square, (i, j) = np.full((*values.shape[:-1], size, size), diagonal), layout.pairs
        square[..., i, j] = square[..., j, i] = values[..., 2 * size :]
        return square

    value, error = arranged(found.value), arranged(np.sqrt(found.variance))
    below, above = arranged(found.below), arranged(found.above)

    def ends(multiple: Array) -> tuple[Array, Array]:
        # The residual's own index has a firm range, which a high level need not widen.
        share = np.minimum(multiple / 2, 1.0)
        return value - multiple * error - share * below, value + multiple * error + share * above

    degrees = arranged(found.degrees_of_freedom, np.inf)
    band = Figure(value, arranged(found.squared_error), degrees, ends=ends)
    return Estimate(**estimate_fields("index", band))
