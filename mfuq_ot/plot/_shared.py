"""What all the pictures share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .. import _checks


def axes_or_new(ax: Any) -> Any:
    if ax is None:
        _, ax = _checks.extra("matplotlib.pyplot", "plot").subplots(layout="constrained")
    return ax


def plain(names: Sequence[str]) -> list[str]:
    """Users' names, which matplotlib must not read as mathematics."""
    return [name.replace("$", r"\$") for name in names]
