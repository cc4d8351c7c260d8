"""Levenberg and Marquardt's damped Newton steps, for a loss with an approximate curvature."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from .._arrays import Array

MOST_NEWTON_STEPS = 25  # twice as many predict no better
SETTLED_LOSS = 1.0  # two steps that each add less to the logarithm of the posterior end the search

LARGEST_DAMPING = 1e4


class Trial(Protocol):
    """The loss at some parameters. Its derivatives are asked for only if the step is taken."""

    parameters: Array
    loss: float

    def derivatives(self) -> tuple[Array, Array]:
        """The gradient, and a positive semidefinite stand-in for the Hessian."""


T = TypeVar("T", bound=Trial)


def descend(attempt: Callable[[Array], T], start: Array, low: Array, high: Array) -> T:
    """The trial of least loss that the steps reach from `start`, within these bounds."""
    best, damping, settled = attempt(np.clip(start, low, high)), 3.0, 0
    for _ in range(MOST_NEWTON_STEPS):
        gradient, curvature = best.derivatives()
        at = best.parameters
        free = np.flatnonzero(np.where(gradient > 0, at > low, at < high))
        curvature, step = curvature[np.ix_(free, free)], np.zeros(len(at))
        while True:
            step[free] = np.linalg.solve(curvature + damping * np.eye(len(free)), -gradient[free])
            trial = attempt(np.clip(at + step, low, high))
            if trial.loss < best.loss:
                break
            damping *= 5
            if damping > LARGEST_DAMPING:
                return best
        gain, best = best.loss - trial.loss, trial
        damping *= 0.4 if gain > -0.3 * (gradient @ step) else 1.5
        settled = settled + 1 if gain < SETTLED_LOSS else 0
        if settled == 2:
            break
    return best
