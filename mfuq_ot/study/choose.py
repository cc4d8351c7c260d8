"""Which estimator a study runs, and on which points: by its keywords and its store."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..errors import InputError, StoreError
from ..execution.runner import ModelRunner
from ..groups.estimator import GroupEstimator
from ..ladder.estimator import LadderEstimator
from ..rare.estimator import GUIDED_STATISTICS, GuidedEstimator
from ..sampling.sequence import why_no_sobol_points
from ..sampling.stages import Stage
from .approaches import Approach

Estimator = GroupEstimator | LadderEstimator


def choose_estimator(
    runner: ModelRunner, approach: Approach, entropy: int, stages: Sequence[Stage]
) -> tuple[Estimator, list[str]]:
    """The estimator that goes on from these stored stages, and what its result should say of it."""
    statistic, settings = approach.statistic, approach.settings
    nested = [stage for stage in stages if stage.design.is_nested]
    is_handed_over = any(stage.is_copy for stage in stages)
    if settings.uses_ladder and (
        not stages or (nested and not is_handed_over) or statistic.needs_rows
    ):
        sampling, notes = _sampling(runner, settings.sampling, "sobol", nested)
        kind = GuidedEstimator if statistic.name in GUIDED_STATISTICS else LadderEstimator
        return kind(runner, approach, entropy, sampling), notes

    drawn = [stage.design.sampling for stage in stages if not stage.design.is_guided]
    usual = drawn[-1] if settings.uses_ladder else "random"
    sampling, notes = _sampling(runner, settings.sampling, usual, ())
    if (
        any(stage.design.points > 1 and not stage.requests for stage in stages)
        and statistic.points > 1
    ):
        notes.append(
            "Pick-freeze rows promised a smaller error than an emulator, so the study turned to "
            "them, by mlblue."
        )
    elif settings.uses_ladder and is_handed_over:
        notes.append(
            "The study needed more rows than are held in memory, so it went on by mlblue, which "
            "streams them into moments. No emulator is used."
        )
    elif settings.uses_ladder and not runner.store.store.get("format 1"):
        notes.append(
            "The store was started by a method that runs groups of models, so the study goes on by "
            "mlblue. In a new store, the default would use Sobol' points and an emulator."
        )
    statistic.design = replace(statistic.design, sampling=sampling)
    return GroupEstimator(runner, statistic, settings, entropy), notes


def _sampling(
    runner: ModelRunner, asked: str | None, usual: str, nested: Sequence[Stage]
) -> tuple[str, list[str]]:
    stored = nested[0].design.sampling if nested else None
    if None not in (asked, stored) and asked != stored:
        raise StoreError(
            f"The store {runner.store.store.path} was started with sampling={stored!r}, and its "
            f"sequence cannot go on with {asked!r}. To keep its runs, leave sampling out. For a "
            "new study, choose another path."
        )
    if (asked or usual) == "random" or stored == "sobol":
        return stored or "random", []
    obstacle = why_no_sobol_points(runner.ensemble.sampler)
    if obstacle is None:
        return stored or "sobol", []
    if asked is not None:
        raise InputError(
            f'sampling is "sobol", but the distribution cannot take Sobol\' points: {obstacle}. '
            "Leave sampling out, to draw independently."
        )
    return "random", [
        f"The inputs are independent draws. The distribution cannot take Sobol' points: {obstacle}."
    ]
