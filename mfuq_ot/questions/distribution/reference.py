"""Large samples that have nearly the outputs' distribution. They are not runs of any model.

A `Reference` gives the scale of normal scores, and the shape of the distribution between the fine
runs. The runs then correct it. Its `Support` holds the values that an output can take.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Array, divide
from ..._scipy import special
from ...core.runs import replica_counts
from ...ladder.adjustments import Adjustment
from ...ladder.telescope import Telescope
from ...ladder.terms import FEWEST_NEIGHBOURS
from .table import DistributionTable

# Calibration: predictions that miss by this share of the spread show no more than the runs do.
POOREST_REFERENCE = 0.8
# Calibration: the runs take over the shape between these ratios of residual to local spread.
BLURRED = 0.35, 0.8
# Calibration: the local spread is measured within so many normal scores over the root of the runs.
CROWD_REACH = 4.0
# Calibration: the number of runs to this power is how many near ones may lend a row their residual.
DONOR_POWER = 0.6
# Calibration: the scatter of a borrowed residual, as a share of it; more would blur the two ends.
RESIDUAL_JITTER = 0.3
# Calibration: the fine rows planned beyond a quantile, and kept beyond the furthest local spread.
PLANNED_TAIL_ROWS = 2.0
# Calibration: this share of a residual ranks repeated rows, and is too little to blur a relation.
TIE_BREAKER = 0.02
# Calibration: the ranks of fewer rows would show the dependence between outputs poorly.
FEWEST_RANKED_ROWS = 256
# Limit: the outputs by which a row finds the fine run that it most resembles.
MATCHED_VALUES = 64
# Calibration: a value is an atom if this many times the root of the number of runs share it.
ATOM_ROWS = 1 / 3
# Calibration: this share of a discrete output's runs may be unique, and so of its mass unseen.
SINGLES_OF_DISCRETE = 0.1
# Limit: an output's atoms, and the points of a lattice across its runs; a finer one is no matter.
MOST_ATOMS, MOST_LATTICE_POINTS = 64, 10**5


@dataclass(frozen=True)
class Support:
    """What the runs of one output show of its values.

    Attributes
    ----------
    values : array
        The distinct values of the runs, in order.
    atoms : array
        Those that so many runs share that the distribution function is not smoothed across them.
    tied_share : float
        The largest share of the runs that any other value has.
    step : float
        The spacing of a lattice that holds every run, as for counts or rounded outputs; or 0.
    is_discrete : bool
        Whether there is such a lattice, or nearly every run repeats another.
    """

    values: Array
    atoms: Array
    tied_share: float
    step: float
    is_discrete: bool

    def limit(self, values: Array) -> Array:
        """An atom at either end is a bound. An output that keeps one sign is reflected at zero."""
        low, high = self.values[[0, -1]]
        bounds = np.where(np.isin([low, high], self.atoms), [low, high], [-np.inf, np.inf])
        values = np.clip(values, *bounds)
        return np.abs(values) if low >= 0 else -np.abs(values) if high <= 0 else values

    def snap(self, values: Array) -> Array:
        """The nearest values that a discrete output can take."""
        if not self.is_discrete:
            return values
        nearest = self.values[np.searchsorted((self.values[1:] + self.values[:-1]) / 2, values)]
        if not self.step:
            return nearest
        return nearest + self.step * np.round((values - nearest) / self.step)


def find_support(runs: Array) -> Support:
    values, counts = np.unique(runs, return_counts=True)
    step = _lattice_step(values)
    is_atom = counts >= max(3, ATOM_ROWS * np.sqrt(len(runs)))
    if not step:  # a repeated extreme is a value that the output is clipped to
        is_atom[[0, -1]] |= counts[[0, -1]] > 1
    is_atom[np.argsort(-counts, kind="stable")[MOST_ATOMS:]] = False
    is_discrete = bool(step) or (counts == 1).sum() <= SINGLES_OF_DISCRETE * len(runs)
    tied = counts[~is_atom].max(initial=0) / len(runs)
    return Support(values, values[is_atom], float(tied), step, bool(is_discrete))


def _lattice_step(values: Array) -> float:
    """Few runs may have no two neighbours on the lattice, so parts of the least gap are tried."""
    if len(values) <= 3:
        return 0.0
    offsets = values[1:] - values[0]
    for parts in range(1, 5):
        points = np.round(offsets[-1] / np.diff(values).min() * parts)
        if points > MOST_LATTICE_POINTS:
            break
        places = offsets * (points / offsets[-1])
        if np.abs(places - np.round(places)).max() < 1e-6:
            return float(offsets[-1] / points)
    return 0.0


@dataclass(frozen=True)
class Reference:
    """The predictions of one `rung` on its own rows, each with a residual of a fine run added.

    At rung 0 it is the fine runs themselves. `quantiles` are those at the table's normal scores.
    """

    rung: int
    support: Support
    sample: Array
    quantiles: Array

    @cached_property
    def atom_entries(self) -> Array:
        """``(atoms, 2)``: the first and the last of the `quantiles` that each atom holds."""
        first = self.quantiles.searchsorted(self.support.atoms, "left")
        last = self.quantiles.searchsorted(self.support.atoms, "right") - 1
        return np.transpose([first, last])[last > first]


def best_rungs(telescope: Telescope) -> Array:
    """For each output, the rung whose rows show most of the distribution's detail.

    A rung misses detail both for its residual and for the few rows that it has.
    """
    fine, *predictions = telescope.on_fine_rows
    rows = np.array([*map(len, telescope.rungs), len(telescope.free)])
    shares = divide(np.var(fine - np.array(predictions), axis=1), fine.var(axis=0), 1.0)
    missed = np.sqrt(shares) / len(fine) + 1 / rows[:, None]
    of_runs = np.full(fine.shape[1], POOREST_REFERENCE / len(fine))
    return np.argmin([of_runs, *missed], axis=0)


def make_reference(telescope: Telescope, output: int, rung: int, probabilities: Array) -> Reference:
    """`telescope` must have its outputs expanded."""
    replicas = telescope.replicas[:, :, output]
    runs = replicas[~np.isnan(replicas)]
    support = find_support(runs)
    if not rung:
        return Reference(rung, support, runs, _quantiles(np.sort(runs), probabilities))
    predicted = [*telescope.rungs, telescope.free.components][rung - 1][:, output]
    held_out = telescope.on_fine_rows[rung][:, output].repeat(replica_counts(telescope.replicas))
    sample = _with_residuals(predicted, held_out, runs, support.atoms)
    if Adjustment.SUPPORT_LIMITS in telescope.adjustments:
        sample = support.limit(sample)
    quantiles = _quantiles(np.sort(sample), probabilities)
    if not support.is_discrete and Adjustment.CROWDED_RUNS in telescope.adjustments:
        # The ends of an atom are estimated apart, so only the continuous part is compared.
        kept, entries = ~np.isin(runs, support.atoms), ~np.isin(quantiles, support.atoms)
        masses = np.gradient(probabilities)[entries]
        if kept.sum() >= FEWEST_NEIGHBOURS and entries.any():
            shares = (np.cumsum(masses) - masses / 2) / masses.sum()
            quantiles[entries] = _sharpened(quantiles[entries], shares, runs[kept], held_out[kept])
            quantiles.sort()
    return Reference(rung, support, sample, quantiles)


def _quantiles(ordered: Array, probabilities: Array) -> Array:
    return np.interp(probabilities * len(ordered) - 0.5, np.arange(len(ordered)), ordered)


def _sharpened(quantiles: Array, probabilities: Array, runs: Array, held_out: Array) -> Array:
    """The runs' own quantiles take over where the runs crowd closer than the predictions resolve.

    That is so where an output saturates, or nears a bound.
    """
    order, scores = np.argsort(runs, kind="stable"), special.ndtri(probabilities)
    runs, squares = runs[order], np.r_[0.0, np.cumsum((runs - held_out)[order] ** 2)]
    furthest = -special.ndtri(PLANNED_TAIL_ROWS / max(len(runs), 8))
    places = np.clip(scores, -furthest, furthest)
    reach = np.maximum(CROWD_REACH / np.sqrt(len(runs)), 0.1)
    ranks = np.rint(special.ndtr([places - reach, places + reach]) * len(runs) - 0.5).astype(int)
    first, last = ranks = np.clip(ranks, 0, len(runs) - 1)
    low, high = special.ndtri((ranks + 0.5) / len(runs))
    spread = divide(runs[last] - runs[first], high - low)
    residual = np.sqrt((squares[last + 1] - squares[first]) / (last + 1 - first))
    weights = np.interp(divide(residual, spread), BLURRED, [0.0, 1.0])
    return quantiles + weights * (_quantiles(runs, probabilities) - quantiles)


def _with_residuals(predicted: Array, held_out: Array, runs: Array, atoms: Array) -> Array:
    """Each row borrows the residual of a run that had a similar prediction, or that run's atom."""
    order = np.argsort(held_out, kind="stable")
    held_out, runs, size = held_out[order], runs[order], len(runs)
    nearest = np.searchsorted((held_out[1:] + held_out[:-1]) / 2, predicted)
    rng, reach = np.random.default_rng(0), int(size**DONOR_POWER) // 2
    donors = np.abs(nearest + rng.integers(-reach, reach + 1, len(nearest)))
    donors = size - 1 - np.abs(size - 1 - donors)
    # Without the factor, the few residuals would each leave a spike in the sample.
    factors = 1 + RESIDUAL_JITTER * rng.standard_normal(len(nearest))
    sample = predicted + (runs - held_out)[donors] * factors
    return np.where(np.isin(runs, atoms)[nearest], runs[nearest], sample)


def draw(
    telescope: Telescope,
    table: DistributionTable,
    size: int,
    rng: np.random.Generator,
    *,
    is_centred: bool,
) -> Array:
    """``(size, outputs)`` in random order, with one row in each of `size` strata of each output.

    With `is_centred` a row lies in the middle of its strata, and otherwise anywhere in them.
    """
    rows = size if is_centred else max(size, FEWEST_RANKED_ROWS)
    if len(table.values) == 1:
        ranks = rng.permutation(rows)[:, None]
    else:
        ranks = _joint_rows(telescope, rows, rng).argsort(axis=0).argsort(axis=0)
    within = 0.5 if is_centred else rng.random((size, 1))
    return table.at_scores(special.ndtri((ranks[:size] + within) / rows))[0]


def _joint_rows(telescope: Telescope, size: int, rng: np.random.Generator) -> Array:
    """Predictions, each with the residual of the fine run that it most resembles."""
    from scipy.spatial import KDTree

    runs = telescope.runs
    if rung := int(np.sort(best_rungs(telescope))[runs.shape[1] // 2]):
        emulator, counts = telescope.free, replica_counts(telescope.replicas)
        source = [*telescope.rungs, emulator.components][rung - 1]
        predicted = source[rng.permutation(size) % len(source)]
        predicted = emulator.basis.expand(predicted) if rung == emulator.rung else predicted
        held_out = np.repeat(telescope.on_fine_rows[rung], counts, axis=0)
        matched = slice(None, None, -(-runs.shape[1] // MATCHED_VALUES))
        scale = divide(1.0, runs[:, matched].std(axis=0))
        donors = KDTree(held_out[:, matched] * scale).query(predicted[:, matched] * scale)[1]
        # A row's runs share one prediction, so any of them may be the donor.
        row = np.repeat(np.arange(len(counts)), counts)[donors]
        donors = (np.cumsum(counts) - counts)[row] + rng.integers(counts[row])
        rows, spread = predicted + (runs - held_out)[donors], runs - held_out
    else:
        rows, spread = runs[rng.permutation(max(size, len(runs)))[:size] % len(runs)], runs
    # Rows that repeat would be ranked alike in every output. This keeps any linear relation.
    first, second = spread[rng.integers(len(spread), size=(2, size))]
    return rows + TIE_BREAKER * rng.standard_normal((size, 1)) * (first - second)
