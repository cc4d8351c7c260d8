"""Which learners are tried on an output, and their fits for every fold."""

from __future__ import annotations

import enum
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array
from .candidates import (
    NONE,
    POLYNOMIALS,
    REGRESSOR,
    RIDGE,
    Candidate,
    Scale,
    TrainingSet,
    sign_of,
)
from .coordinates import Coordinates
from .least_squares import forward_selection
from .polynomials import Expansion, fit_expansions
from .process_fits import MOST_FITTED_ROWS, ProcessFits
from .regressor import fit_regressor

FEWEST_ROWS_TO_LEARN = 10  # on fewer, only regressions on the cheap outputs are tried
ROWS_PER_SLOPE = 3  # a slope from fewer rows adds more error than it removes
CHEAP_POLYNOMIAL_ROWS = 256  # a cheap model's Gaussian process takes the rest, in less time
GOOD_ENOUGH = 1e-9  # of the variance, held out; below it the free rows' error is the larger one
WARPED_SHARE = 1e-7  # of the variance; a better fit than this is not worth the time of a search
RIDGE_SHARE = 1e-4  # of the variance; a response that others fit this well has no sharp ridge
SKEWED = 0.5  # an input with more skewness is also tried by its logarithm
COORDINATE_ROWS = 2048  # enough to make polynomials nearly orthonormal, which is all that it takes
FAR_OUTSIDE = 0.3  # standard deviations past the runs, from which steep polynomials need tempering
EXTREME_PROBES = 64  # more such rows, for the inputs' extremes and again for the predictions'

Features = tuple[int, ...]

MOST_PROCESS_INPUTS = 256


@dataclass(frozen=True)
class Learners:
    """What may be learned from the inputs.

    Attributes
    ----------
    sample
        ``(n, d)`` draws of the inputs, from which the coordinates are built.
    emulator
        ``"auto"``, None, or a regressor with ``fit`` and ``predict``.
    seed
        For a regressor that draws random numbers.
    """

    sample: Array
    emulator: Any = "auto"
    seed: int = 0

    @cached_property
    def plain(self) -> Coordinates:
        return Coordinates(self.sample[:COORDINATE_ROWS])

    @cached_property
    def logarithmic(self) -> Coordinates:
        return Coordinates(self.sample[:COORDINATE_ROWS], logarithms=True)

    @cached_property
    def extreme_rows(self) -> Array:
        """The sample's rows whose inputs lie furthest out, where a polynomial explodes first."""
        sizes = [np.abs(one(self.sample)).max(axis=0) for one in (self.plain, self.logarithmic)]
        return np.argsort(-np.maximum(*sizes), kind="stable")[
            : min(EXTREME_PROBES, len(self.sample) // 16)
        ]

    def coordinates(self, scale: Scale) -> Coordinates:
        return self.logarithmic if scale.of_inputs else self.plain


@dataclass(frozen=True)
class Tested:
    """A candidate, and its held-out trend and squared error on the training set."""

    candidate: Candidate
    trend: Array
    error: float


class Search(enum.Enum):
    """How hard to look for a good prediction. Each tries all that those before it do."""

    REGRESSIONS = enum.auto()  # on the cheaper outputs alone
    POLYNOMIALS = enum.auto()
    ONE_PROCESS = enum.auto()  # Gaussian processes whose folds share their hyperparameters
    THOROUGH = enum.auto()


def fit_candidates(learners: Learners, data: TrainingSet, search: Search) -> list[Tested]:
    """Cross-fit the candidates. The first is always the plain mean."""
    scale = Scale(data, logarithmic=False)
    subsets = _feature_sets(data)
    linear = _regressions(data, scale, subsets)
    tested = [_test(candidate, data) for candidate in linear]
    if search is Search.REGRESSIONS or learners.emulator is None or not np.ptp(data.target):
        return tested
    ends = [
        features
        for features in dict.fromkeys([(), max(subsets, key=len)])
        if data.training(features).sum(axis=1).min() >= FEWEST_ROWS_TO_LEARN
    ]
    if not ends or not learners.plain.dimension:
        return tested
    if not isinstance(learners.emulator, str):
        starts = [candidate for candidate in linear if candidate.features in ends]
        return tested + [_test(_regressor(learners, data, start), data) for start in starts]

    is_cheap = search is Search.ONE_PROCESS
    scales, rows = (
        [scale],
        slice(CHEAP_POLYNOMIAL_ROWS if is_cheap else MOST_FITTED_ROWS),
    )
    if sign_of(data.target):
        scales.append(Scale(data, logarithmic=True, of_inputs=True))
    if search is Search.THOROUGH and np.any(
        learners.plain.skewness[learners.logarithmic.logged] > SKEWED
    ):
        scales.append(Scale(data, logarithmic=False, of_inputs=True))
    expansions = [
        _test(candidate, data)
        for scale in scales
        for candidate in _polynomials(learners, data, scale, ends, rows)
    ]
    tempered = (_tempered(learners, data, one.candidate) for one in expansions)
    tested += expansions + [_test(candidate, data) for candidate in tempered if candidate]
    if search is Search.POLYNOMIALS or learners.plain.dimension > MOST_PROCESS_INPUTS:
        return tested
    is_thorough, tries_ridge = search is Search.THOROUGH, learners.plain.dimension > 1
    for features in ends if is_thorough else ends[-1:]:
        rivals = [one for one in expansions if one.candidate.features == features]
        scale = min(rivals, key=lambda one: one.error).candidate.scale
        coordinates = learners.coordinates(scale)
        fits = ProcessFits(data, scale, coordinates, features, tunes_each_fold=is_thorough)
        for fit, is_tried, enough in (
            (fits.with_lengths, True, GOOD_ENOUGH),
            (fits.warped, fits.can_warp, WARPED_SHARE),
            (fits.along_ridge, tries_ridge, RIDGE_SHARE),
        ):
            least = min(one.error for one in tested if one.candidate.features in ((), features))
            if is_tried and least > enough * data.target.var():
                tested.append(_test(fit(), data))
        # A ridge that lost on the inputs alone is not tried beside the cheaper outputs.
        tries_ridge &= min(tested, key=_error_on_inputs).candidate.learner == RIDGE
    return tested


def _error_on_inputs(tested: Tested) -> float:
    return np.inf if tested.candidate.features else tested.error


def _test(candidate: Candidate, data: TrainingSet) -> Tested:
    trend = candidate.held_out_trend(data)
    residuals = data.target - candidate.combine(data.fold, trend, list(data.cheaper))
    return Tested(candidate, trend, float(np.nanmean(residuals**2)))


def _feature_sets(data: TrainingSet) -> list[Features]:
    """No cheaper model, each one alone, and each with all that are cheaper still."""
    count = len(data.cheaper)
    subsets: list[Features] = [(index,) for index in range(count)]
    subsets += [tuple(range(first, count)) for first in range(count - 1)]
    return [()] + [
        features
        for features in subsets
        if data.training(features).sum(axis=1).min() >= ROWS_PER_SLOPE * len(features)
    ]


def _problems(
    data: TrainingSet, scale: Scale, subsets: Sequence[Features], rows: slice
) -> tuple[Array, Array, Array]:
    """The targets, training rows and forced columns of each subset's folds, one after another."""
    training = np.concatenate([data.training(features)[:, rows] for features in subsets])
    forced = np.repeat([scale.forced(features)[:, rows] for features in subsets], data.folds, 0)
    return np.broadcast_to(scale.target[rows], training.shape), training, forced


def _regressions(data: TrainingSet, scale: Scale, subsets: Sequence[Features]) -> list[Candidate]:
    problems = _problems(data, scale, subsets, slice(None))
    slopes = forward_selection(*problems, np.empty(0), np.empty(0), steps=0)[0]
    return [
        Candidate(NONE, features, scale, part)
        for features, part in zip(subsets, np.split(slopes, len(subsets)))
    ]


def _polynomials(
    learners: Learners, data: TrainingSet, scale: Scale, subsets: Sequence[Features], rows: slice
) -> list[Candidate]:
    coordinates = learners.coordinates(scale)
    slopes, expansions = fit_expansions(
        coordinates, coordinates(data.inputs[rows]), *_problems(data, scale, subsets, rows)
    )
    parts = [slice(start, start + data.folds) for start in range(0, len(slopes), data.folds)]
    return [
        Candidate(POLYNOMIALS, features, scale, slopes[part], coordinates, expansions[part])
        for features, part in zip(subsets, parts)
    ]


def _tempered(learners: Learners, data: TrainingSet, candidate: Candidate) -> Candidate | None:
    """The same polynomials, made safe outside the rows that taught them; None if they never go far.

    Which of the two serves better shows in how far their folds stray from each other.
    """
    coordinates = learners.coordinates(candidate.scale)
    standardised, trends, reach = coordinates(data.inputs), [], 0.0
    for expansion, rows in zip(candidate.trends, data.training(candidate.features)):
        assert isinstance(expansion, Expansion)
        bounds = np.array([standardised[:, rows].min(axis=1), standardised[:, rows].max(axis=1)])
        beyond = np.maximum(
            bounds[0] - coordinates.sample.min(axis=1), coordinates.sample.max(axis=1) - bounds[1]
        )
        reach = max(reach, beyond[expansion.steep_inputs].max(initial=0.0))
        trends.append(replace(expansion, bounds=bounds[:, :, None]))
    return replace(candidate, trends=trends) if reach > FAR_OUTSIDE else None


def _regressor(learners: Learners, data: TrainingSet, linear: Candidate) -> Candidate:
    """The user's regressor, fitted to what a regression on the cheaper outputs leaves."""
    residuals = linear.scale.target - linear.slopes @ linear.scale.columns
    trends = [
        fit_regressor(learners.emulator, data.inputs[rows].T, residual[rows], learners.seed)
        for residual, rows in zip(residuals, data.training(linear.features))
    ]
    return replace(linear, learner=REGRESSOR, trends=trends)
