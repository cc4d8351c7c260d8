"""Limits of a method that a study can tell it will pass before its pilot has run."""

from __future__ import annotations

from ...allocation.methods.mlblue_sdp import check_sdp_size
from ...allocation.solver.pricing import count_groups
from .allocation_problem import group_size
from .resources import Resources


def check_groups(resources: Resources) -> None:
    """With a known covariance the plan comes first, and does its own checks."""
    now, rules = resources.now, resources.rules
    if rules.method == "mlblue-sdp" and resources.needs_pilot and resources.target.is_set:
        size = group_size(rules, now.models, now.statistic.goal_count(now.outputs or 1))
        check_sdp_size(groups=count_groups(len(resources.full_group[0]), size))
