"""Each fold's predictions of the fine model's outputs, at every rung of the ladder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, divide
from ..emulators.chain import Chain
from ..emulators.reduced_basis import ReducedBasis
from .rows import FOLDS, ModelRuns, other_folds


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
                for stored, values in zip(by_rung, predictions):
                    stored[rows[: len(values)], index] = values
        rungs = [self.basis.expand(stored) for stored in by_rung[:-1]]
        for rung, remainder, outputs in zip(rungs, self.remainders, cheap):
            rung += remainder(self.basis, fold[: len(outputs)], outputs)
        return rungs, by_rung[-1]

    def components(self, fold: int, inputs: Array, fine_fold: int | None = None) -> Array:
        """One fold's emulator of the components. The fine model's fit may be another fold's."""
        components = np.empty((len(inputs), len(self.chains)))
        for index, chain in enumerate(self.chains):
            components[:, index] = chain.emulate(fold, inputs, fine_fold)[0]
        return components

    def held_out_components(self, fold: Array, inputs: Array, turn: int = 0) -> Array:
        """The emulator of the components, each row's from the fits that left its `fold` out.

        The fine model's fit is that of the fold which comes `turn` places later.
        """
        components = np.empty((len(inputs), len(self.chains)))
        for own in np.unique(fold):
            components[fold == own] = self.components(
                own, inputs[fold == own], (own + turn) % FOLDS
            )
        return components

    def moves(self, rows: ModelRuns) -> Array:
        """The first rung's components by the fits that saw a row, less those by the one left."""
        reduced = [self.basis.reduce(outputs) for outputs in rows.cheaper]
        fits = np.empty((FOLDS, len(rows), len(self.chains)))
        for fold, index in np.ndindex(FOLDS, len(self.chains)):
            known = [values[:, index] for values in reduced]
            fits[fold, :, index] = self.chains[index].predict(fold, rows.inputs, known)[0]
        return moves_of(fits, rows.fold)

    @property
    def learns(self) -> bool:
        return any(stack.learning_weight for chain in self.chains for stack in chain.stacks)

    @property
    def learns_fine_model(self) -> bool:
        return any(chain.stacks[0].learning_weight for chain in self.chains)


def moves_of(fits: Array, fold: Array) -> Array:
    """From every fold's predictions ``(folds, n, k)``: the others' mean less the row's own."""
    return (fits - fits[fold, np.arange(len(fold))]).sum(axis=0) / (FOLDS - 1)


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
