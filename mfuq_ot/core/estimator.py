"""What the loop of a study knows of an estimator."""

from __future__ import annotations

from ..execution.runner import ModelRunner
from ..groups.statistics.base import Statistic
from .rounds import schedule
from .runs import Ledger
from .settings import Settings
from .situation import Situation


def situation_of(
    runner: ModelRunner, settings: Settings, statistic: Statistic, ledger: Ledger
) -> Situation:
    return Situation(
        target=settings.target,
        rules=settings.rules,
        schedule=schedule(runner, settings, statistic),
        labels=tuple(member.label for member in runner.members),
        dimension=runner.ensemble.dimension,
        outputs=runner.size,
        costs=runner.costs,
        costs_measured=runner.ensemble.costs is None,
        evaluations=ledger.evaluations.copy(),
        reused=ledger.reused.copy(),
        set_aside=ledger.set_aside.copy(),
    )
