"""The errors and the warning of the package."""

from __future__ import annotations

import sys
import warnings
from typing import Any

__all__ = [
    "InputError",
    "InputTypeError",
    "MfuqError",
    "MfuqWarning",
    "MissingExtraError",
    "ModelError",
    "SolverError",
    "StoreError",
]


class MfuqError(Exception):
    """Base of every error that the package raises.

    Attributes
    ----------
    study
        The `Study` that was running, or None. It still holds every finished run.
    runs
        The finished runs of the fine model as `Runs`, up to about four million numbers, or None.
    """

    study: Any = None
    runs: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        state = {name: value for name, value in vars(self).items() if name != "study"}
        return type(self), self.args, state


class InputError(MfuqError, ValueError):
    """An argument or a file holds a value that cannot be used."""


class InputTypeError(MfuqError, TypeError):
    """An argument is of a kind that cannot be used."""


class InfeasibleError(InputError):
    """No plan meets the budget or the tolerance within the limits."""


class ModelError(MfuqError, RuntimeError):
    """A model failed.

    Attributes
    ----------
    model
        The index of the model in its ensemble.
    input
        The point at which it failed, or None where no single point is to blame.
    """

    model: int | None = None
    input: Any = None


class ModelOutputError(ModelError, ValueError):
    """A model returned a wrong shape, or something other than finite numbers."""


class SolverError(MfuqError, RuntimeError):
    """An allocation method gave no valid plan."""


class StoreError(MfuqError, OSError):
    """A store cannot be opened or written, or is of another fine model, distribution or seed."""


class MissingExtraError(MfuqError, ImportError):
    """An optional dependency is not installed."""


class MfuqWarning(UserWarning):
    """A result stands, but with a reservation."""


def warn(message: str) -> None:
    """Give an `MfuqWarning` at the nearest line of the caller's own code."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MfuqWarning, stacklevel=level)
