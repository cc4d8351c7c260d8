"""A few components that stand for many outputs, so that the outputs share their fits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, divide

# Limit: for time's sake, the most outputs fitted one by one, and the most components of more.
MOST_SEPARATE_OUTPUTS = 6
MOST_COMPONENTS = 12
# Policy: with fewer rows than this for each, a component describes the rows and not the model.
ROWS_PER_COMPONENT = 4
# Limit: the rows that give the basis. More change the leading components little.
MOST_BASIS_ROWS = 256
# Policy: a component with less than this share of the variance is not worth its fits.
SMALLEST_COMPONENT = 1e-8


@dataclass(frozen=True)
class ReducedBasis:
    """``outputs = centre + components @ modes + remainder``.

    Attributes
    ----------
    centre
        ``(p,)``.
    modes, duals
        ``(k, p)`` each: the components are the products of the centred outputs with the duals.
        None where each output is its own component.
    remainder_share
        The variance that the components leave, over that which they hold.
    """

    centre: Array
    modes: Array | None = None
    duals: Array | None = None
    remainder_share: float = 0.0

    @property
    def size(self) -> int:
        return len(self.centre if self.modes is None else self.modes)

    def reduce(self, outputs: Array) -> Array:
        """The components ``(n, k)`` of outputs ``(n, p)``."""
        return outputs if self.duals is None else (outputs - self.centre) @ self.duals.T

    def span(self, components: Array, chosen: slice = slice(None)) -> Array:
        """The change of the outputs, or of the `chosen` ones, for a change of the components."""
        return components[..., chosen] if self.modes is None else components @ self.modes[:, chosen]

    def expand(self, components: Array, chosen: slice = slice(None)) -> Array:
        """The outputs, or the `chosen` ones, from components on the last axis."""
        if self.modes is None:
            return components[..., chosen]
        return self.centre[chosen] + components @ self.modes[:, chosen]


def fit_basis(outputs: Array, weights: Array | None = None) -> ReducedBasis:
    """The principal components of ``(n, p)`` outputs.

    A field's nodes count by their `weights`. Other outputs count equally, whatever their units.
    """
    outputs = outputs[:MOST_BASIS_ROWS]
    centre = np.where(np.ptp(outputs, axis=0) > 0, outputs.mean(axis=0), outputs[0])
    if outputs.shape[1] <= MOST_SEPARATE_OUTPUTS:
        return ReducedBasis(centre)
    centred = outputs - centre
    if weights is None:
        weights = divide(1.0, (centred**2).mean(axis=0))
    weighted = centred * weights
    variances, scores = np.linalg.eigh(weighted @ centred.T)
    most = min(MOST_COMPONENTS, max(len(outputs) // ROWS_PER_COMPONENT, 1))
    kept = np.flatnonzero(variances > SMALLEST_COMPONENT * variances.sum())[::-1][:most]
    if not len(kept):  # every output is constant, and one empty component stands for them
        return ReducedBasis(centre, *np.zeros((2, 1, len(centre))))
    left = max(variances.sum() / variances[kept].sum() - 1, 0.0)
    scores = scores[:, kept].T / np.sqrt(variances[kept, None])
    return ReducedBasis(centre, scores @ centred, scores @ weighted, left)
