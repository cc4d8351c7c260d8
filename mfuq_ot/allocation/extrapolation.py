"""Covariances of the finest levels from those of the coarser ones (Croci et al., section 5.2)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array, outer
from ..errors import InputError
from .arguments import check_covariance


def extrapolate_covariance(
    covariance: ArrayLike, resolutions: ArrayLike, *, rate: float | None = None, span: int = 2
) -> Array:
    """Extend the covariance of a mesh hierarchy to finer levels that have not been run.

    Variances, and variances of differences between levels, are extrapolated at twice the rate
    of convergence. The result suits planning; error bars should still come from runs.

    Parameters
    ----------
    covariance : (coarse, coarse) or (outputs, coarse, coarse) array
        Of the coarser levels, the finest of them first.
    resolutions : (levels,) array
        The falling sizes of all levels, such as their degrees of freedom.
    rate : float, optional
        The error falls as ``resolution ** -rate``. By default it is fitted to the first three
        levels of `covariance`.
    span : int
        How many of the next coarser levels each new level gets a covariance with.

    Returns
    -------
    array
        For all levels, with NaN beyond `span` and where an entry would make it indefinite.
    """
    known = check_covariance(covariance)
    sizes = _checks.floats("resolutions", resolutions).ravel()
    coarse, span = known.shape[1], _checks.whole("span", span, 1)
    if len(sizes) <= coarse or not np.all(np.diff(sizes, append=0.0) < 0):
        raise InputError(
            f"resolutions is {sizes}, for a covariance of {coarse} levels. List positive, falling "
            "sizes: first those of the levels to add, then those of the covariance."
        )
    needed = max(span + 1, 3 if rate is None else 2)
    if coarse < needed or np.isnan(known[:, :needed, :needed]).any():
        raise InputError(
            f"Extrapolating with span {span} needs all entries of the first {needed} levels, and "
            f"covariance has {coarse} levels. Add levels, lower span, or give the rate."
        )
    rate = None if rate is None else _checks.positive("rate", rate)
    extended = np.stack([_extend(matrix, sizes / sizes[0], rate, span) for matrix in known])
    return extended[0] if np.ndim(covariance) == 2 else extended


def _extend(known: Array, sizes: Array, rate: float | None, span: int) -> Array:
    new, variances = len(sizes) - len(known), np.diag(known)
    differences = variances[:, None] + variances - 2 * known
    if rate is None:
        if not 0 < differences[0, 1] < differences[1, 2]:
            raise InputError(
                f"The differences between levels have variances {differences[0, 1]:.3g} and "
                f"{differences[1, 2]:.3g}, which show no convergence. Give the rate, or run the "
                "finer levels."
            )
        rate = np.log(differences[1, 2] / differences[0, 1]) / np.log(sizes[new] / sizes[new + 2])
    errors = sizes**-rate
    full = np.full((len(sizes), len(sizes)), np.nan)
    full[new:, new:] = known
    steps = np.arange(1, span + 1)
    for level in reversed(range(new)):
        shrink = (errors[level + steps] - errors[level]) / (errors[new + steps] - errors[new])
        apart = differences[0, steps] * shrink**2
        trend = (errors[level] ** 2 - errors[new] ** 2) / (errors[new] ** 2 - errors[new + 1] ** 2)
        # Two deviations differ by less than the deviation of the difference.
        nearest, reach = np.sqrt(full[level + 1, level + 1]), 0.9 * np.sqrt(apart[0])
        deviation = np.sqrt(max(variances[0] + (variances[0] - variances[1]) * trend, 0.0))
        full[level, level] = np.clip(deviation, nearest - reach, nearest + reach) ** 2
        for other, variance in zip(level + steps, apart):
            entry = (full[level, level] + full[other, other] - variance) / 2
            full[level, other] = full[other, level] = entry
            block = full[level : other + 1, level : other + 1]
            scale = outer(np.sqrt(np.diag(block)))
            if np.isnan(block).any() or not scale.all() or np.linalg.eigvalsh(block / scale)[0] < 0:
                full[level, other] = full[other, level] = np.nan
                break
    return full
