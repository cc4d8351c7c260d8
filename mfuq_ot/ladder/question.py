"""What the default estimator needs to know of a statistic."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .._arrays import Array, Group
from ..core.answer import Answer
from ..core.exact_moments import Exact
from ..core.notes import Note
from ..core.statistic import Statistic
from ..models.resolved import ResolvedEnsemble
from .effort import more_free_rows
from .fit import Ladder
from .make_telescope import make_telescope
from .sum import Sum, mean_of, telescoping_sum, variance_of
from .telescope import Telescope
from .terms import Term
from .trust import reason_for_doubt

if TYPE_CHECKING:
    from .inference import LadderInference
    from .planning.situation import LadderSituation


@dataclass(frozen=True)
class GoalErrors:
    """A goal is one planned term of one output, or of a field in its norm.

    The arrays are ``(goals, figures)``. A goal has one figure, or all the Sobol' indices.
    """

    variance: Array
    magnitude: Array  # what a relative tolerance refers to
    single_run_variance: Array  # the variance of plain Monte Carlo with one fine row
    outputs: Array  # (goals,): the position of each goal's output
    free_variance: Array | float = 0.0  # the free rows' part of `variance`; zero if not known
    is_stuck: Array | bool = False  # whether no number of runs is sure to lower the variance


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """What a question has estimated from a fitted ladder."""

    ladder: Ladder
    telescope: Telescope
    term: Term  # the question's term, which the result's plan and gains describe
    total: Sum  # the estimated mean of the term
    mean: Sum  # of the outputs
    variance: Sum | None  # of the outputs; None for a noisy model that never ran twice at one input
    single_run_variance: Array  # (p,): the variance of the term on one fine row
    known_means: Group = ()  # the cheap models whose known moments were used
    detail: Any = None  # whatever more the question estimates, such as a distribution

    @property
    def goal_variance(self) -> Array:
        """The total's variance for each output, or a field's squared error in its norm."""
        product, figure = self.ladder.runs.product, self.total.figure
        return figure.variance if product is None else np.array([figure.squared_error(product)])


class Question(Statistic, ABC):
    """A statistic that is the mean of a term needs only a `name` and `term`.

    Attributes
    ----------
    keywords : dict
        The question's own keywords, with their defaults.
    needs_rows : bool
        Whether ordinary rows must be held for it, and cannot be streamed by the groups instead.
    describes_outputs : bool
        Whether a constant output would get an error bar of no width, which a probability does not.
    needs_emulator : bool
        Whether ordinary rows are of no use to it unless the model is learned.
    is_linear : bool
        Whether it is planned for the outputs' means, from which known means can be taken off.
    uses_known_moments : bool
        Whether a cheap model's known moments can serve it.
    wanted_fine_rows, useful_cheap_rows : int
        The fine rows that its plan should reach, and the most rows that a cheap model should get.
    """

    keywords: ClassVar[Mapping[str, Any]] = {}
    needs_rows = describes_outputs = True
    needs_emulator = is_linear = uses_known_moments = False
    wanted_fine_rows, useful_cheap_rows = 0, 2**62

    @classmethod
    def read(cls, ensemble: ResolvedEnsemble, options: Mapping[str, Any]) -> Question:
        """The question that a study's `options` ask. They hold each of its `keywords`."""
        return cls(ensemble.inner_product)

    @property
    def title(self) -> str:
        """The words that begin a sentence about it."""
        return f"A {self.name}"

    def stored_label(self) -> Any:
        """JSON that tells it from other questions. Stores hold it, so it must not change."""
        return {"name": self.name}

    def by_groups(self) -> Statistic | None:
        """The same statistic for the papers' methods, if they have it."""
        return None

    @abstractmethod
    def term(self, on_fine_rows: Sequence[Array], fold: Array) -> Term:
        """The term, which may be fitted to the fine outputs and each rung's predictions of them."""

    def planning_terms(self, on_fine_rows: Sequence[Array], fold: Array) -> list[Term]:
        """The term of each goal."""
        return [self.term(on_fine_rows, fold)]

    def total(self, telescope: Telescope, mean: Sum, variance: Sum | None) -> tuple[Term, Sum]:
        """The term and its estimated mean, given the outputs' `mean` and `variance`."""
        term = self.term(telescope.on_fine_rows, telescope.fine_rows.fold)
        return term, telescoping_sum(telescope, term)

    def estimate(self, ladder: Ladder, free_rows: int = 1) -> Findings:
        """The findings of a fitted ladder, on at least so many `free_rows`."""
        telescope, fine = make_telescope(ladder, free_rows), ladder.fine
        mean = mean_of(telescope)
        variance = variance_of(telescope, mean.figure, is_noisy=ladder.runs.is_noisy)
        term, total = self.total(telescope, mean, variance)
        single_runs = term.of_runs(fine.rows, fine.replicas[:, : self.fewest_replicas])
        return Findings(
            ladder=ladder,
            telescope=telescope,
            term=term,
            total=total,
            mean=mean,
            variance=variance,
            single_run_variance=np.nanvar(single_runs, axis=0, ddof=1),
        )

    def goal_errors(self, findings: Findings) -> GoalErrors:
        of_goals, total = findings.ladder.runs.of_goals, findings.total
        return GoalErrors(
            variance=findings.goal_variance[:, None],
            magnitude=self.magnitude(total.figure.value)[:, None],
            single_run_variance=of_goals(findings.single_run_variance)[:, None],
            outputs=np.arange(len(findings.goal_variance)),
            free_variance=of_goals(total.free_variance)[:, None],
        )

    def more_free_rows(self, findings: Findings) -> list[int]:
        """The `free_rows` to try in turn, for as long as it `lacks_free_rows`."""
        ladder = findings.ladder
        return more_free_rows(ladder.runs, ladder.learning.effort, len(findings.telescope.free))

    def lacks_free_rows(self, findings: Findings) -> bool:
        """Whether the free rows make much of some error."""
        return bool(np.any(2 * findings.total.free_variance > findings.total.figure.variance))

    def doubt(self, ladder: Ladder) -> Note | None:
        """Why its error bar is not trusted, if it is not."""
        return reason_for_doubt(ladder)

    def known_means(self, exact: Exact) -> Array:
        """If it `uses_known_moments`: the means ``(models, p)`` that can serve, and else NaN."""
        return exact.mean

    def with_known_moments(self, plain: Findings, inference: LadderInference) -> Findings | None:
        """If it `uses_known_moments`: the findings with the `inference.controlled` runs."""
        return None

    def ordinary_allowance(
        self, now: LadderSituation, inference: LadderInference, excess: Array | None
    ) -> float:
        """What the next ordinary rows may cost; 0 if pick-freeze rows would do better."""
        return np.inf

    def answer(self, answer: Answer, findings: Findings, ensemble: ResolvedEnsemble) -> Answer:
        """The final answer, from the `answer` that gives the term's mean as a `Result`."""
        return answer
