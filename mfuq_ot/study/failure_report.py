"""What a result says of the runs that failed or were repeated."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array, frozen
from ..execution.runner import ModelRunner
from ..storage.stored_runs import failed_inputs

SHOWN_INPUTS, SHOWN_COORDINATES = 3, 8


def with_failures(result: Any, runner: ModelRunner) -> tuple[Any, list[str]]:
    """The result with its account of failures, and the notes in that which deserve a warning."""
    counts, dimension = runner.counts, runner.ensemble.dimension
    inputs, warnings, remarks = np.zeros((0, dimension)), [], []
    if counts.failed[0]:
        inputs = failed_inputs(runner.store.store, 0, dimension)
        warnings.append(_of_dropped(int(counts.failed[0]), int(counts.tried[0]), inputs))
    for member, failed, repeats in zip(runner.members, counts.failed, counts.repeats):
        if failed and member.index:
            remarks.append(
                f"{failed:,} of {counts.tried[member.index]:,} runs of {member.label} failed. "
                "Predictions stand in for them, which adds no bias."
            )
        if repeats:
            charge = "Their time is" if runner.ensemble.costs is None else "They are not"
            remarks.append(
                f"Beside its runs above, {member.label} was started on {repeats:,} more, in "
                f"retries and in calls that failed. {charge} charged."
            )
    notes = (*warnings, *result.notes, *remarks)
    fields = {"repeats": frozen(counts.repeats), "failed_inputs": frozen(inputs)}
    return replace(result, notes=notes, **fields), warnings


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
