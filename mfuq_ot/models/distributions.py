"""From any supported input distribution to a `Sampler`."""

from __future__ import annotations

import functools
import itertools
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array, Group
from ..errors import InputError, InputTypeError
from .from_chaospy import ChaospySampler, share_randomness
from .interfaces import Sampler, coupled_pairs, is_instance, side_by_side
from .inverse_cdf import InverseCdf, normal_scores

# The attributes in which SciPy's distributions keep their parameters.
_PARAMETERS = "args kwds xk pk _histogram mean cov loc shape df alpha n p".split()  # noqa: SIM905


def make_sampler(distribution: Any) -> Sampler:
    if is_instance(distribution, "openturns", "PythonDistribution"):
        distribution = sys.modules["openturns"].Distribution(distribution)
    if is_instance(distribution, "openturns", "Distribution", "DistributionImplementation"):
        from .from_openturns import OpenTURNSSampler

        return OpenTURNSSampler(distribution)
    if is_instance(distribution, "chaospy", "Distribution"):
        return ChaospySampler(distribution)
    if isinstance(distribution, list | tuple) and distribution:
        return _from_list(list(distribution))
    is_newer_kind = hasattr(distribution, "sample") and hasattr(distribution, "icdf")
    if is_newer_kind or hasattr(distribution, "rvs"):
        return _SciPySampler(distribution)
    raise InputTypeError(
        f"distribution is {distribution!r:.80}. Pass an OpenTURNS, Chaospy or SciPy distribution, "
        "or a list of one-dimensional ones."
    )


def check_draws(sampler: Sampler, names: Sequence[str]) -> None:
    """Refuse invalid parameters, which some distributions answer with NaN and no error."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            draws = sampler.draw(4, np.random.default_rng(0))
        except Exception:  # noqa: BLE001 (a study raises it too, and known moments need no draw)
            return
    is_invalid = np.isnan(draws).any(axis=0) | np.isinf(draws).all(axis=0)
    if is_invalid.any():
        column = int(is_invalid.argmax())
        raise InputError(
            f"The distribution of the input {names[column]!r} draws {draws[:, column].max()}, and "
            "inputs must be finite. Give it valid parameters: finite ones, a positive scale, and a "
            "lower bound below the upper."
        )


def _from_list(parts: list[Any]) -> Sampler:
    chaospy = [part for part in parts if is_instance(part, "chaospy", "Distribution")]
    if len(set(map(id, chaospy))) == len(parts):
        return ChaospySampler(sys.modules["chaospy"].J(*parts))
    if any(share_randomness(*pair) for pair in itertools.combinations(chaospy, 2)):
        raise InputError(
            "Two Chaospy distributions in the list depend on each other, and a list is drawn as "
            "independent parts. Join those two with chaospy.J."
        )
    return _Joined([make_sampler(part) for part in parts])


class _Joined(Sampler):
    def __init__(self, parts: list[Sampler]) -> None:
        self._parts = parts
        self.dimension = sum(part.dimension for part in parts)
        self.names = [name for part in parts for name in part.names]
        self.portable = all(part.portable for part in parts)

    def draw(self, rows: int, rng: np.random.Generator) -> Array:
        return np.hstack([part.draw(rows, rng) for part in self._parts])

    @property
    def has_inverse(self) -> bool:
        return any(part.has_inverse for part in self._parts)

    def from_levels(self, levels: Array, rng: np.random.Generator) -> Array:
        ends = np.cumsum([part.dimension for part in self._parts])
        columns = zip(self._parts, np.split(levels, ends[:-1], axis=1))
        return np.hstack([part.from_levels(part_levels, rng) for part, part_levels in columns])

    def dependent_sets(self) -> list[Group]:
        return side_by_side([(part.dimension, part.dependent_sets()) for part in self._parts])

    def quantiles(self, levels: Array) -> Array | None:
        parts = [values for part in self._parts if (values := part.quantiles(levels)) is not None]
        return np.hstack(parts) if len(parts) == len(self._parts) else None

    def describe(self) -> Any:
        return [part.describe() for part in self._parts]


def _as_standard(law: Any) -> tuple[str, Array, Array] | None:
    """A generator's method, a location and a scale that give the draws of ``rvs`` sooner."""
    family = type(getattr(law, "dist", None))
    method = {"uniform_gen": "random", "norm_gen": "standard_normal"}.get(family.__name__)
    if method is None or not family.__module__.startswith("scipy.") or "rvs" in vars(law):
        return None
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(("loc", "scale"), law.args)) | law.kwds
    location, scale = (np.asarray(given[name], dtype=float) for name in ("loc", "scale"))
    return (method, location, scale) if np.all(scale > 0) else None


class _SciPySampler(Sampler):
    """A frozen distribution with ``rvs``, or one of the newer kind with ``sample``."""

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution
        try:
            self._univariate = hasattr(distribution, "support")
            # Arrays of parameters make independent components.
            self._shape = np.shape(distribution.support()[0]) if self._univariate else ()
            self._standard: tuple[str, Array, Array] | None = None
            self.dimension = self.draw(2, np.random.default_rng(0)).shape[1]
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The distribution {distribution!r:.80} cannot be sampled ({error}). Give it "
                "valid parameters, as in scipy.stats.gamma(2.0)."
            ) from error
        self._standard = _as_standard(distribution)

    def draw(self, rows: int, rng: np.random.Generator) -> Array:
        size = (rows, *self._shape) if self._shape else rows
        if self._standard is not None:
            method, location, scale = self._standard
            values = getattr(rng, method)(size)
            values *= scale
            values += location
        elif hasattr(self._distribution, "rvs"):
            values = self._distribution.rvs(size=size, random_state=rng)
        else:
            values = self._distribution.sample(rows, rng=rng)
        return np.asarray(values, dtype=float).reshape(rows, -1)

    @property
    def has_inverse(self) -> bool:
        return self._is_normal_vector or self._quantile_function is not None

    def from_levels(self, levels: Array, rng: np.random.Generator) -> Array:
        if self._is_normal_vector:
            return self._distribution.mean + normal_scores(levels, self._distribution.cov)
        return self._inverse_cdf(levels) if self.has_inverse else self.draw(len(levels), rng)

    @property
    def _is_normal_vector(self) -> bool:
        return type(self._distribution).__name__ == "multivariate_normal_frozen"

    @property
    def _quantile_function(self) -> Any:
        law = self._distribution
        return getattr(law, "ppf", getattr(law, "icdf", None)) if self._univariate else None

    @functools.cached_property
    def _inverse_cdf(self) -> InverseCdf:
        return InverseCdf(self._at_levels, self.dimension)

    def _at_levels(self, levels: Array) -> Array:
        with np.errstate(all="ignore"):
            values = self._quantile_function(levels.reshape(-1, *self._shape))
        return np.asarray(values, dtype=float).reshape(len(levels), -1)

    def dependent_sets(self) -> list[Group]:
        if self._univariate or self.dimension == 1:
            return []
        if self._is_normal_vector:
            return coupled_pairs(self._distribution.cov)
        return [tuple(range(self.dimension))]

    def quantiles(self, levels: Array) -> Array | None:
        if self._quantile_function is None:
            return None
        return self._at_levels(np.repeat(levels[:, None], self.dimension, axis=1))

    def describe(self) -> Any:
        law = self._distribution
        family = getattr(law, "dist", law)
        if not type(family).__module__.startswith("scipy."):  # the user's own class
            arguments = getattr(law, "args", None), getattr(law, "kwds", None)
            return law if family is law else (type(family), arguments)
        values = [getattr(owner, name, None) for owner in (law, family) for name in _PARAMETERS]
        text = repr(law) if hasattr(law, "icdf") else type(family).__name__
        return text, [value for value in values if not callable(value)]
