"""Counting a study's trips through a queue against ``rounds=``."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..errors import InputError
from ..execution.runner import ModelRunner
from ..models.resolved import ResolvedEnsemble
from ..sampling.stages import Stage
from .notes import Kind, Note
from .settings import GivenRuns, Settings, Target
from .situation import Schedule

_Step = TypeVar("_Step")
TOLERANCE_NOT_MET = Note(
    Kind.TOLERANCE,
    "The rounds are used up before the tolerance is met, or confirmed. Allow one more; with a "
    "store, the runs so far are kept.",
    is_warning=True,
)


def check_rounds(
    rounds: int,
    ensemble: ResolvedEnsemble,
    target: Target,
    given: GivenRuns | None,
    *,
    covariance_is_known: bool,
) -> None:
    """Refuse rounds that are all taken by what must come before the plan."""
    before = []
    if ensemble.costs is None and len(given.seconds if given else ()) < len(ensemble.members):
        before.append("measure the costs")
    if given is not None and _hands_out_runs(ensemble, range(len(ensemble.members)), given.outputs):
        before.append("run the other models at the given inputs")
    if target.tolerances and target.budget is None and given is None and not covariance_is_known:
        before.append("find out what the tolerance takes")
    if rounds <= len(before):
        raise InputError(
            f"rounds is {rounds}, but a round is needed to {', and one to '.join(before)}, before "
            f"the study can be planned. Allow {len(before) + 1}, or give costs and a budget."
        )


def _hands_out_runs(
    ensemble: ResolvedEnsemble, models: Iterable[int], given: Collection[int]
) -> bool:
    return any(ensemble.members[model].external and model not in given for model in models)


def counted(planned: _Step | str, runner: ModelRunner, settings: Settings) -> _Step | str:
    """The next step, marked if it is a round; or the reason to stop if none is left."""
    if settings.rules.rounds is None or isinstance(planned, str):
        return planned
    if not schedule(runner, settings).rounds_left:
        return "rounds" if settings.target.tolerances else "budget"
    if isinstance(planned, Stage):
        models = [model for request in planned.requests for model in request.group]
        # Entering given runs takes no round, unless it hands runs out.
        if not planned.given or _hands_out_runs(runner.ensemble, models, planned.given):
            return replace(planned, round_of=settings.round_label)
    return planned


def schedule(runner: ModelRunner, settings: Settings) -> Schedule:
    if settings.rules.rounds is None:
        return Schedule(np.inf, runner.workers)
    taken = sum(stage.round_of == settings.round_label for stage in runner.store.stages())
    return Schedule(max(settings.rules.rounds - taken, 0), runner.workers)
