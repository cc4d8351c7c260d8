"""Which estimator a study runs, and on which points: by its keywords, and then by its store."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..core.estimator import Estimator
from ..core.notes import Kind, Note
from ..core.settings import Approach, Settings
from ..core.statistic import Statistic
from ..errors import InputError, StoreError
from ..execution.runner import ModelRunner
from ..groups.estimator import GroupEstimator
from ..groups.statistics.base import GroupStatistic
from ..ladder.estimator import LadderEstimator
from ..ladder.question import Question
from ..models.resolved import ResolvedEnsemble
from ..models.runs import Runs, outputs_by_index
from ..rare.estimator import GuidedEstimator
from ..rare.guidance import guidance_for
from ..sampling.sequence import why_no_sobol_points
from ..sampling.stages import Stage
from .keywords import check_names
from .options import read_options

_TURNED = Note(
    Kind.METHOD,
    "Pick-freeze rows promised a smaller error than an emulator, so the study turned to them, by "
    "mlblue.",
)
_HANDED_OVER = Note(
    Kind.METHOD,
    "The study needed more rows than are held in memory, so it went on by mlblue, which streams "
    "them into moments. No emulator is used.",
)
_STARTED_BY_GROUPS = Note(
    Kind.METHOD,
    "The store was started by a method that runs groups of models, so the study goes on by mlblue. "
    "In a new store, the default would use Sobol' points and an emulator.",
)


@dataclass(frozen=True, eq=False)
class Choice:
    """The approach of the default estimator and that of the `groups`, or None where ruled out.

    The two differ only for Sobol' indices, which the groups get from pick-freeze rows.
    """

    question: Question
    default: Approach | None
    groups: Approach | None

    def approach(self, stages: Sequence[Stage]) -> Approach:
        """A store that groups began, or that the default estimator left to them, goes on so."""
        approach = self.default if self._is_default(stages) else self.groups
        assert approach is not None
        return approach

    def _is_default(self, stages: Sequence[Stage]) -> bool:
        if self.default is None or self.groups is None:
            return self.default is not None
        has_turned = self._is_pick_freeze and any(stage.design.points > 1 for stage in stages)
        is_left = has_turned or any(stage.is_copy for stage in stages)
        return not stages or (any(stage.design.is_nested for stage in stages) and not is_left)

    @property
    def _is_pick_freeze(self) -> bool:
        return self.groups is not None and self.groups.statistic.points > 1

    def estimator(
        self, runner: ModelRunner, entropy: int, stages: Sequence[Stage]
    ) -> tuple[Estimator, list[Note]]:
        """The estimator that goes on from these stages, and what the result should say of it."""
        question, settings = self.question, self.approach(stages).settings
        if not self._is_default(stages):
            return self._group_estimator(runner, settings, entropy, stages)
        stored = next((stage.design.sampling for stage in stages if stage.design.is_nested), None)
        sampling, notes = _sampling(runner, settings.sampling, "sobol", stored)
        pick_freeze = self.groups if self._is_pick_freeze else None
        ladder = LadderEstimator(
            runner, question, settings, entropy, sampling=sampling, pick_freeze=pick_freeze
        )
        if (guidance := guidance_for(question, settings, runner)) is None:
            return ladder, notes
        return GuidedEstimator(ladder, guidance, settings, entropy), notes

    def _group_estimator(
        self, runner: ModelRunner, settings: Settings, entropy: int, stages: Sequence[Stage]
    ) -> tuple[Estimator, list[Note]]:
        is_forced = self.default is not None and not self._is_pick_freeze  # by the store
        drawn = [stage.design.sampling for stage in stages if not stage.design.is_guided]
        sampling, notes = _sampling(runner, settings.sampling, drawn[-1] if is_forced else "random")
        if self._is_pick_freeze and any(s.design.points > 1 and not s.requests for s in stages):
            notes.append(_TURNED)
        elif is_forced and any(stage.is_copy for stage in stages):
            notes.append(_HANDED_OVER)
        elif is_forced and not runner.store.store.get("format 1"):
            notes.append(_STARTED_BY_GROUPS)
        statistic = self.question.by_groups()
        assert isinstance(statistic, GroupStatistic)
        statistic.design = replace(statistic.design, sampling=sampling)
        return GroupEstimator(runner, statistic, settings, entropy), notes


def read_choice(
    ensemble: ResolvedEnsemble, question: Question, options: Mapping[str, Any]
) -> Choice:
    """Check a study's keywords. Nothing here runs a model, so a mistake costs nothing."""

    def approach(statistic: Statistic, **changes: Any) -> Approach:
        chosen, label = {**options, **changes}, question.stored_label()
        return Approach(statistic, read_options(ensemble, statistic, chosen, label))

    check_names(options)
    by_groups, obstacle = question.by_groups(), _obstacle_to_default(ensemble, options)
    pick_freeze = by_groups if by_groups is not None and by_groups.points > 1 else None
    if pick_freeze and (pick_freeze.follows_mean or options.get("emulator", "auto") is None):
        obstacle = obstacle or "pick-freeze rows"
    first = approach(pick_freeze if pick_freeze and obstacle else question)
    if obstacle is not None:
        if by_groups is None:
            raise InputError(
                f"{question.title} needs the default method and a target, so it cannot go with "
                f"{obstacle}. Leave that out, and give a budget or a tolerance. With "
                'sampling="random" and emulator=None the ordinary rows are independent draws, and '
                "nothing is learned from them."
            )
        if not isinstance(first.settings.emulator, str | None):
            raise InputError(
                f"An emulator is given, but cannot be used with {obstacle}. Leave one out."
            )
        return Choice(question, None, first)
    if pick_freeze is None:
        return Choice(question, first, None if by_groups is None else first)
    # The rows of a pilot are ordinary ones, and given runs may be no pick-freeze design.
    settings, pilot = first.settings, options.get("pilot") if first.settings.given else None
    try:
        other = approach(pick_freeze, emulator=None, rng=None, pilot=pilot).settings
    except InputError:
        return Choice(question, first, None)
    other = replace(other, seed=settings.seed, is_seeded=settings.is_seeded)
    return Choice(question, first, Approach(pick_freeze, other))


def _obstacle_to_default(ensemble: ResolvedEnsemble, options: Mapping[str, Any]) -> str | None:
    """The keyword that rules the default estimator out, if one does."""
    given = {name for name, value in options.items() if value is not None}
    method, pilot = options.get("method"), options.get("pilot")
    lacks_fine_runs = isinstance(pilot, Runs) and 0 not in outputs_by_index(pilot, ensemble)
    obstacles = {
        f"method={method!r}": "method" in given and str(method) != "auto",
        "covariance": "covariance" in given,
        "max_group_size": "max_group_size" in given,
        "a pilot alone": not given & {"budget", "tolerance", "relative_tolerance"},
        "earlier runs that lack the fine model": lacks_fine_runs,
    }
    return next(filter(obstacles.get, obstacles), None)


def _sampling(
    runner: ModelRunner, asked: str | None, usual: str, stored: str | None = None
) -> tuple[str, list[Note]]:
    """The sampling to use. `stored` is that of a sequence which the store has begun."""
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
    text = (
        f"The inputs are independent draws. The distribution cannot take Sobol' points: {obstacle}."
    )
    return "random", [Note(Kind.METHOD, text)]
