"""The mean point of an event and the inputs' importance, for the result of a probability."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array, frozen
from ..core.event import EventProbability, holds, responses_of
from ..core.reading import drawn_fine_runs
from ..execution.runner import ModelRunner
from ..groups.statistics.base import Statistic
from ..groups.statistics.probability import OPERATORS, Probability
from ..rare.region import features_of, of_ordinary_rows, region
from ..rare.score_space import ScoreSpace
from ..rare.weighted import Totals
from ..results.estimate import Estimate, estimate_fields
from ..results.result import Result

MOST_VALUES = 2**19  # of the ordinary runs; more would slow a study of a quick model
MOST_REGION_VALUES = 2**14  # events times inputs


def with_totals(result: Result, totals: Totals, hits: Array, runner: ModelRunner) -> Result:
    """The result with the regions that these totals give, for the events that have none yet."""
    point, importance = region(totals, hits)
    fields = estimate_fields("mean", point)
    if result.mean_point is not None and result.importance is not None:
        is_known = np.isfinite(result.mean_point.value)
        importance = np.where(is_known, result.importance, importance)
        for name in ("value", "standard_error", "degrees_of_freedom"):
            fields[name] = frozen(
                np.where(is_known, getattr(result.mean_point, name), fields[name])
            )
    labels = (result.event,) if result.event else result.output_names, runner.ensemble.input_names
    return replace(
        result, mean_point=Estimate(**fields, labels=labels), importance=frozen(importance)
    )


def with_region(result: Any, statistic: Statistic, runner: ModelRunner) -> Any:
    """An event that guided runs gave no region gets that of its ordinary fine runs."""
    if not isinstance(statistic, Probability | EventProbability):
        return result
    if result.mean_point is not None and np.isfinite(result.mean_point.value).all():
        return result
    is_large = result.value.size * runner.ensemble.dimension > MOST_REGION_VALUES
    runs = (
        None if is_large or result.norm_error is not None else drawn_fine_runs(runner, MOST_VALUES)
    )
    if runs is None:
        return result
    outputs = runs.means(0)
    if isinstance(statistic, Probability):
        inside = OPERATORS[statistic.operator](outputs, statistic.threshold)
    else:
        responses, event = statistic.on_responses(outputs.shape[1])
        inside = holds([event], responses_of(responses, outputs))
    sampler = runner.ensemble.sampler
    features = features_of(ScoreSpace(sampler, is_mapped=sampler.has_inverse), runs.inputs)
    totals = of_ordinary_rows(inside.astype(float), features)
    return with_totals(result, totals, inside.sum(axis=0), runner)
