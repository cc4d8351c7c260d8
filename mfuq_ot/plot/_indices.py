"""The picture of Sobol' indices."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _checks
from ..errors import InputTypeError
from ..questions.distribution.propagation import Propagation
from ..results.sobol import SobolResult
from ._shared import axes_or_new, plain

# Limit: names along the axis with more characters in all would overlap, so they are slanted.
_MOST_LEVEL_CHARACTERS = 40


def sobol(
    result: SobolResult | Propagation,
    ax: Any = None,
    *,
    output: int | None = None,
    level: float = 0.95,
) -> Any:
    """First-order and total indices with their intervals: of one output, or aggregated."""
    result = result.sobol() if isinstance(result, Propagation) else result
    if not isinstance(result, SobolResult):
        raise InputTypeError(
            f"result is a {type(result).__name__}. Pass what estimate_sobol or propagate returned."
        )
    ax = axes_or_new(ax)
    places = np.arange(len(result.input_names))
    row: Any = (
        ... if output is None else _checks.index("output", output, len(result.first_order.value))
    )
    for order, label, shift, marker in (
        ("first_order", "first order", -0.1, "o"),
        ("total_order", "total", 0.1, "s"),
    ):
        estimate = getattr(result, order if output is not None else f"aggregated_{order}")
        reach = np.abs([(end - estimate.value)[row] for end in estimate.confidence_interval(level)])
        style = {"fmt": marker, "markersize": 4, "capsize": 3}
        ax.errorbar(places + shift, estimate.value[row], reach, label=label, **style)
    ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    is_crowded = len(places) * max(map(len, result.input_names)) > _MOST_LEVEL_CHARACTERS
    slant = {"rotation": 90} if len(places) > 10 else {"rotation": 30, "ha": "right"}
    ax.set_xticks(places, plain(result.input_names), **slant if is_crowded else {})
    ax.set(ylabel=f"Sobol' index, with {100 * level:g}% interval", xlim=(-0.5, len(places) - 0.5))
    ax.margins(y=0.2)  # room for the legend
    ax.legend(ncols=2, loc="upper center")
    return ax
