"""The points that make up one row: a single draw, or the pick-freeze mixtures of two."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Group


@dataclass(frozen=True)
class Design:
    """How rows are drawn.

    Attributes
    ----------
    swapped : tuple of tuples
        For each point of a row, the inputs that it takes from the row's second draw. Its other
        inputs come from the first draw.
    sampling : {"random", "sobol", "guided"}
        Whether rows are independent draws, scrambled Sobol' points, or chosen in search of an
        event. The last do not follow the inputs' distribution, and are rows of no other design.
    is_nested : bool
        Whether all models run along one sequence of rows, each as far as it gets. Otherwise every
        request has rows of its own.
    """

    swapped: tuple[Group, ...] = ((),)
    sampling: str = "random"
    is_nested: bool = False

    @property
    def points(self) -> int:
        return len(self.swapped)

    @property
    def is_guided(self) -> bool:
        return self.sampling == "guided"

    @property
    def draws(self) -> int:
        """The independent draws in a row, which are also its first points."""
        return min(self.points, 2)

    def points_from(self, draws: Array) -> Array:
        """The points ``(points, rows, d)`` from independent draws ``(draws, rows, d)``."""
        if self.points == 1:
            return draws
        points = np.repeat(draws[:1], self.points, axis=0)
        for point, inputs in zip(points, self.swapped):
            point[:, inputs] = draws[1][:, inputs]
        return points

    def rows_for(self, other: Design) -> list[Group]:
        """The rows of another design that one row of this one holds, each as a list of points."""
        lacks_independence = (self.sampling, other.sampling) == ("sobol", "random")
        if self.is_nested or self.is_guided or lacks_independence:
            return []
        if other.swapped == self.swapped:
            return [tuple(range(self.points))]
        if other.points == 1:
            return [(draw,) for draw in range(self.draws)]
        wanted = set(other.swapped)
        if len(wanted) == other.points and wanted <= set(self.swapped):
            return [tuple(map(self.swapped.index, other.swapped))]
        return []


def pick_freeze(dimension: int, groups: Sequence[Sequence[int]], *, second_order: bool) -> Design:
    """The layout of ``ot.SobolIndicesExperiment``, for groups of inputs."""
    swapped = [(), tuple(range(dimension)), *(tuple(sorted(group)) for group in groups)]
    # With two groups that hold every input, the mirror image of one group's point is the other's.
    is_own_mirror = len(groups) == 2 and sum(map(len, groups)) == dimension
    if second_order and len(groups) > 1 and not is_own_mirror:
        swapped += [tuple(i for i in range(dimension) if i not in group) for group in groups]
    return Design(tuple(swapped))


def take_rows(values: Array, design: Design, rows: Sequence[Group]) -> Array:
    """Rearrange a batch's inputs or outputs, which run point by point, by `Design.rows_for`."""
    by_point = values.reshape(design.points, -1, values.shape[1])
    return by_point[np.transpose(rows)].reshape(-1, values.shape[1])
