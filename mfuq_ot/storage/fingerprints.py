"""A digest that changes when a model's code or parameters do.

It cannot see everything, such as a file that the model reads. A store uses it only to decide
whether a model must prove, by one repeated run, that it is still the same.
"""

from __future__ import annotations

import dis
import functools
import hashlib
import random
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

_DEPTH = 6
_GENERATORS = np.random.Generator, np.random.RandomState, random.Random


def signature(description: Any) -> str:
    digest = hashlib.sha256()
    for part in _parts(description, _DEPTH, set()):
        if isinstance(part, str):
            digest.update(part.encode(errors="replace") + b"\0")
    return digest.hexdigest()


def holds_generator(description: Any) -> bool:
    """Whether a model can be seen to keep a random generator of its own."""
    return any(isinstance(part, _GENERATORS) for part in _parts(description, _DEPTH, set()))


def _parts(value: Any, depth: int, seen: set[int]) -> Iterator[Any]:
    """Text for each parameter and piece of code, and each generator as it is."""
    if isinstance(value, _GENERATORS):
        yield value
        return
    if value is None or isinstance(value, str | bytes | int | float | np.number):
        yield repr(value)
        return
    if depth == 0 or id(value) in seen:
        return
    seen = seen | {id(value)}
    inner: list[Any] = []
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "f":
            yield hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, tuple):
        inner = list(value)
    elif isinstance(value, dict):  # parameters; whole numbers here are more often counters
        inner = [item for item in value.items() if isinstance(item[1], float | str)]
    elif isinstance(value, functools.partial):
        inner = [value.func, value.args, tuple(value.keywords.items())]
    elif isinstance(value, types.CodeType):
        inner = [value.co_code, value.co_names, *value.co_consts]
    elif isinstance(value, types.FunctionType):
        inner = [value.__code__, value.__defaults__, *_read_names(value)]
    elif isinstance(value, types.MethodType):
        written = _written(value.__func__)
        state = getattr(value.__self__, "__dict__", {})
        inner = [value.__func__, *(item for name, item in state.items() if name not in written)]
    elif callable(value) and isinstance(value.__call__, types.MethodType):
        inner = [value.__call__]
    elif isinstance(value, np.ufunc | types.BuiltinFunctionType):
        yield value.__name__
    for item in inner:
        yield from _parts(item, depth - 1, seen)


def _written(function: Any) -> set[str]:
    """The names that a function assigns to, which are its state and not its parameters."""
    if not isinstance(function, types.FunctionType):
        return set()
    return {
        i.argval
        for i in dis.get_instructions(function)
        if i.opname in ("STORE_ATTR", "STORE_DEREF", "STORE_GLOBAL")
    }


def _read_names(function: types.FunctionType) -> Iterator[Any]:
    """The values that a function takes from its closure and its module."""
    code, written = function.__code__, _written(function)
    yield tuple((function.__kwdefaults__ or {}).items())
    for name, cell in zip(code.co_freevars, function.__closure__ or ()):
        if name not in written:
            try:
                yield cell.cell_contents
            except ValueError:  # not assigned yet
                continue
    for name in code.co_names:
        value = function.__globals__.get(name)
        if name not in written and (
            not callable(value) or getattr(value, "__module__", None) == function.__module__
        ):
            yield value
