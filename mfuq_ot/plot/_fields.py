"""Pictures of fields."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array
from ..errors import InputError, InputTypeError
from ..results.estimate import Estimate, mesh_of
from ._shared import axes_or_new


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
    ax = axes_or_new(ax)
    nodes, mesh = nodes_of(estimate, coordinates, ax)
    value, low, high = (
        values.reshape(len(nodes), -1)
        for values in (estimate.value, *estimate.confidence_interval(level))
    )
    if nodes.shape[1] == 2:
        shown = _checks.index("component", component, value.shape[1])
        # Without the mesh's own triangles, holes and bays are filled in.
        triangles = None if mesh is None else np.array(mesh.getSimplices())
        _plane(ax, nodes, triangles, value[:, shown], (high - low)[:, shown] / 2)
        return ax
    order = np.argsort(nodes[:, 0])
    x, value, low, high = nodes[order, 0], value[order], low[order], high[order]
    for part in range(value.shape[1]):
        (line,) = ax.plot(x, value[:, part], linewidth=1, label=None if part else "estimate")
        label = None if part else f"{100 * level:g}% band"
        style = {"color": line.get_color(), "alpha": 0.3, "linewidth": 0}
        ax.fill_between(x, low[:, part], high[:, part], label=label, **style)
    ax.legend()
    return ax


def _plane(ax: Any, nodes: Array, triangles: Array | None, value: Array, reach: Array) -> None:
    grid = _checks.extra("matplotlib.tri", "plot").Triangulation(*nodes.T, triangles)
    ax.figure.colorbar(ax.tricontourf(grid, value, levels=12), ax=ax, label="estimate")
    lines = ax.tricontour(grid, reach, levels=4, colors="white", linewidths=0.8)
    ax.clabel(lines, fmt="\u00b1%.1e", fontsize="small")
    ax.set_aspect("equal")


def nodes_of(
    estimate: Estimate, coordinates: ArrayLike | None, ax: Any, places: Array | None = None
) -> tuple[Array, Any]:
    """The nodes ``(nodes, 1 or 2)`` of a field's values, and the mesh if they are its vertices.

    `places` indexes the values that are shown, if not all are.
    """
    mesh = mesh_of(estimate) if coordinates is None else None
    shown = np.arange(estimate.value.size) if places is None else places
    if mesh is not None:
        coordinates = np.array(mesh.getVertices())
        if places is not None:
            coordinates = coordinates[places // (estimate.value.size // len(coordinates))]
    elif coordinates is None:
        coordinates = shown
        ax.set_xlabel("index of the value")
    nodes = _checks.floats("coordinates", coordinates)
    nodes = nodes.reshape(len(nodes), -1)
    if nodes.shape[1] > 2 or len(shown) % len(nodes):
        raise InputError(
            f"The nodes have shape {nodes.shape}, for {len(shown)} values. Pass coordinates of "
            "shape (nodes,) or (nodes, 2)."
        )
    return nodes, mesh
