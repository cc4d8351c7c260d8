"""The Gaussian processes' fits for every fold, and the rows that tune them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._arrays import Array
from .candidates import (
    GAUSSIAN_PROCESS,
    RIDGE,
    WARPED,
    Candidate,
    JointCandidate,
    Scale,
    TrainingSet,
)
from .coordinates import Coordinates
from .gaussian_process import fit_process, tune
from .geometry import Geometry, Lengths, Ridge
from .warped_process import WarpedPosterior

MOST_FITTED_ROWS = 1024  # bounds the time of one fit, which for a Gaussian process is cubic
TUNING_ROWS = 128  # or a quarter of the rows, set a process's hyperparameters, for the same reason
FEWEST_WARPED_ROWS = 32  # on fewer, a metric and warps fit the rows and not the model
WARPED_ROWS_PER_INPUT = 4  # with fewer, they lose to a length for each input
MOST_WARPED_INPUTS = 24  # bounds the time of a Newton step


class ProcessFits:
    """The candidates of one scale and one set of cheaper outputs.

    Without `tunes_each_fold`, the folds share the first one's lengths.
    """

    def __init__(
        self,
        data: TrainingSet,
        scale: Scale,
        coordinates: Coordinates,
        features: tuple[int, ...],
        *,
        tunes_each_fold: bool,
    ) -> None:
        self.data, self.scale, self.coordinates, self.features = data, scale, coordinates, features
        self.tunes_each_fold = tunes_each_fold
        self.inputs, self.forced = coordinates(data.inputs), scale.forced(features)
        self.joint = np.vstack([self.inputs, self.forced[[1 + index for index in features]]])
        self.rows = [np.flatnonzero(one)[:MOST_FITTED_ROWS] for one in data.training(features)]
        self.kind = JointCandidate if features else Candidate

    def with_lengths(self) -> Candidate:
        geometry = Lengths(len(self.joint))
        return self._fitted(self.kind, GAUSSIAN_PROCESS, self.joint, geometry, self._lengths)

    def along_ridge(self) -> Candidate:
        geometry = Ridge(len(self.inputs))
        parameters = self._tuned(self.inputs, geometry)
        return self._fitted(Candidate, RIDGE, self.inputs, geometry, parameters)

    @property
    def can_warp(self) -> bool:
        fewest = max(FEWEST_WARPED_ROWS, WARPED_ROWS_PER_INPUT * len(self.joint))
        rows = min(map(len, self._tuning_rows))
        return len(self.joint) <= MOST_WARPED_INPUTS and rows >= fewest

    def warped(self) -> Candidate:
        """Its many hyperparameters are never tuned on a row that they are to predict."""
        target, processes, tuned = self.scale.target, [], {}
        for rows, first, lengths in zip(self.rows, self._tuning_rows, self._lengths):
            if (key := first.tobytes()) not in tuned:
                posterior = WarpedPosterior(self.joint[:, first], target[first], len(self.features))
                tuned[key] = posterior, posterior.tune(lengths)
            posterior, parameters = tuned[key]
            processes.append(posterior.fit(parameters, self.joint[:, rows], target[rows]))
        slopes = np.zeros((self.data.folds, len(self.forced)))  # they act on the warped scale
        return self.kind(WARPED, self.features, self.scale, slopes, self.coordinates, processes)

    @cached_property
    def _tuning_rows(self) -> list[Array]:
        """For each fold. Where rows are plenty, half the folds share rows of the other half."""
        is_late, found = 2 * self.data.fold >= self.data.folds, []
        complete = self.data.training(self.features).any(axis=0)
        most = int(complete.sum()) // 4
        wanted = max(TUNING_ROWS, min(most, MOST_FITTED_ROWS // 4))
        for fold, rows in enumerate(self.rows):
            shared = np.flatnonzero(complete & (is_late != (2 * fold >= self.data.folds)))
            is_enough = len(shared) >= wanted or not self.tunes_each_fold
            found.append((shared if is_enough else rows)[:wanted])
        return found

    @cached_property
    def _lengths(self) -> list[Array]:
        return self._tuned(self.joint, Lengths(len(self.joint)))

    def _tuned(self, inputs: Array, geometry: Geometry) -> list[Array]:
        each = self._tuning_rows
        if not self.tunes_each_fold:
            each = [self.rows[0][:TUNING_ROWS]] * len(each)
        tuned = {
            key: tune(inputs[:, rows], self.scale.target[rows], self.forced[:, rows], geometry)
            for key, rows in {rows.tobytes(): rows for rows in each}.items()
        }
        return [tuned[rows.tobytes()] for rows in each]

    def _fitted(
        self,
        kind: type[Candidate],
        learner: str,
        inputs: Array,
        geometry: Geometry,
        parameters: Sequence[Array],
    ) -> Candidate:
        fits = [
            fit_process(
                inputs[:, rows], self.scale.target[rows], self.forced[:, rows], geometry, own
            )
            for rows, own in zip(self.rows, parameters)
        ]
        slopes, processes = zip(*fits)
        return kind(
            learner, self.features, self.scale, np.array(slopes), self.coordinates, processes
        )
