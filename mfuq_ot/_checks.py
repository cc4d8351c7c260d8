"""Checks of plain arguments. Each error gives the value, the rule and the remedy."""

from __future__ import annotations

import importlib
import math
import numbers
from collections.abc import Collection, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from ._arrays import Array
from .errors import InputError, InputTypeError, MissingExtraError


def finite(name: str, value: Any) -> float:
    """One finite number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputTypeError(f"{name} is {value!r}, but it must be one number. Pass a float.")
    if not math.isfinite(value):
        raise InputError(f"{name} is {value}, but it must be finite. Pass a finite number.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """One finite number above zero."""
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} is {value}, but it must be positive. Pass a number above 0.")
    return number


def fraction(name: str, value: Any) -> float:
    """One number strictly between 0 and 1."""
    number = finite(name, value)
    if not 0 < number < 1:
        raise InputError(f"{name} is {value}, but it is a share. Pass a number between 0 and 1.")
    return number


def whole(name: str, value: Any, least: int = 0) -> int:
    """One whole number; a float such as ``1e3`` will do."""
    number = finite(name, value)
    if number != int(number) or number < least:
        raise InputError(f"{name} is {value}. Pass a whole number of at least {least}.")
    return int(value)


def index(name: str, value: Any, size: int) -> int:
    """A position among `size` things."""
    number = whole(name, value)
    if number >= size:
        raise InputError(f"{name} is {value}, past the last of {size}. Use 0 to {size - 1}.")
    return number


def listed(name: str, values: Any) -> list[Any]:
    """The items of a sequence."""
    if not isinstance(values, str | Mapping):
        try:
            return list(values)
        except TypeError:
            pass
    raise InputTypeError(f"{name} is {values!r}, but it must be a sequence. Pass a list.")


def floats(name: str, values: Any) -> Array:
    """An array of real numbers, as a copy."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputTypeError(
            f"{name} cannot be read as real numbers ({error}). Pass a regular array of floats."
        ) from error


def positive_each(name: str, values: Any, size: int, thing: str, *, spread: bool = True) -> Array:
    """One positive number for each of `size` things; with `spread`, one may stand for all."""
    array = floats(name, values).ravel()
    if spread and array.size == 1:
        return np.full(size, positive(name, array[0]))
    if array.size != size:
        raise InputError(
            f"{name} has {array.size} values for {size} {thing}s. Give one for each {thing}."
        )
    for position in np.flatnonzero(~(np.isfinite(array) & (array > 0))):
        positive(f"{name}[{position}] (for {thing} {position})", array[position])
    return array


def levels(name: str, values: Any) -> Array:
    """One probability strictly between 0 and 1, or a list of them."""
    array = floats(name, values)
    if array.ndim > 1 or not np.all((array > 0) & (array < 1)):
        raise InputError(
            f"{name} is {values!r:.80}. Pass a probability strictly between 0 and 1, or a list of "
            "them: 0.95 for the 95th percentile."
        )
    return array


def generator(rng: Any) -> np.random.Generator:
    """A generator, from a seed or from itself."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputTypeError(
            f"rng is {rng!r}. Pass a whole number >= 0 or a numpy.random.Generator."
        ) from error


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """One of some names."""
    if not isinstance(value, str) or value not in options:
        names = ", ".join(map(repr, options))
        raise InputError(f"{name} is {value!r}, which is not known. Choose one of {names}.")
    return value


def extra(module: str, name: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{module} is not installed; it comes with the extra {name!r}. In a clone of mfuq_ot "
            f'run: pip install ".[{name}]" (that is, mfuq_ot[{name}]).'
        ) from error
