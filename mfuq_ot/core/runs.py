"""The table of runs that an estimate is made from. A NaN marks a failed run."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, divide, is_rounding
from .._inner_product import InnerProduct

Outputs = Mapping[int, Array]  # by each model's position in the ensemble


@dataclass(frozen=True, eq=False)
class Block:
    """Some inputs, and the runs of some models on the first of them.

    Attributes
    ----------
    inputs : (n, d) array
    outputs : dict
        ``(rows, replicas, p)`` for each model. NaN also pads a row with fewer replicas than others.
    weights : (n,) array or None
        For inputs that were drawn from another law: the density of the study's law over that one's.
    """

    inputs: Array
    outputs: Outputs
    weights: Array | None = None

    def __len__(self) -> int:
        return len(self.inputs)

    def rows(self, model: int) -> int:
        return len(self.outputs.get(model, ()))

    def means(self, model: int) -> Array:
        """``(rows, p)``: the mean of a model's replicas on each of its rows."""
        return mean_of_replicas(self.outputs[model])


@dataclass(frozen=True, eq=False)
class RunTable:
    """Every run that follows the law of the inputs, with outputs in the fine model's layout.

    Attributes
    ----------
    sequence : Block
        The first rows of the law's sequence. It lists every model, even one with no rows.
    extra : Block or None
        Fine runs elsewhere, such as those that the user gave, with any cheap runs beside them.
    is_noisy : bool
        Whether the fine model is noisy.
    product : InnerProduct or None
        The inner product of a field, whose outputs are then planned for as one.
    """

    sequence: Block
    extra: Block | None = None
    is_noisy: bool = False
    product: InnerProduct | None = None

    def __post_init__(self) -> None:
        if self.sequence.weights is not None:
            raise ValueError("The sequence follows the law. Pass weighted runs as the extra block.")

    @classmethod
    def of(cls, inputs: Array, *outputs: Array) -> RunTable:
        """The table of each model's ``(rows, p)`` outputs on the first `inputs`, fine first."""
        return cls(Block(inputs, {model: rows[:, None] for model, rows in enumerate(outputs)}))

    @property
    def blocks(self) -> list[Block]:
        return [self.sequence] if self.extra is None else [self.sequence, self.extra]

    @property
    def rows(self) -> Array:
        """The rows of the sequence on which each model has run."""
        return np.array([self.sequence.rows(model) for model in range(len(self.sequence.outputs))])

    @property
    def extra_rows(self) -> int:
        return 0 if self.extra is None else len(self.extra)

    @property
    def dimension(self) -> int:
        return int(self.sequence.inputs.shape[1])

    @property
    def outputs(self) -> int:
        return int(self.sequence.outputs[0].shape[2])

    def ran_on_extra(self, model: int) -> bool:
        """Whether a model has any successful run on the extra rows."""
        if self.extra is None or not self.extra.rows(model):
            return False
        return not np.isnan(self.extra.outputs[model][:, :, 0]).all()

    def of_goals(self, values: Array) -> Array:
        """Values for each output on the last axis as they are, or for a field their integral."""
        return values if self.product is None else (values @ self.product.lumped)[..., None]

    def mapped(self, change: Callable[[Outputs], Outputs]) -> RunTable:
        """The table with each block's outputs updated by those that `change` makes of them."""
        sequence, *extra = (
            replace(block, outputs={**block.outputs, **change(block.outputs)})
            for block in self.blocks
        )
        return replace(self, sequence=sequence, extra=extra[0] if extra else None)

    def without_rounding(self) -> RunTable:
        """The table with outputs that vary only by rounding made constant, to steer nothing."""
        fine = np.concatenate([block.outputs[0].reshape(-1, self.outputs) for block in self.blocks])
        fine = fine[~np.isnan(fine[:, 0])]
        if not len(fine):
            return self
        spread = np.ptp(fine, axis=0)
        is_constant = is_rounding(spread, fine[0]) & (spread > 0)
        if not is_constant.any():
            return self
        centre = np.median(fine, axis=0)
        return self.mapped(
            lambda outputs: {0: np.where(is_constant & ~np.isnan(outputs[0]), centre, outputs[0])}
        )


def joined(blocks: Sequence[Block], models: Iterable[int]) -> Block:
    """The rows of some blocks one after another, with the runs of these models."""
    outputs = {model: stacked([block.outputs[model] for block in blocks]) for model in models}
    return Block(np.concatenate([block.inputs for block in blocks]), outputs)


def stacked(parts: Sequence[Array]) -> Array:
    """Runs ``(rows, replicas, p)`` one after another. A part that only failed has size 1."""
    replicas, size = (max(part.shape[axis] for part in parts) for axis in (1, 2))
    runs, first = np.full((sum(map(len, parts)), replicas, size), np.nan), 0
    for part in parts:
        runs[first : first + len(part), : part.shape[1]] = part
        first += len(part)
    return runs


def replica_counts(replicas: Array) -> Array:
    """The successful runs on each row of ``(n, replicas, p)``."""
    return (~np.isnan(replicas[:, :, 0])).sum(axis=1)


def mean_of_replicas(replicas: Array) -> Array:
    """The mean of each row's successful runs; NaN in a row that has none."""
    if replicas.shape[1] == 1:
        return replicas[:, 0]
    return divide(np.nansum(replicas, axis=1), (~np.isnan(replicas)).sum(axis=1), np.nan)


@dataclass(eq=False)
class Ledger:
    """Each model's runs so far, as ``(models,)`` arrays."""

    evaluations: Array  # all runs
    reused: Array  # the runs that were given
    set_aside: Array  # the runs that were paid for, but that this estimate cannot use

    @classmethod
    def empty(cls, models: int) -> Ledger:
        return cls(*np.zeros((3, models), dtype=np.int64))

    def enter(self, model: int, runs: int, *, used: int, is_given: bool) -> None:
        self.evaluations[model] += runs
        if is_given:
            self.reused[model] += runs
        else:
            self.set_aside[model] += runs - used


def noise_variance(replicas: Array, product: InnerProduct | None = None) -> Array:
    """The variance between ``(n, replicas, p)`` runs: of each output, or of a field in its norm.

    NaN if no row has two.
    """
    count = replica_counts(replicas)
    repeated = replicas[count > 1]
    noise = np.nan_to_num(repeated - mean_of_replicas(repeated)[:, None])
    squares = noise**2 if product is None else product.dot(noise, noise)[..., None]
    return divide(squares.sum(axis=(0, 1)), (count[count > 1] - 1).sum(), np.nan)
