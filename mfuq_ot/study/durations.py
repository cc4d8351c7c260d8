"""Budgets and time limits that are given as durations."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np

from ..errors import InputError


def in_seconds(value: Any) -> Any:
    """A duration as seconds. Anything else stays as it is."""
    if isinstance(value, np.timedelta64):
        return float(value / np.timedelta64(1, "s"))
    return value.total_seconds() if isinstance(value, datetime.timedelta) else value


def budget_number(budget: Any, unit: str, *, costs_measured: bool) -> Any:
    """A budget in its unit. A duration needs that unit to be seconds."""
    if isinstance(budget, datetime.timedelta | np.timedelta64):
        if unit == "fine runs":
            raise InputError(
                f"budget is the duration {budget}, but budget_unit is 'fine runs'. Leave one out."
            )
        if not costs_measured:
            raise InputError(
                f"budget is the duration {budget}, but the costs are given, in a unit that is not "
                f"known. Leave them out, so that they are measured; or if they are seconds, pass "
                f"budget={in_seconds(budget):g}."
            )
    return in_seconds(budget)
