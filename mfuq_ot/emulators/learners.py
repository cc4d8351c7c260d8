"""The list of learners, and the ladder's selector, which cross-fits them to one output."""

from __future__ import annotations

import enum
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array
from .averaged_process import AveragedProcess
from .candidates import NONE, Candidate, JointCandidate, Scale, TrainingSet, sign_of
from .coordinates import Coordinates, skewness
from .lengths_process import LengthsProcess
from .polynomials import Polynomials
from .process_fits import MOST_FITTED_ROWS
from .protocol import Features, Fit, Learner, Score, Task
from .regressor import Regressor
from .ridge_process import RidgeProcess
from .warped_process import WarpedProcess

# The ladder and the guide of rare events try these in order, the costly ones after the others.
LEARNERS: tuple[Learner, ...] = (
    AveragedProcess(),
    Polynomials(),
    LengthsProcess(),
    WarpedProcess(),
    RidgeProcess(),
)

# Policy: the fewest rows for the averaged process, and for the learners that search for a fit.
FEWEST_ROWS_TO_AVERAGE, FEWEST_ROWS_TO_LEARN = 4, 10
# Policy: a slope from fewer rows than this adds more error than it removes.
ROWS_PER_SLOPE = 3
# Limit: the rows of a cheap model's polynomials. Its Gaussian process takes the rest, in less time.
CHEAP_POLYNOMIAL_ROWS = 256
# Policy: an input with more skewness than this is also tried by its logarithm.
SKEWED = 0.5
# Limit: the draws that build the coordinates, enough to make the polynomials nearly orthonormal.
COORDINATE_ROWS = 2048
# Limit: the free rows of extreme inputs, and of extreme predictions, on which fits are compared.
EXTREME_PROBES = 64


@dataclass(frozen=True)
class LearningSetup:
    """What may be learned from the inputs.

    `sample` is ``(n, d)`` draws of the inputs, from which the coordinates are built. `emulator` is
    ``"auto"`` for the `offered` learners, None, or a user's regressor, which is given the `seed`.
    """

    sample: Array
    emulator: Any = "auto"
    seed: int = 0
    offered: Sequence[Learner] = field(default_factory=lambda: LEARNERS)

    @property
    def can_learn(self) -> bool:
        return self.emulator is not None and self.plain.dimension > 0

    def chosen(self, *, costly: bool) -> list[Learner]:
        """The quick learners to try, or the costly ones."""
        is_auto = isinstance(self.emulator, str)
        learners = self.offered if is_auto else [Regressor(self.emulator, self.seed)]
        return [learner for learner in learners if learner.is_costly == costly]

    @cached_property
    def plain(self) -> Coordinates:
        return Coordinates(self.sample[:COORDINATE_ROWS])

    @cached_property
    def logarithmic(self) -> Coordinates:
        return Coordinates(self.sample[:COORDINATE_ROWS], logarithms=True)

    @cached_property
    def has_skewed_inputs(self) -> bool:
        return bool(np.any(skewness(self.plain.sample)[self.logarithmic.logged] > SKEWED))

    @cached_property
    def extreme_rows(self) -> Array:
        """The sample's rows whose inputs lie furthest out, where a polynomial explodes first."""
        sizes = np.maximum(np.abs(self.plain(self.sample)), np.abs(self.logarithmic(self.sample)))
        count = min(EXTREME_PROBES, len(self.sample) // 16)
        return np.argsort(-sizes.max(axis=0), kind="stable")[:count]


@dataclass(frozen=True)
class ScoredCandidate:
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


def fit_candidates(
    learners: LearningSetup, data: TrainingSet, search: Search
) -> list[ScoredCandidate]:
    """Cross-fit the candidates. The first is always the plain mean."""
    plain, subsets = Scale(data, logarithmic=False), _feature_sets(data)
    task = _task(learners, data, plain, subsets)
    tested = _test_folds(NONE, Fit(task.regression()[0]), task, data, plain)
    if search is Search.REGRESSIONS or not (learners.can_learn and np.ptp(data.target)):
        return tested

    def attempt(learner: Learner, task: Task, scale: Scale, features: Features) -> None:
        so_far = [
            Score(test.candidate.learner, test.error / data.target.var(), test.candidate.features)
            for test in tested
            if test.candidate.features in ((), features)
        ]
        if learner.applies(task, so_far):
            tested.extend(_test_folds(learner.name, learner.fit(task), task, data, scale))

    def sets_with(rows: int) -> list[Features]:
        """The learners see no cheaper model, and then as many as possible."""
        sets = dict.fromkeys([(), max(subsets, key=len)])
        return [features for features in sets if data.training(features).sum(axis=1).min() >= rows]

    searching = []
    for learner in learners.chosen(costly=False):
        if not isinstance(learner, AveragedProcess):
            searching.append(learner)
            continue
        for features in sets_with(FEWEST_ROWS_TO_AVERAGE):
            attempt(learner, _task(learners, data, plain, [features]), plain, features)
    if not (feature_sets := sets_with(FEWEST_ROWS_TO_LEARN)):
        return tested
    is_thorough, scales, regressions = search is Search.THOROUGH, [plain], len(tested)
    if sign_of(data.target):
        scales.append(Scale(data, logarithmic=True, of_inputs=True))
    if is_thorough and learners.has_skewed_inputs:
        scales.append(Scale(data, logarithmic=False, of_inputs=True))
    rows = CHEAP_POLYNOMIAL_ROWS if search is Search.ONE_PROCESS else MOST_FITTED_ROWS
    for learner in searching:
        most = None if isinstance(learner, Regressor) else rows
        for scale in scales:
            task = _task(learners, data, scale, feature_sets, most)
            attempt(learner, task, scale, feature_sets[-1])
    quick = tested[regressions:]
    if search is Search.POLYNOMIALS:
        return tested
    if not is_thorough:
        del feature_sets[:-1]
    for features in feature_sets:
        rivals = [test for test in quick if test.candidate.features == features]
        scale = min(rivals or tested, key=lambda test: test.error).candidate.scale
        task = replace(_task(learners, data, scale, [features]), is_thorough=is_thorough)
        for learner in learners.chosen(costly=True):
            attempt(learner, task, scale, features)
    return tested


def _test(candidate: Candidate, data: TrainingSet) -> ScoredCandidate:
    """The trend and the error on each row, from the fit that did not see that row."""
    trends = [candidate.trend(fold, data.inputs[data.fold == fold]) for fold in range(data.folds)]
    trend = np.concatenate(trends)[np.argsort(np.argsort(data.fold, kind="stable"))]
    residuals = data.target - candidate.combine(data.fold, trend, list(data.cheaper))
    if candidate.trends:
        limits = data.limits(float(np.nanmean(residuals**2)))
        candidate = replace(candidate, limits=limits)
        residuals = np.clip(residuals, data.target - limits[1], data.target - limits[0])
    return ScoredCandidate(candidate, trend, float(np.nanmean(residuals**2)))


def _feature_sets(data: TrainingSet) -> list[Features]:
    """The sets of cheaper models to try: none, each alone, and each with all cheaper still."""
    count = len(data.cheaper)
    subsets: list[Features] = [(index,) for index in range(count)]
    subsets += [tuple(range(first, count)) for first in range(count - 1)]
    return [()] + [
        features
        for features in subsets
        if data.training(features).sum(axis=1).min() >= ROWS_PER_SLOPE * len(features)
    ]


def _task(
    learners: LearningSetup,
    data: TrainingSet,
    scale: Scale,
    subsets: list[Features],
    most: int | None = None,
) -> Task:
    """The folds of each set of cheaper models, one set after another, on the first `most` rows."""
    models = range(len(data.cheaper))
    uses = [[True, *(model in features for model in models)] for features in subsets]
    return Task(
        inputs=data.inputs[:most],
        coordinates=learners.logarithmic if scale.of_inputs else learners.plain,
        target=scale.target[:most],
        columns=scale.columns[:, :most],
        training=np.concatenate([data.training(features)[:, :most] for features in subsets]),
        uses=np.repeat(uses, data.folds, axis=0),
        samples=[scale.feature(model, sample) for model, sample in enumerate(data.samples)],
    )


def _test_folds(
    name: str, fit: Fit, task: Task, data: TrainingSet, scale: Scale
) -> list[ScoredCandidate]:
    """A tested candidate for each of the task's sets of cheaper models."""
    kind = JointCandidate if fit.is_joint and task.uses[0, 1:].any() else Candidate
    prepare = np.transpose if fit.is_physical else task.coordinates
    tested = []
    for start in range(0, len(task.uses), data.folds):
        folds, features = slice(start, start + data.folds), np.flatnonzero(task.uses[start, 1:])
        slopes, trends = fit.slopes[folds], fit.trends[folds]
        candidate = kind(name, tuple(features.tolist()), scale, slopes, prepare, trends)
        tested.append(_test(candidate, data))
    return tested
