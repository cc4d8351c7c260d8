"""The errors that a study is planned for."""

from __future__ import annotations

from dataclasses import dataclass

from .._arrays import Array


@dataclass(frozen=True)
class Goals:
    """A goal is one planned term of one output, or of a field in its norm.

    The arrays are ``(goals, figures)``. A goal has one figure, or all the Sobol' indices.

    Attributes
    ----------
    variance
    magnitude
        What a relative tolerance refers to.
    single_run_variance
        That of plain Monte Carlo with one fine row.
    outputs : (goals,) array of int
    free_variance
        The part of `variance` that comes from the free rows, or zero where that is not known.
    """

    variance: Array
    magnitude: Array
    single_run_variance: Array
    outputs: Array
    free_variance: Array | float = 0.0
