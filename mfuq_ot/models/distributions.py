"""From any supported input distribution to a `Sampler`."""

from __future__ import annotations

import itertools
import sys
from typing import Any

import numpy as np

from .._arrays import Array, Group
from ..errors import InputError, InputTypeError
from .from_chaospy import ChaospySampler, share_randomness
from .interfaces import Sampler, coupled_pairs, is_instance, side_by_side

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
    if hasattr(distribution, "rvs") or (
        hasattr(distribution, "sample") and hasattr(distribution, "icdf")
    ):
        return _SciPySampler(distribution)
    raise InputTypeError(
        f"distribution is {distribution!r:.80}. Pass an OpenTURNS, Chaospy or SciPy distribution, "
        "or a list of one-dimensional ones."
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

    def dependent_sets(self) -> list[Group]:
        return side_by_side([(part.dimension, part.dependent_sets()) for part in self._parts])

    def quantiles(self, levels: Array) -> Array | None:
        parts = [one for part in self._parts if (one := part.quantiles(levels)) is not None]
        return np.hstack(parts) if len(parts) == len(self._parts) else None

    def describe(self) -> Any:
        return [part.describe() for part in self._parts]


class _SciPySampler(Sampler):
    """A frozen distribution with ``rvs``, or one of the newer kind with ``sample``."""

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution
        try:
            self._univariate = hasattr(distribution, "support")
            # Arrays of parameters make independent components.
            self._shape = np.shape(distribution.support()[0]) if self._univariate else ()
            self.dimension = self.draw(2, np.random.default_rng(0)).shape[1]
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The distribution {distribution!r:.80} cannot be sampled ({error}). Give it "
                "valid parameters, as in scipy.stats.gamma(2.0)."
            ) from error

    def draw(self, rows: int, rng: np.random.Generator) -> Array:
        if hasattr(self._distribution, "rvs"):
            size = (rows, *self._shape) if self._shape else rows
            values = self._distribution.rvs(size=size, random_state=rng)
        else:
            values = self._distribution.sample(rows, rng=rng)
        return np.asarray(values, dtype=float).reshape(rows, -1)

    def dependent_sets(self) -> list[Group]:
        if self._univariate or self.dimension == 1:
            return []
        if type(self._distribution).__name__ == "multivariate_normal_frozen":
            return coupled_pairs(self._distribution.cov)
        return [tuple(range(self.dimension))]

    def quantiles(self, levels: Array) -> Array | None:
        law = self._distribution
        inverse = getattr(law, "ppf", None) or getattr(law, "icdf", None)
        if inverse is None or not self._univariate:
            return None
        with np.errstate(all="ignore"):
            values = inverse(levels.reshape(-1, *[1] * len(self._shape)))
        return np.asarray(values, dtype=float).reshape(len(levels), -1)

    def describe(self) -> Any:
        law = self._distribution
        family = getattr(law, "dist", law)
        if not type(family).__module__.startswith("scipy."):  # the user's own class
            arguments = getattr(law, "args", None), getattr(law, "kwds", None)
            return law if family is law else (type(family), arguments)
        values = [getattr(owner, name, None) for owner in (law, family) for name in _PARAMETERS]
        text = repr(law) if hasattr(law, "icdf") else type(family).__name__
        return text, [value for value in values if not callable(value)]
