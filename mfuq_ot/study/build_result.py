"""From an estimator's answer to the result of a study."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._arrays import Array, frozen
from ..core.answer import Answer
from ..core.estimator import reported_names
from ..core.exact_moments import notes_on_refused_moments
from ..core.figure import Figure
from ..core.notes import Kind, Note, in_order_of_weight
from ..core.reading import drawn_fine_runs
from ..execution.runner import ModelRunner
from ..ladder.averages import FEWEST_AVERAGED_ROWS, of_residuals
from ..ladder.question import Question
from ..questions.probability import EventQuestion, ProbabilityQuestion
from ..rare.region import completed_region
from ..results.estimate import Estimate, estimate_fields, on_mesh
from ..results.sobol import doubts_of_variance
from ..storage.ensemble_store import failed_inputs
from .given_runs import of_unrelated_outputs

# Limit: no more values of the fine runs are read, lest that slow a study of a quick model.
MOST_VALUES = 2**20
# Policy: a measured model counts as dearer than the fine one only at this many times its time, and
# at this many seconds. Measured times are rough, and those of very quick runs are mostly overhead.
CLEARLY_DEARER, SHORTEST_COMPARED_RUN = 2.0, 1e-3
# Limit: the failed inputs that a note shows, and the coordinates of each.
SHOWN_INPUTS, SHOWN_COORDINATES = 3, 8


def build_result(
    answer: Answer, question: Question, runner: ModelRunner, stop_reason: str, notes: Sequence[Note]
) -> tuple[Any, list[str]]:
    """The result, with the study's own `notes`; and the warnings that it calls for."""
    ensemble, counts, fields = runner.ensemble, runner.counts, dict(answer.fields)
    names, failed = reported_names(runner), np.zeros((0, ensemble.dimension))
    if counts.failed[0]:
        failed = failed_inputs(runner.store.store, 0, ensemble.dimension)
    if isinstance(question, ProbabilityQuestion | EventQuestion):
        fields["region"] = completed_region(fields.get("region"), question, runner)
    for name, figure in _moments(answer, runner).items():
        estimate = Estimate(**estimate_fields(name, figure), labels=(names,) if names else ())
        fields[name] = on_mesh(estimate, ensemble.mesh)
    doubts = of_unrelated_outputs(runner)
    if "indices" in fields:
        doubts = [*doubts, *doubts_of_variance(fields["variance"], names)]
    refused_moments = notes_on_refused_moments(ensemble, question.name)
    notes = [*doubts, *answer.notes, *_of_order(runner), *notes, *refused_moments]
    notes = in_order_of_weight([*notes, *of_failures(runner, failed)])
    flat, is_moved = (runner.size or 1,), runner.members[0].transfer is not None
    result = answer.make(
        ensemble,
        **fields,
        statistic=question.name,
        cost=answer.cost,
        evaluations=frozen(answer.evaluations),
        speedup=answer.speedup,
        plan=answer.plan,
        stop_reason=stop_reason,
        trusted=answer.trusted and not doubts,
        costs=frozen(answer.costs),
        costs_measured=ensemble.costs is None,
        reused=frozen(answer.reused),
        correlations=frozen(answer.correlations),
        failures=frozen(counts.failed),
        dropped_rows=answer.dropped_rows,
        noise=answer.noise,
        model_names=ensemble.names,
        model_notes=answer.model_notes,
        output_names=names,
        output_shape=flat if is_moved else counts.shapes.get(0, flat),
        notes=tuple(note.text for note in notes),
        gains=answer.gains,
        repeats=frozen(counts.repeats),
        failed_inputs=frozen(failed),
    )
    return result, [note.text for note in notes if note.is_warning]


def _moments(answer: Answer, runner: ModelRunner) -> dict[str, Figure]:
    """The mean and the variance. One that the answer lacks comes from the fine runs alone.

    The variance of a noisy model is that of its noise-free response, which single runs do not show.
    """
    given = {"mean": answer.mean, "variance": answer.variance}
    moments = {name: figure for name, figure in given.items() if figure is not None}
    runs = drawn_fine_runs(runner, MOST_VALUES) if len(moments) < len(given) else None
    if runs is None or len(runs) < FEWEST_AVERAGED_ROWS:
        return moments
    outputs = runs.means(0)
    terms = {"mean": outputs}
    if not runner.members[0].stochastic:
        deviations = outputs - outputs[0] - (outputs - outputs[0]).mean(axis=0)
        terms["variance"] = deviations**2 * len(runs) / (len(runs) - 1)
    return {name: of_residuals(values, is_even=False) for name, values in terms.items()} | moments


def _of_order(runner: ModelRunner) -> list[Note]:
    costs, dearer = runner.costs, runner.costs[0]
    if runner.ensemble.costs is None:
        dearer = np.maximum(CLEARLY_DEARER * costs[0], SHORTEST_COMPARED_RUN)
    if len(costs) == 1 or not np.all(costs[1:] > dearer):
        return []
    text = (
        f"This result is that of {runner.members[0].label}, the cheapest of the models. Check "
        "their order: the fine model goes first."
    )
    return [Note(Kind.MODEL_ORDER, text, is_warning=True)]


def of_failures(runner: ModelRunner, failed_inputs: Array) -> Iterator[Note]:
    """`failed_inputs` are those of the fine model."""
    counts = runner.counts
    if counts.failed[0]:
        text = _of_dropped(int(counts.failed[0]), int(counts.tried[0]), failed_inputs)
        yield Note(Kind.FAILURES, text, is_warning=True)
    for member, failed, repeats in zip(runner.members, counts.failed, counts.repeats):
        if failed and member.index:
            yield Note(
                Kind.FAILURES,
                f"{failed:,} of {counts.tried[member.index]:,} runs of {member.label} failed. "
                "Predictions stand in for them, which adds no bias.",
            )
        if repeats:
            charge = "Their time is" if runner.ensemble.costs is None else "They are not"
            yield Note(
                Kind.FAILURES,
                f"Beside its runs above, {member.label} was started on {repeats:,} more, in "
                f"retries and in calls that failed. {charge} charged.",
            )


def _of_dropped(failed: int, runs: int, inputs: Array) -> str:
    cut = ", ..." if inputs.shape[1] > SHOWN_COORDINATES else ""
    points = inputs[:SHOWN_INPUTS, :SHOWN_COORDINATES]
    shown = ["[" + ", ".join(f"{x:.4g}" for x in point) + f"{cut}]" for point in points]
    more = " and the rest of failed_inputs" if len(inputs) > SHOWN_INPUTS else ""
    where = f", at {', '.join(shown)}{more}" if shown else ""
    return (
        f"{failed:,} of {runs:,} fine runs ({100 * failed / runs:.3g}%) failed and were dropped"
        f"{where}. If failures depend on the input, the estimate is biased, and the error bar does "
        "not show it."
    )
