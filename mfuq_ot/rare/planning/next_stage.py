"""When a study turns to guided runs, and their stages: a few that explore, then one to correct."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Array, Group
from ...ladder.planning.pilot import FINE_SHARE
from ...ladder.planning.situation import LadderSituation
from ...ladder.planning.stage_rows import GROWTH_WHILE_LEARNING, TOLERANCE_MARGIN
from ..guide import Guide
from ..mixture import ScoreSpace
from ..region import features_of
from ..weighted import totals_of
from .choosing import choose, controls_of
from .search import POOL_ROWS, Survey, edge_inputs, far_inputs, pool_rows, search, survey
from .situation import GuidedRows, GuidedSituation

# Policy: the share of the rows that explore, with which the error falls faster than by correcting.
EXPLORING_SHARE = 0.6
# Policy: more exploring rounds, or rounds of fewer rows, are not worth the trips through a queue.
EXPLORING_ROUNDS, FEWEST_EXPLORING_ROWS = 4, 10
# Policy: a first round has these rows and two for each input, if a tolerance may end a study early.
FIRST_EXPLORING_ROWS = 32
# Policy: the correcting rows are at least the fewest on which an error bar is trusted.
FEWEST_CORRECTING_ROWS = 32
# Policy: the shares that search in all directions: of the first round, as the guide knows little;
# of later ones, for regions that it has not met; and of the budget, if the edge is soon known.
FIRST_FAR_SHARE, LATER_FAR_SHARE, FAR_SHARE = 0.7, 0.2, 0.3
# Policy: at this relative doubt the edge is known, as the pool's error and the floor are larger.
SETTLED_DOUBT = 0.03
# Policy: the cheap model alone gets this share of a round's cost, and no more rows than can teach.
CHEAP_EXPLORING_SHARE, CHEAP_EXPLORING_ROWS = 0.2, 512
# Policy: the share of the correcting rows that follow the distribution, so that no point is out of
# reach; and that share where no run has met the event, since they then give its bound.
PLAIN_SHARE, UNMET_PLAIN_SHARE = 0.03, 0.8
# Limit: one model's rows in a stage, since the pool that they are chosen from must be far larger.
MOST_STAGE_ROWS = 2**15
# Policy: a quantile is sought among these multiples of its tail probability.
TAIL_FACTORS = 2.0 ** np.linspace(-3, 3, 13)

# Policy: an event is rare on this share of the rows; two of the pilot's 32 say little of its edge.
RARE_SHARE = 0.07
# Policy: fewer ordinary rows than these often miss an event that is not rare at all.
ROWS_TO_SHOW_RARITY = 24
# Policy: a budget with fewer fine rows left, or of fewer seconds, is better spent on ordinary rows.
FEWEST_GUIDED_ROWS, SHORTEST_GUIDING_SECONDS = 32, 2.0
# Policy: a budget of more fine rows first gives ordinary rows this long a trial, and is guided if
# they show fewer than `ENOUGH_EVENTS` events.
LARGE_BUDGET_ROWS, LONG_TRIAL_ROWS, ENOUGH_EVENTS = 2**17, 2**12, 10
# Policy: beside a far quantile, this share of the budget serves the rest of the report.
ORDINARY_SHARE = 0.35
# Policy: a budget of more fine rows explores no more, since the fits grow slow.
AMPLE_GUIDED_ROWS = 900
# Policy: the first correcting rows under a tolerance, which give about 3% on a well-learned edge.
FIRST_CORRECTING_ROWS = 64
# Limit: the guided fine rows for one `Sought`, since they are all held in memory.
MOST_GUIDED_ROWS = 2**18


@dataclass(frozen=True, eq=False)
class Planner:
    """`wanted` is the most correcting rows that the next stage should have, or infinite.

    `precision` is the relative error that would end the study, or 0 if only the budget does.
    """

    now: GuidedSituation
    space: ScoreSpace
    guide: Guide
    wanted: float
    precision: float
    rng: np.random.Generator

    def next_stage(self) -> GuidedRows:
        if self.now.screened is not None and self.guide.is_helped:
            return self._after_screening(self.now.stages[-1], self.now.screened)
        rows, far_rows = self._exploring_rows()
        return self._explore(rows, far_rows) if rows else self._from_pool()

    @cached_property
    def _survey(self) -> Survey:
        return search(self.space, self.guide, self.rng)

    def _exploring_rows(self) -> tuple[int, int]:
        """The fine rows of another exploring round, and those of them that search far out."""
        now, rounds = self.now, len(self.now.of_purpose("explore"))
        done = now.rows_to("explore")
        whole = min(now.affordable + done + now.rows_to("correct"), AMPLE_GUIDED_ROWS)
        most = min(EXPLORING_SHARE * whole - done, now.affordable - FEWEST_CORRECTING_ROWS)
        if now.schedule.rounds_left < 2 or most < FEWEST_EXPLORING_ROWS:
            return 0, 0
        to_come = min(max(EXPLORING_ROUNDS - rounds, 1), now.schedule.rounds_left - 1)
        to_come = min(to_come, max(most // max(now.schedule.width, FEWEST_EXPLORING_ROWS), 1))
        rows = most / (to_come + 0.5) * 1.5 if not rounds else most / to_come
        if (self.precision or np.isfinite(self.wanted)) and not now.schedule.is_limited:
            rows = min(rows, max(FIRST_EXPLORING_ROWS + 2 * self.space.dimension, done / 2))
        rows = int(most if most - rows < FEWEST_EXPLORING_ROWS else rows)
        if not rounds or not now.seen.all():
            return rows, int(FIRST_FAR_SHARE * rows)
        doubt = self._survey.doubt().max()
        is_enough = rounds >= 2 and doubt < self.precision * np.sqrt(rows) / 2
        if not is_enough and doubt > SETTLED_DOUBT:
            return rows, int(LATER_FAR_SHARE * rows)
        # The edge is known. What is left to fear is another region, so look for that once more.
        far = int(min(FAR_SHARE * whole - sum(stage.far_rows for stage in now.stages), most))
        is_due = far >= FEWEST_EXPLORING_ROWS and not self.precision and np.isinf(self.wanted)
        return (far, far) if is_due else (0, 0)

    def _explore(self, rows: int, far_rows: int) -> GuidedRows:
        now, guide, model = self.now, self.guide, self.now.cheap_model
        thresholds, far_share = self._survey.sought.thresholds, far_rows / rows
        is_trial = len(now.of_purpose("explore")) < 2
        is_used = model is not None and (guide.is_helped or (is_trial and not guide.is_exact))
        if model is None or not is_used or now.cheap_left < rows:
            inputs: dict[Group, Array] = {(0,): self._exploring_inputs(rows, far_share)}
            return GuidedRows("explore", inputs, thresholds, far_rows=far_rows)
        share = CHEAP_EXPLORING_SHARE * (1.0 if guide.is_helped else 0.25)
        more = int(min(share * rows / now.cheap_cost, CHEAP_EXPLORING_ROWS, now.cheap_left - rows))
        rows = max(int((rows - more * now.cheap_cost) / (1 + now.cheap_cost)), 1)
        inputs = {(0, model): self._exploring_inputs(rows, far_share)}
        if more >= FEWEST_EXPLORING_ROWS:
            inputs[model,] = self._exploring_inputs(more, max(far_share, 0.5))
        return GuidedRows("explore", inputs, thresholds, far_rows=int(far_share * rows))

    def _exploring_inputs(self, rows: int, far_share: float) -> Array:
        far, view = int(far_share * rows), self._survey
        given = self.now.starting_inputs[: 0 if self.now.stages else rows // 3]
        far, parts = min(far, rows - len(given)), [given]
        if far:
            parts.append(far_inputs(self.space, self.guide, view.reliability_index, far, self.rng))
        if near := rows - far - len(given):
            parts.append(edge_inputs(view, self.guide, near, self.rng))
        return np.vstack(parts)

    @property
    def _correcting_cost(self) -> float:
        """A second stage follows where one could not hold all the rows."""
        return min(self.now.left, self.wanted, 2 * MOST_STAGE_ROWS)

    def _from_pool(self) -> GuidedRows:
        """Rows from a new pool: for the fine model, or first for the cheap one to screen."""
        now, cost = self.now, self._correcting_cost
        size = pool_rows(max(POOL_ROWS, min(256 * cost, 4 * POOL_ROWS)), self.space.dimension)
        size = size if self.space.is_mapped else pool_rows(np.inf, self.space.dimension + 8)
        last = self._survey
        view = survey(self.space, self.guide, last.sought, last.mixture, size, self.rng)
        thresholds = self._thresholds(view)
        controls = controls_of(view.prediction.margins(view.sought.at(thresholds).events))
        weights, inside = view.pool.weights, controls.any(axis=1)
        features = np.zeros((size, 3 * self.space.dimension), dtype=np.float32)
        features[inside] = features_of(self.space, view.pool.inputs[inside])
        known = totals_of(weights[:, None] * controls, np.ones(size), features)
        cheap_rows = min(self._screening_rows(view, cost), size // 4)
        rows = cheap_rows or int(min(cost + 1e-9, now.fine_left, MOST_STAGE_ROWS, size // 4))
        chosen, weighting = choose(
            weights, view.margins, controls, known, rows, self._plain_share, self.rng
        )
        group = (now.cheap_model or 0,) if cheap_rows else (0,)
        stage = GuidedRows("screen", {group: view.pool.inputs[chosen]}, thresholds, weighting)
        return stage if cheap_rows else self._correcting(stage)

    def _thresholds(self, view: Survey) -> Array:
        """Values around each quantile. Later stages keep the first's, to be averaged with it."""
        if view.sought.tails is None:
            return view.sought.thresholds
        if earlier := self.now.of_purpose("correct"):
            return earlier[0].thresholds
        return view.prediction.thresholds(view.sought, view.pool.weights, TAIL_FACTORS)

    @property
    def _plain_share(self) -> float:
        """Where no run has met an event, ordinary rows give the only bound that assumes nothing."""
        is_unmet = not self.now.seen.any() and bool(self.now.of_purpose("explore"))
        return UNMET_PLAIN_SHARE if is_unmet and self.guide.sought.tails is None else PLAIN_SHARE

    def _screening_rows(self, view: Survey, cost: float) -> int:
        """The cheap rows that make the error least, or 0 if the fine model does better alone."""
        now = self.now
        if now.cheap_model is None or now.schedule.rounds_left < 2 or not self.guide.is_helped:
            return 0
        spreads = self.guide.spreads_with_cheap(view.pool.inputs, view.prediction)
        sharper = replace(view.prediction, spreads=spreads).margins(view.sought.events)
        before, after = view.doubt().max(), max(view.doubt(sharper).max(), SETTLED_DOUBT)
        share = before * np.sqrt(now.cheap_cost) / (before * np.sqrt(now.cheap_cost) + after)
        spare = min(share, 1 - FINE_SHARE, 1 - FEWEST_CORRECTING_ROWS / cost) * cost
        spare = max(spare, cost - now.fine_left)
        rows = int(min(spare / now.cheap_cost, now.cheap_left, MOST_STAGE_ROWS))
        fine = min(cost - rows * now.cheap_cost, now.fine_left)
        if rows < 2 * fine or self._plain_share > PLAIN_SHARE:
            return 0
        gains = before**2 / rows + after**2 / fine < 0.7 * before**2 / min(cost, now.fine_left)
        return rows if gains else 0

    def _after_screening(self, screen: GuidedRows, cheap: Array) -> GuidedRows:
        """Fine rows among the cheap ones, where the cheap runs leave the event in doubt."""
        (inputs,), before = screen.inputs.values(), screen.weighting
        assert before is not None
        sought, failed = self.guide.sought, np.isnan(cheap[:, 0])
        filled = np.where(failed[:, None], self.guide.lessons.fine[0], cheap)
        prediction = self.guide.with_cheap(inputs, filled)
        controls = controls_of(prediction.margins(sought.at(screen.thresholds).events))
        controls[failed] = before.controls[failed]
        margins = np.where(failed[:, None], 0.0, prediction.margins(sought.events))
        known = before.corrected(controls, features_of(self.space, inputs))
        rows = int(min(self._correcting_cost + 1e-9, self.now.fine_left, len(inputs)))
        chosen, weighting = choose(
            before.weights, margins, controls, known, rows, PLAIN_SHARE, self.rng
        )
        weighting = replace(weighting, plain_rows=0.0)  # the cheap rows were guided themselves
        stage = replace(screen, inputs={(0,): inputs[chosen]}, weighting=weighting)
        return self._correcting(stage)

    def _correcting(self, stage: GuidedRows) -> GuidedRows:
        return replace(
            stage,
            purpose="correct",
            surprises=self.guide.surprises(),
            learner=self.guide.learner,
            is_final=stage.fine_rows >= self.now.left - 2,
        )


def rows_left(now: LadderSituation) -> float:
    """The fine rows that the budget and the limits on runs still allow."""
    allowed = now.allowed_rows[0] - now.rows[0]
    return float(min(now.budget_left / now.row_costs[0], allowed))


def is_worth_guiding(now: LadderSituation) -> bool:
    is_in_seconds = now.target.is_in_seconds(costs_measured=now.costs_measured)
    if is_in_seconds and now.budget < SHORTEST_GUIDING_SECONDS:
        return False
    return now.schedule.rounds_left > 0 and rows_left(now) >= FEWEST_GUIDED_ROWS


def is_rare(indicators: Array, now: LadderSituation) -> bool:
    """Whether some event holds, or fails, on too few of the ordinary rows ``(n, events)``."""
    rows, counts = len(indicators), indicators.sum(axis=0)
    fewest = np.minimum(counts, rows - counts).min()
    if rows < ROWS_TO_SHOW_RARITY:
        return False
    if now.target.tolerances or rows_left(now) <= LARGE_BUDGET_ROWS:
        return bool(fewest <= RARE_SHARE * rows)
    return rows >= LONG_TRIAL_ROWS and bool(fewest < ENOUGH_EVENTS)


def correcting_rows(
    now: GuidedSituation, excess: float, has_tolerance: bool, limit: float
) -> float:
    """The most that the next correcting stage should cost, in fine rows.

    `excess` is the variance over that which the tolerance allows, and `limit` a caller's own.
    """
    done, wanted = now.rows_to("correct"), np.inf
    if has_tolerance and not now.schedule.is_last_round:
        growth = np.clip(TOLERANCE_MARGIN * excess, 1.0, GROWTH_WHILE_LEARNING)
        wanted = max(done * growth, FIRST_CORRECTING_ROWS, now.schedule.width)
    elif has_tolerance and np.isinf(now.left):
        wanted = max(2 * done * excess if done else 0.0, AMPLE_GUIDED_ROWS)
    # Each stage takes a new search, so none is smaller than those before it.
    return float(min(wanted, max(limit, done, FIRST_CORRECTING_ROWS)))
