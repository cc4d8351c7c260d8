"""What a result says of the runs that failed or were repeated."""

from __future__ import annotations

from collections.abc import Iterator

from .._arrays import Array
from ..core.notes import Kind, Note
from ..execution.runner import ModelRunner

SHOWN_INPUTS, SHOWN_COORDINATES = 3, 8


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
    shown = [
        ", ".join(f"{x:.4g}" for x in point[:SHOWN_COORDINATES]) for point in inputs[:SHOWN_INPUTS]
    ]
    shown = [f"[{text}{', ...' * (inputs.shape[1] > SHOWN_COORDINATES)}]" for text in shown]
    more = " and the rest of failed_inputs" * (len(inputs) > SHOWN_INPUTS)
    where = f", at {', '.join(shown)}{more}" if shown else ""
    return (
        f"{failed:,} of {runs:,} fine runs ({100 * failed / runs:.3g}%) failed and were dropped"
        f"{where}. If failures depend on the input, the estimate is biased, and the error bar does "
        "not show it."
    )
