"""Each fold's predictions of the fine model's outputs, at every rung of the ladder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, divide
from ..emulators.chain import Chain
from ..emulators.reduced_basis import ReducedBasis
from .rows import FOLDS, ModelRuns, other_folds

# Calibration: beyond this many ranges from the runs' middle, the other folds check a prediction.
FAR_PREDICTION = 1.0


@dataclass(frozen=True)
class Remainder:
    """Predicts what a reduced basis leaves of each fine output from what it leaves of a cheap one.

    `centre` has shape ``(p,)`` and `slopes` ``(folds, p)``.
    """

    centre: Array
    slopes: Array

    def __call__(self, basis: ReducedBasis, fold: int | Array, cheap: Array) -> Array:
        left = cheap - basis.expand(basis.reduce(cheap)) - self.centre
        return np.nan_to_num(left) * self.slopes[fold]


@dataclass(frozen=True)
class Predictors:
    """The fitted ladder. A fold's predictions were fitted to the other folds' rows."""

    models: tuple[int, ...]  # the cheap models of the rungs, from the fewest rows to the most
    basis: ReducedBasis  # the components of the outputs
    chains: tuple[Chain, ...]  # the predictions of each component
    remainders: tuple[Remainder, ...]  # for each cheap model; none if outputs are not reduced
    extremes: Array  # (2, k): the least and the greatest of each component on the fine runs
    is_tamed: bool = (
        True  # whether a prediction far outside the runs is held near the folds' median
    )

    def cross_predict(
        self, fold: Array, inputs: Array, cheap: Sequence[Array]
    ) -> tuple[list[Array], Array]:
        """The predictions of every rung, each row's from the fits that left its `fold` out.

        Parameters
        ----------
        cheap
            The outputs of `models` on the first rows of `inputs`, each on as many rows as the one
            before or more.

        Returns
        -------
        rungs
            For each cheap model, ``(its rows, p)`` predictions from it and the cheaper ones.
        components
            The emulator on all the inputs, which ``basis.expand`` turns into outputs.
        """
        reduced = [self.basis.reduce(outputs) for outputs in cheap]
        by_rung = [np.empty((len(values), len(self.chains))) for values in (*cheap, inputs)]
        for held_out in range(FOLDS):
            rows = np.flatnonzero(fold == held_out)
            fold_inputs = inputs[rows]
            known = [values[rows[rows < len(values)]] for values in reduced]
            for index, chain in enumerate(self.chains):
                predictions = chain.predict(
                    held_out, fold_inputs, [values[:, index] for values in known]
                )
                for stored, values in zip(by_rung, self._tamed(index, fold_inputs, predictions)):
                    stored[rows[: len(values)], index] = values
        rungs = [self.basis.expand(stored) for stored in by_rung[:-1]]
        for rung, remainder, outputs in zip(rungs, self.remainders, cheap):
            rung += remainder(self.basis, fold[: len(outputs)], outputs)
        return rungs, by_rung[-1]

    def components(self, fold: int, inputs: Array, fine_fold: int | None = None) -> Array:
        """One fold's emulator of the components, with the fine model's fits from `fine_fold`."""
        components = np.empty((len(inputs), len(self.chains)))
        for index, chain in enumerate(self.chains):
            emulated = chain.emulate(fold, inputs, fine_fold)[:1]
            components[:, index] = self._tamed(index, inputs, emulated)[0]
        return components

    def by_every_fine_fit(self, inputs: Array) -> Array:
        """``(folds, n, k)``: the first fold's emulator, with each fold's fits of the fine model."""
        components = np.empty((FOLDS, len(inputs), len(self.chains)))
        for index, chain in enumerate(self.chains):
            cheaper = Chain(chain.stacks[1:]).emulate(0, inputs)
            for fold in range(FOLDS):
                components[fold, :, index] = chain.first_rung(fold, inputs, cheaper)
            values = components[:, :, index]
            is_far = self._is_far(index, values)
            if len(rows := np.flatnonzero(is_far.any(axis=0))):
                tamed = np.clip(values[:, rows], *self._near_median(index, inputs[rows]))
                values[:, rows] = np.where(is_far[:, rows], tamed, values[:, rows])
        return components

    def _is_far(self, component: int, values: Array) -> Array:
        low, high = self.extremes[:, component]
        return self.is_tamed & (np.abs(values - (low + high) / 2) > FAR_PREDICTION * (high - low))

    def _near_median(self, component: int, inputs: Array) -> tuple[Array, Array]:
        """The least and greatest prediction that is allowed where one lies far outside the runs."""
        chain, (low, high) = self.chains[component], self.extremes[:, component]
        median = np.median([chain.emulate(k, inputs)[0] for k in range(FOLDS)], axis=0)
        allowed = np.maximum(np.abs(median - (low + high) / 2), (high - low) / 2)
        return median - allowed, median + allowed

    def _tamed(self, component: int, inputs: Array, predictions: list[Array]) -> list[Array]:
        """Where the emulator lies far outside the runs, it must stay near the folds' median.

        One fold's polynomial may explode on a single free row, and that would decide a variance.
        The rungs share the emulator's trend, so they get the same limits on those rows.
        """
        rows = np.flatnonzero(self._is_far(component, predictions[-1]))
        if not len(rows):
            return predictions
        low, high = self._near_median(component, inputs[rows])
        strays = (predictions[-1][rows] < low) | (predictions[-1][rows] > high)
        rows, low, high = rows[strays], low[strays], high[strays]
        for values in predictions:
            ran = rows < len(values)
            values[rows[ran]] = np.clip(values[rows[ran]], low[ran], high[ran])
        return predictions

    def held_out_components(self, fold: Array, inputs: Array) -> Array:
        """The emulator of the components, each row's from the fits that left its `fold` out."""
        components = np.empty((len(inputs), len(self.chains)))
        for held_out in np.unique(fold):
            components[fold == held_out] = self.components(held_out, inputs[fold == held_out])
        return components

    def by_every_fold(self, rows: ModelRuns) -> Array:
        """``(folds, n, k)``: each fold's first rung on all these rows, as components."""
        reduced = [self.basis.reduce(outputs) for outputs in rows.cheaper]
        components = np.empty((FOLDS, len(rows), len(self.chains)))
        for fold, index in np.ndindex(FOLDS, len(self.chains)):
            known = [values[:, index] for values in reduced]
            components[fold, :, index] = self.chains[index].first_rung(fold, rows.inputs, known)
        return components

    @property
    def learns(self) -> bool:
        return any(stack.learning_weight for chain in self.chains for stack in chain.stacks)

    @property
    def learns_fine_model(self) -> bool:
        return any(chain.stacks[0].learning_weight for chain in self.chains)


def fit_remainders(
    basis: ReducedBasis, fine: ModelRuns, counts: Sequence[int]
) -> tuple[Remainder, ...]:
    """Regress each output's remainder on each cheap model's, where the slope stands out."""
    left = fine.outputs - basis.expand(basis.reduce(fine.outputs))
    remainders = []
    for outputs, count in zip(fine.cheaper, counts[1:]):
        ran = ~np.isnan(outputs[:, 0])
        cheap = outputs[ran] - basis.expand(basis.reduce(outputs[ran]))
        centre = cheap.sum(axis=0) / max(len(cheap), 1)
        cheap, target = cheap - centre, left[ran]
        cross, of_cheap, of_fine = (
            other_folds(values, fine.fold[ran]) for values in (cheap * target, cheap**2, target**2)
        )
        squared_t = len(cheap) * divide(cross**2, of_cheap * of_fine)
        shrinkage = np.maximum(1 - divide(2.0, squared_t, np.inf), 0.0)
        slopes = divide(cross, of_cheap) * shrinkage * (count > counts[0])
        remainders.append(Remainder(centre, slopes))
    return tuple(remainders)
