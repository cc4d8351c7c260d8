"""Pictures of what the models cost and gain."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import divide
from ..allocation.comparison import pareto_front
from ..allocation.plan import Plan
from ..results.base import BaseResult
from ..results.result import Result
from ._shared import axes_or_new, plain


def correlations(result: BaseResult, ax: Any = None, *, output: int = 0) -> Any:
    """What each cheap model leaves unexplained, against its cost. Lower left is better.

    The lines show the gain over Monte Carlo that a model there would give by itself.
    """
    ax = axes_or_new(ax)
    rho = result.correlations[_checks.index("output", output, len(result.correlations))]
    unexplained, costs = np.maximum(1 - rho**2, 1e-12), result.costs / result.costs[0]
    shown = [i for i in range(1, len(rho)) if np.isfinite(unexplained[i] * costs[i])]
    low = [min([1e-2, *values[shown]]) / 10 for values in (costs, unexplained)]
    x, y = np.meshgrid(
        np.geomspace(low[0], max([1.0, *costs[shown] * 2]), 200), np.geomspace(low[1], 1, 200)
    )
    gain = (np.sqrt(y) + np.sqrt((1 - y) * x)) ** -2
    ax.set(
        xscale="log",
        yscale="log",
        xlabel="cost of a run / cost of a fine run",
        ylabel="1 - correlation$^2$",
    )
    lines = ax.contour(x, y, gain, [2, 10, 100, 1000, 10_000], colors="0.65", linewidths=0.8)
    ax.clabel(lines, fmt="gain %g", fontsize="small")
    ax.scatter(costs[shown], unexplained[shown], zorder=3, clip_on=False)
    for i, name in zip(shown, plain([result.model_names[i] for i in shown])):
        ax.annotate(name, (costs[i], unexplained[i]), xytext=(6, 4), textcoords="offset points")
    return ax


def budget(result: BaseResult, ax: Any = None) -> Any:
    """The share of the cost that went to each model, with its runs."""
    ax = axes_or_new(ax)
    spent = (result.evaluations - result.reused) * np.nan_to_num(result.costs)
    shares = 100 * divide(spent, result.cost)
    bars = ax.barh(range(len(shares)), shares, tick_label=plain(result.model_names))
    ax.bar_label(bars, [f"{runs:,} runs" for runs in result.evaluations], padding=4)
    ax.set(
        xlabel="share of the cost (%)",
        xlim=(0, 1.45 * max(shares.max(), 1)),
        ylim=(len(shares) - 0.5, -0.5),
    )
    return ax


def convergence(result: Result, ax: Any = None, *, output: int = 0) -> Any:
    """The error that each budget would buy, beside Monte Carlo's, with this result marked."""
    ax = axes_or_new(ax)
    output = _checks.index("output", output, len(result.covariance))
    budgets = np.geomspace(
        max(result.cost / 30, 2 * result.costs[0]), max(30 * result.cost, 100 * result.costs[0]), 9
    )
    for method, label, style in (("mc", "Monte Carlo", "C7--"), ("mlblue", "multifidelity", "C0-")):
        front = pareto_front(result, budgets=budgets, method=method)
        errors = [np.sqrt(plan.variance[output]) for plan in front]
        ax.loglog([plan.cost for plan in front], errors, style, label=label)
    ax.loglog(result.cost, np.sqrt(result.plan.variance[output]), "C1o", label="this result")
    ax.set(xlabel="cost (s)" if result.costs_measured else "cost", ylabel="standard error")
    ax.legend()
    return ax


def pareto(front: Sequence[Plan], ax: Any = None) -> Any:
    """The plans of `mfuq_ot.pareto_front`: each output's error against the cost."""
    ax = axes_or_new(ax)
    errors = np.sqrt([plan.variance for plan in front])
    lines = ax.loglog([plan.cost for plan in front], errors, "o-", markersize=4)
    if 1 < len(lines) <= 10:
        ax.legend(lines, [f"output {i}" for i in range(len(lines))])
    ax.set(xlabel="cost", ylabel="standard error")
    return ax
