"""Adapters for Chaospy polynomials and distributions. Nothing here imports Chaospy."""

from __future__ import annotations

import functools
import itertools
import re
import sys
from typing import Any

import numpy as np

from .._arrays import Array, Group
from ..errors import InputError
from .generators import seeded_globals
from .interfaces import Adapter, Expansion, Sampler, coupled_pairs
from .quadrature import quantile_rules

# Limit: the most terms of a polynomial with exact moments, whose variance takes all their pairs.
MAX_EXACT_TERMS = 2000
# Limit: the values of monomials that are held at once.
_BLOCK = 2**18


class ChaospySampler(Sampler):
    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self.dimension = len(distribution)

    def draw(self, rows: int, rng: np.random.Generator) -> Array:
        with seeded_globals(rng):
            values = self.distribution.sample(rows, include_axis_dim=True)
        return np.ascontiguousarray(values.reshape(self.dimension, rows).T, dtype=float)

    @functools.cached_property
    def has_inverse(self) -> bool:
        return self.quantiles(np.array([0.3, 0.7])) is not None

    def from_levels(self, levels: Array, rng: np.random.Generator) -> Array:
        if not self.has_inverse:
            return self.draw(len(levels), rng)
        law = self.distribution
        with seeded_globals(rng):  # its numerical inverse starts from random points
            values = np.array(law.inv(levels.T), dtype=float)
        is_whole = [law.interpret_as_integer or part.interpret_as_integer for part in law]
        values[is_whole] = np.round(values[is_whole])
        return np.ascontiguousarray(values.T)

    def dependent_sets(self) -> list[Group]:
        if type(self.distribution).__name__ == "MvNormal":  # dependent by type, even if diagonal
            return coupled_pairs(sys.modules["chaospy"].Cov(self.distribution))
        sources = self.distribution._dependencies
        pairs = itertools.combinations(range(self.dimension), 2)
        return [(i, j) for i, j in pairs if sources[i] & sources[j]]

    def quantiles(self, levels: Array) -> Array | None:
        """Each input's quantiles; if dependent, given the earlier ones at the same level."""
        try:
            with np.errstate(all="ignore"), seeded_globals(np.random.default_rng(0)):
                return np.array(self.distribution.inv(np.tile(levels, (self.dimension, 1)))).T
        except Exception:  # noqa: BLE001 - Chaospy has errors of many kinds for this
            return None

    def describe(self) -> str:
        return repr(self.distribution)


def share_randomness(first: Any, second: Any) -> bool:
    """Whether two different Chaospy distributions are built on a common one."""
    sources = [set().union(*law._dependencies) for law in (first, second)]
    return first is not second and bool(sources[0] & sources[1])


class Polynomial(Adapter):
    """A polynomial in ``q0, q1, ...``, where ``qj`` is input j whichever variables it holds."""

    batched = True

    def __init__(self, polynomial: Any) -> None:
        matches = [re.fullmatch(r"q(\d*)", name) for name in polynomial.names]
        if not all(matches):
            raise InputError(
                f"A polynomial has the variables {polynomial.names}. Name them q0, q1, ... after "
                "the inputs."
            )
        if np.iscomplexobj(polynomial.coefficients[0]):
            raise InputError(
                f"A polynomial has coefficients of type {polynomial.dtype}, and outputs must be "
                "real. Pass its real and imaginary parts as two components."
            )
        variables = [int(match[1] or 0) for match in matches if match]
        exponents = np.zeros((len(polynomial.exponents), max(variables) + 1), dtype=int)
        exponents[:, variables] = polynomial.exponents
        self.fewest_inputs = int(np.flatnonzero(exponents.any(axis=0)).max(initial=-1)) + 1
        self._exponents = exponents[:, : self.fewest_inputs]
        self._coefficients = np.array(polynomial.coefficients, float).reshape(len(exponents), -1)
        self._shape = self.output_shape = tuple(polynomial.shape)

    def __call__(self, points: Array, rng: np.random.Generator | None) -> Array:
        values = np.empty((len(points), self._coefficients.shape[1]))
        step = max(1, _BLOCK // len(self._exponents))
        for start in range(0, len(points), step):
            part = points[start : start + step]
            monomials = np.ones((len(part), len(self._exponents)))
            for column, degrees in zip(part.T, self._exponents.T):
                monomials *= np.vander(column, degrees.max() + 1, increasing=True)[:, degrees]
            values[start : start + step] = np.einsum("nt,tp->np", monomials, self._coefficients)
        return values.reshape(len(points), *self._shape)

    def expansion(self, sampler: Sampler, inputs: Group) -> Expansion | None:
        if not isinstance(sampler, ChaospySampler) or len(self._exponents) > MAX_EXACT_TERMS:
            return None
        law = sampler.distribution
        if law.stochastic_dependent:
            return None
        marginals = [law[j] if len(law) > 1 else law for j in inputs[: self.fewest_inputs]]
        try:
            moments = [
                np.ravel(marginal.mom(range(2 * top + 1), allow_approx=False)).astype(float)
                for marginal, top in zip(marginals, self._exponents.max(axis=0))
            ]
        except Exception:  # noqa: BLE001 - Chaospy has errors of many kinds for a missing formula
            return None  # an approximate moment would bias the estimate
        return _Monomials(self._exponents, self._coefficients, moments, marginals)

    def describe(self) -> str:
        return repr((self._exponents.tolist(), self._coefficients.tolist()))


def _as_drawn(marginal: ChaospySampler, levels: Array) -> Array:
    return marginal.from_levels(levels[:, None], np.random.default_rng(0))[:, 0]


class _Monomials(Expansion):
    """Moments of a polynomial from the raw moments of independent inputs."""

    def __init__(
        self, exponents: Array, coefficients: Array, moments: list[Array], marginals: list[Any]
    ) -> None:
        self._exponents, self._coefficients, self._moments = exponents, coefficients, moments
        self._marginals, self._means = marginals, np.ones(len(exponents))
        for degrees, moment in zip(exponents.T, moments):
            self._means *= moment[degrees]

    def mean(self) -> Array:
        return self._means @ self._coefficients

    def closed_variance(self, inputs: Group) -> Array:
        variance = self._form(inputs)[0]
        total, size = self._form(tuple(range(len(self._moments))))
        # Monomials of inputs far from zero cancel; what rounding has eaten is not known.
        return np.where(size * 1e-16 <= 1e-7 * total, variance, np.nan)

    def rounding(self) -> Array:
        sizes = np.ones(len(self._exponents))
        for degrees, moment in zip(self._exponents.T, self._moments):
            # An odd moment may vanish where the power does not, so the even one below stands in.
            sizes *= np.maximum(np.abs(moment[degrees]), moment[degrees // 2 * 2])
        return np.finfo(float).eps * sizes @ np.abs(self._coefficients)

    def integrated(self) -> tuple[Array, Array] | None:
        samplers, moments = list(map(ChaospySampler, self._marginals)), []
        if not all(sampler.has_inverse for sampler in samplers):
            return None
        for sampler, claimed in zip(samplers, self._moments):
            values, weights = quantile_rules(functools.partial(_as_drawn, sampler))
            moments.append(weights @ np.vander(values, len(claimed), increasing=True))
        by_rule = [
            _Monomials(self._exponents, self._coefficients, [table[k] for table in moments], [])
            for k in range(3)
        ]
        variances = [expansion._form(tuple(range(len(moments))))[0] for expansion in by_rule]
        return np.array([expansion.mean() for expansion in by_rule]), np.array(variances)

    def _form(self, inputs: Group) -> tuple[Array, Array]:
        varying = self._exponents.any(axis=1)
        means, coefficients = self._means[varying], self._coefficients[varying]
        products = np.ones((len(means), len(means)))
        for j, (degrees, moment) in enumerate(zip(self._exponents[varying].T, self._moments)):
            shared = moment[degrees[:, None] + degrees]
            products *= shared if j in inputs else np.outer(moment[degrees], moment[degrees])
        value = (coefficients * ((products - np.outer(means, means)) @ coefficients)).sum(axis=0)
        return value, (np.abs(coefficients) * (np.abs(products) @ np.abs(coefficients))).sum(axis=0)
