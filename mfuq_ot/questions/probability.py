"""The probability that each output passes a threshold, and that of an `Event`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from .. import _checks
from .._arrays import Array, divide, frozen
from .._inner_product import InnerProduct
from ..core.answer import Answer, cost_in_fine_runs
from ..core.event import (
    OPERATORS,
    Event,
    Response,
    WithStart,
    holds,
    label_of,
    on_responses,
    responses_of,
    thresholds,
)
from ..core.notes import Kind, Note
from ..errors import InputError
from ..groups.statistics.probability import Probability
from ..ladder.fit import Ladder
from ..ladder.question import Findings, GoalErrors, Question
from ..ladder.rows import MOST_TRAINING_ROWS
from ..ladder.sum import Sum
from ..ladder.telescope import Telescope
from ..ladder.terms import Term, fit_soft_step
from ..ladder.trust import reason_for_doubt
from ..models.resolved import ResolvedEnsemble
from .distribution.outputs import OutputDistribution
from .moments import MeanQuestion


class ProbabilityQuestion(Question):
    """For a noisy model, the event is that of a single run.

    `starting_inputs` are points near the event, at which guided runs look first.
    """

    name = "probability"
    keywords: ClassVar[Mapping[str, Any]] = {"threshold": None, "operator": ">"}
    needs_rows = describes_outputs = False

    def __init__(
        self, product: InnerProduct | None, threshold: Any, operator: str, starting_inputs: Any = ()
    ) -> None:
        super().__init__(product)
        self.operator = _checks.choice("operator", operator, OPERATORS)
        self.threshold, self.starting_inputs = thresholds(threshold).ravel(), starting_inputs
        if not (self.threshold.size and np.isfinite(self.threshold).all()):
            raise InputError(f"threshold is {threshold!r}. Pass a finite number for each output.")

    @classmethod
    def read(cls, ensemble: ResolvedEnsemble, options: Mapping[str, Any]) -> Question:
        asked, operator = options["threshold"], options["operator"]
        threshold, starting_inputs = asked if isinstance(asked, WithStart) else (asked, ())
        if not isinstance(threshold, Event):
            return cls(ensemble.inner_product, threshold, operator, starting_inputs)
        if operator != cls.keywords["operator"]:
            raise InputError(f"operator is {operator!r}, and an Event has its own. Leave it out.")
        if options.get("fine_runs") is not None and options.get("budget") is None:
            raise InputError(
                "With fine_runs no run can be guided, so nothing would bring an Event nearer to a "
                "tolerance. Give a budget, or pass the runs as pilot=."
            )
        return EventQuestion(ensemble, threshold, starting_inputs)

    def check_outputs(self, size: int) -> None:
        if len(self.threshold) not in (1, size):
            raise InputError(
                f"threshold has {len(self.threshold)} values for {size} outputs. Give one, or one "
                "for each."
            )

    def stored_label(self) -> Any:
        return self.by_groups().describe()

    def by_groups(self) -> Probability:
        return Probability(self.product, self.threshold, self.operator)

    def indicators(self, outputs: Array) -> Array:
        """``(n, events)``, from ``(n, p)`` outputs."""
        return OPERATORS[self.operator](outputs, self.threshold)

    def term(self, on_fine_rows: Sequence[Array], fold: Array) -> Term:
        first_rows = [values[:MOST_TRAINING_ROWS] for values in on_fine_rows]
        return fit_soft_step(self.threshold, self.operator, first_rows, fold[:MOST_TRAINING_ROWS])

    def total(self, telescope: Telescope, mean: Sum, variance: Sum | None) -> tuple[Term, Sum]:
        """The estimate is read from the distribution function. The term only serves the plan."""
        term = self.term(telescope.on_fine_rows, telescope.fine_rows.fold)
        thresholds = np.broadcast_to(self.threshold, (1, len(mean.figure.value)))
        figure = OutputDistribution(telescope).probabilities(thresholds, self.operator).part(0)
        of_free_rows = telescope.free.average(term, telescope.longest).variance
        return term, Sum(figure, np.minimum(of_free_rows, figure.variance))

    def estimate(self, ladder: Ladder, free_rows: int = 1) -> Findings:
        findings = super().estimate(ladder, free_rows)
        chance = findings.total.figure.value
        return replace(findings, single_run_variance=chance * (1 - chance))

    def doubt(self, ladder: Ladder) -> Note | None:
        fine = ladder.fine
        term = self.term([fine.outputs], fine.fold)
        return reason_for_doubt(ladder, term.of_runs(fine.rows, fine.replicas))


class EventQuestion(MeanQuestion):
    """Guided runs serve it as a rule, so its ordinary rows are shared out as for the means.

    The `detail` of its findings is the probability that those rows give.
    """

    name = "probability"
    title = "An Event"
    needs_rows, describes_outputs = True, False

    def __init__(self, ensemble: ResolvedEnsemble, event: Event, starting_inputs: Any = ()) -> None:
        super().__init__(ensemble.inner_product)
        self.event, self.starting_inputs = event, starting_inputs
        self._output_names = ensemble.output_names

    def tolerance_count(self, outputs: int) -> int:
        return 1

    def check_outputs(self, size: int) -> None:
        self.on_responses(size)

    def stored_label(self) -> Any:
        return {"name": self.name, "event": str(self.event)}

    def by_groups(self) -> None:
        return None

    def on_responses(self, size: int) -> tuple[list[Response], Event]:
        return on_responses(self.event, self._output_names(size), size)

    def indicators(self, outputs: Array) -> Array:
        responses, event = self.on_responses(outputs.shape[1])
        return holds([event], responses_of(responses, outputs))

    def estimate(self, ladder: Ladder, free_rows: int = 1) -> Findings:
        findings = super().estimate(ladder, free_rows)
        responses, event = self.on_responses(ladder.runs.outputs)
        return replace(
            findings,
            detail=OutputDistribution(findings.telescope).event_probability(responses, event),
        )

    def goal_errors(self, findings: Findings) -> GoalErrors:
        variance, chance = findings.detail.variance[:, None], findings.detail.value[:, None]
        return GoalErrors(variance, chance, chance * (1 - chance), outputs=np.zeros(1, dtype=int))

    def answer(self, answer: Answer, findings: Findings, ensemble: ResolvedEnsemble) -> Answer:
        """The ordinary rows' answer, with the plan and correlations of the weakest output."""
        telescope, size = findings.telescope, findings.ladder.runs.outputs
        figure, notes = findings.detail, list(answer.notes)
        is_seen = bool(np.ptp(self.indicators(telescope.runs).astype(int)))
        if not is_seen:
            text = (
                f"All {len(telescope.outputs):,} fine rows lie on one side of the event, and no "
                "run could be guided to it. That takes more fine runs, and at least two rounds."
            )
            notes.insert(0, Note(Kind.DOUBT, text))
        weakest = [np.abs(np.nan_to_num(answer.correlations)).mean(axis=1).argmin()]
        names = () if self.product is not None else self._output_names(size)
        fields = {
            "figure": figure,
            "event": label_of(self.event, names),
            "covariance": frozen(answer.fields["covariance"][weakest]),
            "known_means": (),
        }
        plan = replace(answer.plan, weights=answer.plan.weights[weakest], variance=figure.variance)
        return replace(
            answer,
            fields=fields,
            plan=plan,
            speedup=speedup_of_probability(answer, figure.value, figure.variance),
            trusted=answer.trusted and is_seen,
            correlations=answer.correlations[weakest],
            noise=None,
            notes=notes,
            gains=(),
        )


def speedup_of_probability(answer: Answer, value: Array, variance: Array) -> float:
    """The least over the events that are neither certain nor impossible."""
    rows = cost_in_fine_runs(answer.evaluations, answer.costs)
    gains = divide(value * (1 - value), variance * rows, np.inf)
    return float(gains[gains > 0].min()) if np.any(gains > 0) else 1.0
