"""Pictures of a `Propagation`."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array, divide
from .._report import to_precision
from ..errors import InputError, InputTypeError
from ..questions.distribution.propagation import (
    Propagation,
    held_out_predictions,
    output_index,
    table_of,
)
from ..results.estimate import mesh_of
from ._costs import budget
from ._fields import nodes_of
from ._indices import sobol
from ._shared import axes_or_new, plain

# Limit: the probability that is left off each end of an axis.
_SHOWN_TAIL = 0.002
# Limit: the most fine runs that a picture marks.
_MOST_POINTS = 1000


def cdf(result: Propagation, ax: Any = None, *, output: int | str = 0, level: float = 0.95) -> Any:
    """One output's distribution function with its pointwise band, and the fine runs as ticks."""
    index, name = _output(result, output)
    ax, (low, high) = axes_or_new(ax), _range(result, index)
    margin, atoms = 0.04 * (high - low), _atoms(result, index)[0]
    points = np.linspace(low - margin, high + margin, 400)
    points = np.unique([*points, *atoms, *np.nextafter(atoms, -np.inf)])
    estimate = result.cdf(points)
    band = (end[:, index] for end in estimate.confidence_interval(level))
    ax.plot(points, estimate.value[:, index], linewidth=1, label="estimate")
    ax.fill_between(points, *band, alpha=0.3, linewidth=0, label=f"{100 * level:g}% band")
    runs = held_out_predictions(result)[0][:_MOST_POINTS, index]
    ax.plot(runs, np.full(len(runs), -0.025), "|", color="0.4", markersize=5, label="fine runs")
    ax.set(xlabel=name, ylabel="probability of this value or less", ylim=(-0.05, 1.03))
    ax.set_xlim(low - margin, high + margin)
    ax.legend(loc="center right", bbox_to_anchor=(1, 0.3))
    return ax


def histogram(result: Propagation, ax: Any = None, *, output: int | str = 0, bins: int = 30) -> Any:
    """One output's estimated probability in each bin, with the planned quantiles marked.

    An atom is drawn as a stem, apart from the bin that holds it.
    """
    index, name = _output(result, output)
    ax, (atoms, masses) = axes_or_new(ax), _atoms(result, index)
    edges = np.linspace(*_range(result, index), _checks.whole("bins", bins, 1) + 1)
    below = result.cdf(edges).value[:, index] - (atoms <= edges[:, None]) @ masses
    if masses.sum() < 1 - 2 * _SHOWN_TAIL:
        ax.stairs(np.maximum(np.diff(below), 0), edges, fill=True, alpha=0.6)
    if len(atoms):
        ax.stem(atoms, masses, basefmt=" ")
    marks = result.planned_quantiles.value[:, index]
    for row, (share, value) in enumerate(zip(result.quantile_levels, marks)):
        ax.axvline(value, color="0.3", linestyle=":", linewidth=1)
        lines_down = 1 + np.sum(np.abs(marks[:row] - value) < 0.08 * np.ptp(edges))
        place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        ax.annotate(f"{100 * share:g}%", (value, 1), (4, -10 * lines_down), size="small", **place)
    ax.margins(y=0.12)
    ax.set(xlabel=name, ylabel="probability", ylim=(0, None))
    return ax


def fan(
    result: Propagation,
    ax: Any = None,
    *,
    levels: ArrayLike = (0.05, 0.25, 0.5, 0.75, 0.95),
    coordinates: ArrayLike | None = None,
    outputs: Any = slice(None),
) -> Any:
    """A curve's pointwise quantiles, with a band between each level and its mirror image.

    Thin lines show the 95% intervals of the outermost quantiles. `outputs` indexes those that form
    the curve, and `coordinates` gives their places, by default the vertices of the fine mesh.
    """
    _output(result, 0)
    ax, shares = axes_or_new(ax), np.unique(_checks.levels("levels", levels))
    quantiles = result.quantile(shares)
    value = quantiles.value[:, outputs]
    low, high = (end[:, outputs] for end in quantiles.confidence_interval())
    places = np.arange(quantiles.value.shape[1])[outputs]
    nodes = nodes_of(result.mean, coordinates, ax, places)[0]
    if nodes.shape != (value.shape[1], 1):
        raise InputError(
            f"The {value.shape[1]} outputs lie on nodes of shape {nodes.shape}, which is no curve. "
            "Choose a curve with outputs=, or draw one quantile with plot.field."
        )
    order = np.argsort(nodes[:, 0])
    x, value, low, high = nodes[order, 0], value[:, order], low[:, order], high[:, order]
    for inner in range(len(shares) // 2):
        label = f"{100 * shares[inner]:g}% to {100 * shares[~inner]:g}%"
        style = {"color": "C0", "alpha": 0.2 + 0.15 * min(inner, 3), "linewidth": 0}
        ax.fill_between(x, value[inner], value[~inner], label=label, **style)
    if len(shares) % 2:
        middle = len(shares) // 2
        ax.plot(x, value[middle], color="C0", label=f"{100 * shares[middle]:g}%")
    lines = ax.plot(x, np.transpose([*low[[0, -1]], *high[[0, -1]]]), color="0.4", linewidth=0.5)
    lines[0].set_label("95% intervals")
    ax.legend()
    return ax


def predictions(result: Propagation, ax: Any = None, *, output: int | str = 0) -> Any:
    """Each fine run against its prediction by the fits that did not see it."""
    index, name = _output(result, output)
    ax = axes_or_new(ax)
    fine, *predicted = (outputs[:, index] for outputs in held_out_predictions(result))
    shown = [("from the inputs alone", predicted[-1], "o")]
    if len(predicted) > 1:
        shown.append(("with the cheap models", predicted[0], "+"))
    for label, values, marker in shown:
        share = float(divide(np.mean((fine - values) ** 2), fine.var()))
        pair = values[:_MOST_POINTS], fine[:_MOST_POINTS]
        ax.plot(*pair, marker, markersize=4, alpha=0.7, label=f"{label}: {share:.2g}")
    ax.axline((fine[0], fine[0]), slope=1, color="0.7", linewidth=0.8, zorder=0)
    ax.set(xlabel=f"held-out prediction of {name}", ylabel="fine run")
    ax.legend(title="share of the variance left", fontsize="small", title_fontsize="small")
    return ax


def report(result: Propagation, figure: Any = None, *, output: int | str = 0) -> Any:
    """One figure with an output's statistics, distribution, indices and held-out predictions.

    Its last panel is a `fan` for a field along a line, and otherwise the `budget`.
    """
    index, name = _output(result, output)
    if figure is None:
        pyplot = _checks.extra("matplotlib.pyplot", "plot")
        figure = pyplot.figure(figsize=(14, 8), layout="constrained")
    axes = figure.subplots(2, 3).ravel()
    _statistics(result, axes[0], index)
    histogram(result, axes[1], output=index).set_title("Histogram")
    cdf(result, axes[2], output=index).set_title("Distribution function")
    try:
        indices = result.sobol()
    except InputError as error:
        axes[3].text(0, 0.5, textwrap.fill(plain([str(error)])[0], 50), va="center")
        axes[3].set_axis_off()
    else:
        sobol(indices, axes[3], output=index if result.output_names else None)
    axes[3].set_title("Sobol' indices" + ("" if result.output_names else " of the whole field"))
    predictions(result, axes[4], output=index).set_title("Held-out predictions")
    if _is_curve(result):
        fan(result, axes[5]).set_title("Quantiles along the field")
    else:
        budget(result, axes[5]).set_title("Where the budget went")
    figure.suptitle(f"{name}, from {plain(result.model_names)[0]}")
    return figure


def _is_curve(result: Propagation) -> bool:
    mesh = mesh_of(result.mean)
    if mesh is None:
        return not result.output_names and len(result.output_shape) == 1
    return bool(mesh.getDimension() == 1 and mesh.getVerticesNumber() == result.mean.value.size)


def _statistics(result: Propagation, ax: Any, index: int) -> None:
    named = {"mean": result.mean, "standard deviation": result.standard_deviation}
    named |= {
        f"{100 * share:g}% quantile": result.planned_quantiles for share in result.quantile_levels
    }
    rows = []
    for place, (label, estimate) in enumerate(named.items()):
        where = index if place < 2 else (place - 2, index)
        ends, error = (estimate.value, *estimate.confidence_interval()), estimate.standard_error
        value, low, high = (to_precision(end[where], error[where]) for end in ends)
        rows.append([label, value, f"[{low}, {high}]"])
    table = ax.table(
        rows, colLabels=["", "value", "95% interval"], loc="center", edges="horizontal"
    )
    table.auto_set_font_size(False)
    table.auto_set_column_width(range(3))
    table.scale(1, 1.8)
    ax.set_axis_off()
    title = f"From {result.evaluations[0]:,} fine runs"
    ax.set_title(title if result.trusted else f"{title}: not trusted")


def _output(result: Propagation, output: int | str) -> tuple[int, str]:
    if not isinstance(result, Propagation):
        raise InputTypeError(f"result is a {type(result).__name__}. Pass what propagate returned.")
    index = output_index(result, output)
    return index, plain(result.output_names)[index] if result.output_names else f"value {index}"


def _range(result: Propagation, index: int) -> tuple[float, float]:
    values, below = table_of(result, index)
    low, high = np.interp([_SHOWN_TAIL, 1 - _SHOWN_TAIL], below, values)
    return (low, high) if low < high else (low - 0.5, high + 0.5)


def _atoms(result: Propagation, index: int) -> tuple[Array, Array]:
    """The values that have a visible probability of their own, and those probabilities."""
    values, counts = np.unique(table_of(result, index)[0], return_counts=True)
    values = values[counts > 1]
    masses = (result.cdf(values).value - result.probability(values, "<").value)[:, index]
    is_shown = masses > _SHOWN_TAIL if len(values) <= 60 else masses > 0.05
    return values[is_shown], masses[is_shown]
