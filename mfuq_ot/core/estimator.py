"""What the loop of a study knows of an estimator."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

from ..execution.runner import ModelRunner
from ..execution.stage import StageState
from ..sampling.stages import Stage
from .answer import Answer
from .rounds import schedule
from .runs import Ledger
from .settings import Settings
from .situation import Situation

StopReason = str  # as in `Result.stop_reason`


class Amendment(NamedTuple):
    """A change to the store other than a new stage to run.

    After it, the study reads the store afresh, and may go on with another estimator.
    """

    write: Callable[[], None]


Step = Stage | Amendment | StopReason


class Estimator(Protocol):
    """It plans stages, takes in their runs from the store, and answers from those."""

    ledger: Ledger

    @property
    def has_estimate(self) -> bool:
        """Whether there are enough runs for an answer."""

    @property
    def budget_left(self) -> float:
        """What is left for runs after those of the finished stages."""

    def plan(self, max_cost: float | None, *, confirm: bool) -> Step:
        """The next step. The arguments are those of `Study.step`."""

    def begin(self, stage: Stage) -> StageState:
        """The state of a stored stage. It asks for no runs if they are of no use here."""

    def absorb(self, stage: Stage, state: StageState) -> None:
        """Take in a stage whose `state` is complete."""

    def answer(self, stop_reason: StopReason) -> Answer: ...


def situation_of(runner: ModelRunner, settings: Settings, ledger: Ledger) -> Situation:
    return Situation(
        target=settings.target,
        rules=settings.rules,
        schedule=schedule(runner, settings),
        labels=tuple(member.label for member in runner.members),
        dimension=runner.ensemble.dimension,
        outputs=runner.size,
        costs=runner.costs,
        costs_measured=runner.ensemble.costs is None,
        evaluations=ledger.evaluations.copy(),
        reused=ledger.reused.copy(),
        set_aside=ledger.set_aside.copy(),
    )


def given_costs(runner: ModelRunner) -> tuple[tuple[int, float], ...]:
    costs = runner.ensemble.costs
    return () if costs is None else tuple(enumerate(costs.tolist()))


def reported_names(runner: ModelRunner) -> tuple[str, ...]:
    """The names of the outputs in a result. A field has none."""
    ensemble = runner.ensemble
    return () if ensemble.inner_product is not None else ensemble.output_names(runner.size or 1)
