"""The mean and the variance for a result whose method did not estimate them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..core.reading import drawn_fine_runs
from ..execution.runner import ModelRunner
from ..ladder.averages import FEWEST_AVERAGED_ROWS, of_residuals
from ..results.estimate import Estimate, estimate_fields, on_mesh

MOST_VALUES = 2**20  # of the fine runs; reading more would slow a study of a quick model


def with_moments(result: Any, runner: ModelRunner) -> Any:
    """The result with its mean and variance under the outputs' names.

    One that it lacks comes from the fine runs alone. The variance of a noisy model is that of its
    noise-free response, which single runs do not show.
    """
    moments = {"mean": result.mean, "variance": result.variance}
    fine, runs = runner.members[0], None
    if None in moments.values():
        runs = drawn_fine_runs(runner, MOST_VALUES)
    if runs is not None:
        outputs = runs.means(0)
        deviations = outputs - outputs[0] - (outputs - outputs[0]).mean(axis=0)
        terms = {
            "mean": outputs,
            "variance": deviations**2 * len(outputs) / max(len(outputs) - 1, 1),
        }
        for name in ("mean",) if fine.stochastic else terms:
            if moments[name] is None and len(outputs) >= FEWEST_AVERAGED_ROWS:
                found = estimate_fields(name, of_residuals(terms[name], is_even=False))
                moments[name] = on_mesh(Estimate(**found), runner.ensemble.mesh)
    labels = (result.output_names,) if result.output_names else ()
    return replace(
        result, **{name: one and replace(one, labels=labels) for name, one in moments.items()}
    )
