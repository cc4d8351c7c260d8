"""Centred moments of terms, kept for each fold of the rows and merged batch by batch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, divide
from ..._inner_product import InnerProduct

# Limit: the values of a scatter updated at once, so that a field needs no second copy of it.
SLAB = 2**16


@dataclass(eq=False)
class Moments:
    """The moments of `columns` terms, for each of `targets` independent uses of them.

    Attributes
    ----------
    count : (folds,) array
    mean : (folds, columns, targets) array
    scatter : (folds, columns, columns, targets) array
        Sums of products about each fold's mean.
    gram : (folds, columns, columns) array, optional
        The same in a mass matrix over the targets, for the first columns only.
    """

    count: Array
    mean: Array
    scatter: Array
    gram: Array | None = None

    @classmethod
    def of(cls, terms: Array, counts: Array, product: InnerProduct | None, leading: int) -> Moments:
        """From ``(columns, rows, targets)`` terms, which are overwritten; folds take rows in turn.

        No BLAS routine is called, so the bits do not depend on the number of threads.
        """
        columns, rows, targets = terms.shape
        if 1 < targets < rows:  # the longer axis goes innermost
            terms = np.ascontiguousarray(terms.transpose(0, 2, 1)).transpose(0, 2, 1)
        mean = np.zeros((len(counts), columns, targets))
        scatter = np.zeros((len(counts), columns, columns, targets))
        gram = None if product is None else np.zeros((len(counts), leading, leading))
        ends = np.cumsum(counts)
        for fold in np.flatnonzero(counts):
            part = terms[:, ends[fold] - counts[fold] : ends[fold]]
            mean[fold] = part.sum(axis=1) / counts[fold]
            if counts[fold] == 1:
                continue
            part -= mean[fold][:, None]
            np.einsum("cnt,dnt->cdt", part, part, out=scatter[fold])
            if product is not None and gram is not None:
                gram[fold] = np.einsum("cnt,dnt->cd", part[:leading], product.apply(part[:leading]))
        return cls(counts.astype(float), mean, scatter, gram)

    def absorb(self, other: Moments, product: InnerProduct | None) -> None:
        """Add the rows of `other`, by the update of Chan, Golub and LeVeque."""
        total = self.count + other.count
        share = divide(other.count, total)
        shift = other.mean - self.mean
        pull = shift * (self.count * share)[:, None, None]
        step = max(1, SLAB // self.scatter[..., 0].size)
        for start in range(0, shift.shape[-1], step):
            nodes = slice(start, start + step)
            slab = self.scatter[..., nodes]
            slab += other.scatter[..., nodes]
            slab += pull[:, :, None, nodes] * shift[:, None, :, nodes]
        if self.gram is not None and product is not None:
            leading = self.gram.shape[1]
            between = np.einsum(
                "fct,fdt->fcd", pull[:, :leading], product.apply(shift[:, :leading])
            )
            self.gram = self.gram + other.gram + between
        self.mean += shift * share[:, None, None]
        self.count = total

    @property
    def rows(self) -> int:
        return int(self.count.sum())

    def overall_mean(self) -> Array:
        """The mean over all folds: (columns, targets)."""
        first = self.mean[np.argmax(self.count)]  # so that a constant stays exactly constant
        return first + np.einsum("f,fct->ct", self.count / self.rows, self.mean - first)

    def mix(self, coefficients: Array) -> Moments:
        """The moments of ``sum_k coefficients[k] * term_k``, for terms stacked kind by kind.

        `coefficients` is (kinds, models, targets), and there are kinds times models columns.
        """
        kinds, models, targets = coefficients.shape
        mean = self.mean.reshape(-1, kinds, models, targets)
        scatter = self.scatter.reshape(-1, kinds, models, kinds, models, targets)
        return Moments(
            self.count,
            np.einsum("fkit,kit->fit", mean, coefficients),
            np.einsum("fkiljt,kit,ljt->fijt", scatter, coefficients, coefficients),
        )

    def leading(self, models: int) -> Moments:
        """The moments of the first kind of term."""
        return Moments(
            self.count, self.mean[:, :models], self.scatter[:, :models, :models], self.gram
        )

    def of_models(self, positions: Sequence[int], models: int) -> Moments:
        """The moments of some of the group's `models`, in the order of their `positions`."""
        starts = np.arange(0, self.mean.shape[1], models)
        columns = np.add.outer(starts, positions).ravel()
        gram = None if self.gram is None else self.gram[:, positions][:, :, positions]
        return Moments(
            self.count, self.mean[:, columns], self.scatter[:, columns[:, None], columns], gram
        )

    def in_folds(self, folds: int, product: InnerProduct | None) -> Moments:
        """The same rows in another number of folds: merged in turn, or with empty ones added."""

        def part(start: int) -> Moments:
            def cut(values: Array) -> Array:
                taken = np.zeros((folds, *values.shape[1:]))
                taken[: len(values) - start] = values[start : start + folds]
                return taken

            gram = None if self.gram is None else cut(self.gram)
            return Moments(cut(self.count), cut(self.mean), cut(self.scatter), gram)

        merged = part(0)
        for start in range(folds, len(self.count), folds):
            merged.absorb(part(start), product)
        return merged

    def centring(self, columns: slice) -> tuple[Array, Array]:
        """``slope`` and ``offset`` that make ``slope * x + offset`` unbiased for ``-E[x]^2``."""
        mean = self.overall_mean()[columns]
        within = np.einsum("fcct->ct", self.scatter[:, columns, columns])
        between = np.einsum("f,fct->ct", self.count, (self.mean[:, columns] - mean) ** 2)
        return -2 * mean, mean**2 + (within + between) / (self.rows * max(self.rows - 1, 1))
