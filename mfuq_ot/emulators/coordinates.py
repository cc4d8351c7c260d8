"""Standardised inputs and their orthonormal polynomials, built from a sample of the inputs."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._arrays import Array, divide

# Policy: a logarithm that leaves an input more skewness than this has stretched its lower end.
MOST_LOGGED_SKEWNESS = 0.8
# Policy: the highest degree of a polynomial. It reaches two periods of a sine; more is unstable.
HIGHEST_DEGREE = 14
# Policy: before its logarithm, a value is raised to this share of the smallest that was seen.
FLOOR_SHARE = 1 / 16


class Coordinates:
    """Maps physical inputs to columns of mean 0 and variance 1, without the constant inputs.

    `sample` is ``(n, d)`` draws of the inputs, on which no model needs to have run. `logarithms`
    are taken of each positive input that they do not leave badly skewed. A product of powers is
    then linear on a logarithmic scale.
    """

    def __init__(self, sample: Array, *, logarithms: bool = False) -> None:
        self.columns = np.flatnonzero(np.ptp(sample, axis=0) > 0)
        varying = np.ascontiguousarray(sample[:, self.columns].T)
        lowest = varying.min(axis=1)
        self.logged = (lowest > 0) & logarithms
        positive = varying[self.logged]
        self.logged[self.logged] = np.abs(skewness(np.log(positive))) < np.maximum(
            MOST_LOGGED_SKEWNESS, np.abs(skewness(positive))
        )
        # An input that was positive all through the sample may still fall below zero elsewhere.
        self.floors = lowest[self.logged, None] * FLOOR_SHARE
        varying[self.logged] = np.log(varying[self.logged])
        self.centre = varying.mean(axis=1, keepdims=True)
        self.scale = varying.std(axis=1, keepdims=True)
        self.sample = (varying - self.centre) / self.scale
        self.dimension = len(self.columns)

    def __call__(self, inputs: Array) -> Array:
        """The standardised inputs, one row for each input: ``(dimension, n)``."""
        varying = np.ascontiguousarray(inputs.T[self.columns], dtype=float)
        if len(self.floors):
            varying[self.logged] = np.log(np.maximum(varying[self.logged], self.floors))
        varying -= self.centre
        varying /= self.scale
        return varying

    @cached_property
    def recurrence(self) -> tuple[Array, Array, Array]:
        """The shifts, norms and inverse norms of the three-term recurrence.

        They come from Stieltjes' procedure on the sample.
        """
        shifts = np.zeros((HIGHEST_DEGREE, self.dimension, 1))
        norms = np.zeros((HIGHEST_DEGREE + 1, self.dimension, 1))
        previous, current = np.zeros_like(self.sample), np.ones_like(self.sample)
        size = self.sample.shape[1]
        for degree in range(HIGHEST_DEGREE):
            following = self.sample * current
            shifts[degree, :, 0] = np.einsum("ij,ij->i", following, current) / size
            following -= shifts[degree] * current + norms[degree] * previous
            norm = np.sqrt(np.einsum("ij,ij->i", following, following) / size)[:, None]
            # An input with k values has no polynomial of degree k or more.
            norms[degree + 1] = np.where(norm > 1e-5, norm, 0.0)
            previous, current = current, following * divide(1.0, norms[degree + 1])
        return shifts, norms, divide(1.0, norms)


def skewness(rows: Array) -> Array:
    centred = rows - rows.mean(axis=1, keepdims=True)
    squares = centred * centred
    return divide((squares * centred).mean(axis=1), squares.mean(axis=1) ** 1.5)
