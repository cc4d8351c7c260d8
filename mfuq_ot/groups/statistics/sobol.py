"""Sobol' indices, by picking and freezing.

A row has the points B, A, then for each group of inputs B with that group from A, and for
second-order indices A with that group from B. This is the layout of OpenTURNS, which calls the
first two A and B. Their centred outputs are ``b``, ``a``, ``y_j`` and ``z_j``.

An index is a ratio of two means. It is planned, weighted and given its error bar through its
influence ``(term - index * variance term) / variance``.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Array, Group, divide, is_rounding
from ..._inner_product import InnerProduct
from ...core.exact_moments import Exact
from ...core.figure import Figure
from ...errors import InputError
from ...sampling.designs import pick_freeze
from .base import (
    MOMENTS,
    Calibration,
    Combination,
    Combine,
    Evaluation,
    GroupStatistic,
    Linearisation,
    Quantity,
    average_replicas,
)
from .mean import combine_means, combine_variances
from .moments import Moments

RECIPES = ("owen", "saltelli")
ORDERS = ("first_order", "total_order", "second_order")


class Sobol(GroupStatistic):
    name = "sobol"
    fewest_rows = 2
    fewest_replicas = 2
    objective = "sum"
    relative = False

    def __init__(
        self,
        product: InnerProduct | None,
        dimension: int,
        groups: Sequence[Group],
        *,
        second_order: bool,
        recipe: str | None,
    ) -> None:
        super().__init__(product)
        self.groups, self.second_order = list(groups), second_order
        self.recipe, self.follows_mean = recipe, recipe is not None
        self._dimension = dimension
        self._is_one_group = len(groups) == 1 and len(groups[0]) == dimension  # of all inputs
        self.pairs = list(itertools.combinations(range(len(groups)), 2)) if second_order else []
        self.design = pick_freeze(dimension, groups, second_order=second_order)
        self._mirrored = self.points > 2 + len(groups)
        self._indices = 2 * len(groups) + len(self.pairs)
        self.terms_in_row = 2 * self._indices if product is None else self.points

    def describe(self) -> dict[str, Any]:
        groups, pairs = [list(group) for group in self.groups], len(self.pairs)
        return {"name": self.name, "groups": groups, "pairs": pairs, "recipe": self.recipe}

    def check_figures(self, figures: Mapping[str, Figure], rows: int) -> None:
        check_variation(figures["first_order"].value, rows * self.points)

    def magnitude(self, value: Array) -> Array:
        return np.abs(np.nan_to_num(value))

    def goal_count(self, outputs: int) -> int:
        return super().goal_count(outputs) * (1 if self.follows_mean else self._indices)

    def terms(
        self, outputs: Array, model: int, calibration: Calibration, share_of_centre: float
    ) -> dict[str, list[Array]]:
        x, noise = average_replicas(outputs, calibration.centre[model])
        # A pilot row is centred on the other rows, so that its products stay unbiased.
        shift = share_of_centre / (1 - share_of_centre)
        x_apart = x + shift * (x[0] + x[1]) / 2 if shift else x
        squares = x[:2] ** 2 - (noise[:2] if isinstance(noise, np.ndarray) else 0.0)
        blocks = {MOMENTS: [(x[0] + x[1]) / 2, (squares[0] + squares[1]) / 2]}
        if (product := self.product) is not None:
            if isinstance(noise, np.ndarray):
                spread, n = outputs - outputs.mean(axis=2, keepdims=True), outputs.shape[2]
                noise = product.dot(spread, spread).sum(axis=2)[..., None] / (n * (n - 1))
            parts = self._partial_variances(
                x_apart, noise, lambda u, v: product.dot(u, v)[..., None]
            )
            return blocks | {"aggregated": [_flat(part) for part in parts]}
        parts = self._partial_variances(x_apart, noise, np.multiply)
        if x.shape[-1] > 1:
            blocks["aggregated"] = [_flat(part.sum(axis=-1, keepdims=True)) for part in parts]
        if self.recipe:
            parts = self._recipe_terms(x, squares, parts[0])
        return blocks | {"indices": [_flat(part) for part in parts]}

    def _partial_variances(
        self, x: Array, noise: Array | float, times: Callable[[Array, Array], Array]
    ) -> list[Array]:
        """Unbiased terms ``(indices, rows, outputs)`` of each partial variance and of the whole."""
        size = len(self.groups)
        b, a, y = x[0], x[1], x[2 : 2 + size]
        step = y - b
        variance, total, first = times(a - b, a - b) / 2, times(step, step) / 2, times(step, a)
        if isinstance(noise, np.ndarray):
            variance = variance - (noise[0] + noise[1]) / 2
            total = total - (noise[0] + noise[2 : 2 + size]) / 2
        if self._is_one_group:
            first = total = variance[None]
        if self._mirrored:
            # y_i and z_j share groups i and j and nothing else.
            z = x[2 + size :]
            second = [
                (times(step[i], z[j] - a) + times(step[j], z[i] - a)) / 2 for i, j in self.pairs
            ]
        else:
            second = [(total - first).mean(axis=0) for _ in self.pairs]
        terms = np.concatenate([first, total, *(term[None] for term in second)])
        return [terms, np.broadcast_to(variance, terms.shape)]

    def _recipe_terms(self, x: Array, squares: Array, default: Array) -> list[Array]:
        """Qian et al., (9) to (12). Each is the mean of a product less the square of a mean."""
        size = len(self.groups)
        b, a, y = x[0], x[1], x[2 : 2 + size]
        products, means = default.copy(), np.zeros_like(default)
        products[:size] = a * y
        means[:size] = (a + y) / 2 if self.recipe == "owen" else a
        if self.recipe == "saltelli":
            products[size : 2 * size] = squares[1] - b * y
        whole_square = np.broadcast_to((squares[0] + squares[1]) / 2, default.shape)
        return [products, whole_square, means, np.broadcast_to((a + b) / 2, default.shape)]

    def evaluate(self, combine: Combine, calibration: Calibration, exact: Exact) -> Evaluation:
        mean = combine_means(combine, calibration, exact, self.product)
        variance = combine_variances(combine, exact, self.product)
        named: dict[str, Figure] = {"mean": mean, "variance": variance}
        parts, whole = self._known(exact), exact.closed_variance(None)
        outputs = len(mean.value)
        shared = variance.value * ~is_rounding(4 * np.sqrt(np.abs(variance.value)), mean.value)
        if outputs > 1 or self.product is not None:
            weights = np.ones(outputs) if self.product is None else self.product.lumped
            known = parts @ weights[:, None], whole @ weights[:, None]
            if self.product is not None and self.product.matrix is not None:
                known = known[0] * np.nan, known[1]  # these sums are not those of a mass matrix
            indices = self._ratios(combine, "aggregated", shared @ weights[:, None], *known)
            named |= self._by_order(indices, "aggregated_")
        if self.product is None:
            indices = self._ratios(combine, "indices", shared, parts, whole)
        named |= self._by_order(indices, "")
        if outputs == 1:
            named |= self._by_order(indices, "aggregated_")
        return Evaluation(named, planned=indices, means=mean)

    def _known(self, exact: Exact) -> Array:
        """The exact partial variances ``(models, indices, outputs)``."""
        whole = exact.closed_variance(None)
        if np.isnan(whole).all():
            return np.broadcast_to(whole[:, None], (len(whole), self._indices, whole.shape[1]))
        first = [exact.closed_variance(group) for group in self.groups]
        others = [tuple(i for i in range(self._dimension) if i not in g) for g in self.groups]
        total = [whole - exact.closed_variance(group) for group in others]
        second = [
            exact.closed_variance(self.groups[i] + self.groups[j]) - first[i] - first[j]
            for i, j in self.pairs
        ]
        return np.stack(first + total + second, axis=1)

    def _ratios(
        self, combine: Combine, block: str, variance: Array, parts: Array, whole: Array
    ) -> Combination:
        """Newton's steps from zero, with new weights at each."""
        scale = np.repeat(divide(1.0, np.abs(variance)), self._indices)
        parts = parts.transpose(0, 2, 1).reshape(len(parts), -1)
        whole = np.repeat(whole, self._indices, axis=1)
        outputs = np.repeat(np.arange(len(variance)), self._indices) if block == "indices" else None
        index = np.full(len(scale), 1.0 if self._is_one_group else 0.0)
        for _ in range(3):
            mix = _influence(index, scale)
            step = combine(Quantity(block, mix, outputs, (parts - index * whole) * scale))
            index = index + step.value
        undefined = np.where(scale > 0, 0.0, np.nan)
        return replace(step, value=index + undefined, variance=step.variance + undefined)

    def _by_order(self, indices: Figure, prefix: str) -> dict[str, Figure]:
        size = len(self.groups)

        def split(values: Array, fill: float) -> list[Array]:
            values = values.reshape(-1, self._indices)
            square = np.full((len(values), size, size), fill)
            for k, (i, j) in enumerate(self.pairs):
                square[:, i, j] = square[:, j, i] = values[:, 2 * size + k]
            parts = [values[:, :size], values[:, size : 2 * size], square]
            return [part[0] for part in parts] if prefix else parts

        values, variances = split(indices.value, 0.0), split(indices.variance, 0.0)
        figures = map(Figure, values, variances, split(indices.degrees_of_freedom, np.inf))
        names = ORDERS if self.second_order else ORDERS[:2]
        return {prefix + name: figure for name, figure in zip(names, figures)}


def check_variation(indices: Array, runs: int) -> None:
    """Refuse a model all of whose outputs are constant."""
    if np.isnan(indices).all():
        raise InputError(
            f"The fine model's output is constant in all {runs} runs, so it has "
            "no variance for Sobol' indices to share out. Check the model; if it varies only "
            "rarely, set a larger pilot."
        )


def _flat(terms: Array) -> Array:
    """From ``(indices, rows, outputs)`` to ``(rows, outputs * indices)``."""
    return terms.transpose(1, 2, 0).reshape(terms.shape[1], -1)


def _influence(index: Array, scale: Array) -> Linearisation:
    def mix(moments: Moments, models: int) -> tuple[Array, Array | float]:
        factors = np.stack([scale, -index * scale])[:, None, :] * np.ones((models, 1))
        if moments.mean.shape[1] == 2 * models:
            return factors, 0.0
        slope, offset = (
            part.reshape(factors.shape) for part in moments.centring(slice(2 * models, None))
        )
        return np.concatenate([factors, factors * slope]), (factors * offset).sum(axis=0)

    return mix
