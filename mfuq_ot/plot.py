"""Pictures of results. Each draws on the matplotlib axes given, or on new ones, and returns them.

Needs the ``plot`` extra.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._arrays import Array, divide
from .allocation.comparison import pareto_front
from .allocation.plan import Plan
from .errors import InputError, InputTypeError
from .results.base import BaseResult
from .results.estimate import Estimate, mesh_of
from .results.result import Result
from .results.sobol import SobolResult

__all__ = ["budget", "convergence", "correlations", "field", "pareto", "sobol"]


def _axes(ax: Any) -> Any:
    if ax is None:
        _, ax = _checks.extra("matplotlib.pyplot", "plot").subplots(layout="constrained")
    return ax


def _plain(names: Sequence[str]) -> list[str]:
    """Users' names, which matplotlib must not read as mathematics."""
    return [name.replace("$", r"\$") for name in names]


def correlations(result: BaseResult, ax: Any = None, *, output: int = 0) -> Any:
    """What each cheap model leaves unexplained, against its cost. Lower left is better.

    The lines show the gain over Monte Carlo that a model there would give by itself.
    """
    ax = _axes(ax)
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
    for i, name in zip(shown, _plain([result.model_names[i] for i in shown])):
        ax.annotate(name, (costs[i], unexplained[i]), xytext=(6, 4), textcoords="offset points")
    return ax


def budget(result: BaseResult, ax: Any = None) -> Any:
    """The share of the cost that went to each model, with its runs."""
    ax = _axes(ax)
    shares = 100 * divide(
        (result.evaluations - result.reused) * np.nan_to_num(result.costs), result.cost
    )
    bars = ax.barh(range(len(shares)), shares, tick_label=_plain(result.model_names))
    ax.bar_label(bars, [f"{runs:,} runs" for runs in result.evaluations], padding=4)
    ax.set(
        xlabel="share of the cost (%)",
        xlim=(0, 1.45 * max(shares.max(), 1)),
        ylim=(len(shares) - 0.5, -0.5),
    )
    return ax


def convergence(result: Result, ax: Any = None, *, output: int = 0) -> Any:
    """The error that each budget would buy, beside Monte Carlo's, with this result marked."""
    ax = _axes(ax)
    output = _checks.index("output", output, len(result.covariance))
    budgets = np.geomspace(
        max(result.cost / 30, 2 * result.costs[0]), max(30 * result.cost, 100 * result.costs[0]), 9
    )
    for method, label, style in (("mc", "Monte Carlo", "C7--"), ("mlblue", "multifidelity", "C0-")):
        front = pareto_front(result, budgets=budgets, method=method)
        ax.loglog(
            [plan.cost for plan in front],
            [np.sqrt(plan.variance[output]) for plan in front],
            style,
            label=label,
        )
    ax.loglog(result.cost, np.sqrt(result.plan.variance[output]), "C1o", label="this result")
    ax.set(xlabel="cost (s)" if result.costs_measured else "cost", ylabel="standard error")
    ax.legend()
    return ax


def pareto(front: Sequence[Plan], ax: Any = None) -> Any:
    """The plans of `mfuq_ot.pareto_front`: each output's error against the cost."""
    ax = _axes(ax)
    errors = np.sqrt([plan.variance for plan in front])
    lines = ax.loglog([plan.cost for plan in front], errors, "o-", markersize=4)
    if 1 < len(lines) <= 10:
        ax.legend(lines, [f"output {i}" for i in range(len(lines))])
    ax.set(xlabel="cost", ylabel="standard error")
    return ax


def sobol(
    result: SobolResult, ax: Any = None, *, output: int | None = None, level: float = 0.95
) -> Any:
    """First-order and total indices with their intervals: of one output, or aggregated."""
    ax = _axes(ax)
    places = np.arange(len(result.input_names))
    row: Any = (
        ... if output is None else _checks.index("output", output, len(result.first_order.value))
    )
    for order, label, shift, marker in (
        ("first_order", "first order", -0.1, "o"),
        ("total_order", "total", 0.1, "s"),
    ):
        estimate = getattr(result, order if output is not None else f"aggregated_{order}")
        reach = (estimate.confidence_interval(level).high - estimate.value)[row]
        ax.errorbar(
            places + shift,
            estimate.value[row],
            reach,
            fmt=marker,
            markersize=4,
            capsize=3,
            label=label,
        )
    ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    ax.set_xticks(places, _plain(result.input_names), rotation=90 if len(places) > 10 else 0)
    ax.set(ylabel=f"Sobol' index, with {100 * level:g}% interval", xlim=(-0.5, len(places) - 0.5))
    ax.legend()
    return ax


def field(
    estimate: Estimate,
    ax: Any = None,
    *,
    coordinates: ArrayLike | None = None,
    level: float = 0.95,
    component: int = 0,
) -> Any:
    """A field with its pointwise band: along a line, or in colour on a plane.

    `estimate` is a result, or its `variance`. `coordinates` is ``(nodes,)`` or ``(nodes, 2)``, by
    default the vertices of the fine model's mesh. On a plane one `component` is shown, and lines
    give the band's half-width.
    """
    if not isinstance(estimate, Estimate):
        raise InputTypeError(
            f"estimate is a {type(estimate).__name__}. Pass a Result, or its mean or variance."
        )
    ax = _axes(ax)
    mesh, size = mesh_of(estimate) if coordinates is None else None, estimate.value.size
    if mesh is not None:
        coordinates = mesh.getVertices()
    elif coordinates is None:
        coordinates = np.arange(size)
        ax.set_xlabel("index of the value")
    nodes = _checks.floats("coordinates", coordinates)
    nodes = nodes.reshape(len(nodes), -1)
    if nodes.shape[1] > 2 or size % len(nodes):
        raise InputError(
            f"The nodes have shape {nodes.shape}, for {size} values. Pass coordinates of shape "
            "(nodes,) or (nodes, 2)."
        )
    value, low, high = (
        one.reshape(len(nodes), -1)
        for one in (estimate.value, *estimate.confidence_interval(level))
    )
    if nodes.shape[1] == 2:
        shown = _checks.index("component", component, value.shape[1])
        # Without the mesh's own triangles, holes and bays are filled in.
        triangles = None if mesh is None else np.array(mesh.getSimplices())
        _plane(ax, nodes, triangles, value[:, shown], (high - low)[:, shown] / 2)
        return ax
    order = np.argsort(nodes[:, 0])
    for part in range(value.shape[1]):
        (line,) = ax.plot(
            nodes[order, 0],
            value[order, part],
            linewidth=1,
            label=None if part else "estimate",
        )
        label = None if part else f"{100 * level:g}% band"
        ax.fill_between(
            nodes[order, 0],
            low[order, part],
            high[order, part],
            color=line.get_color(),
            alpha=0.3,
            linewidth=0,
            label=label,
        )
    ax.legend()
    return ax


def _plane(ax: Any, nodes: Array, triangles: Array | None, value: Array, reach: Array) -> None:
    grid = _checks.extra("matplotlib.tri", "plot").Triangulation(*nodes.T, triangles)
    ax.figure.colorbar(ax.tricontourf(grid, value, levels=12), ax=ax, label="estimate")
    lines = ax.tricontour(grid, reach, levels=4, colors="white", linewidths=0.8)
    ax.clabel(lines, fmt="\u00b1%.1e", fontsize="small")
    ax.set_aspect("equal")
