"""The allocation methods by name."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._checks import choice
from ..errors import InputError, InputTypeError, SolverError
from .methods.acv import acv_is, acv_kl, acv_mf
from .methods.mc import mc
from .methods.mfmc import mfmc
from .methods.mlblue import mlblue
from .methods.mlblue_sdp import mlblue_sdp
from .methods.mlmc import mlmc, wrdiff
from .plan import Plan
from .problem import Problem

ENTRY_POINT_GROUP = "mfuq_ot.methods"

Method = Callable[[Problem], Plan]

_methods: dict[str, Method] = {
    "mc": mc,
    "mlmc": mlmc,
    "wrdiff": wrdiff,
    "mfmc": mfmc,
    "acv-is": acv_is,
    "acv-mf": acv_mf,
    "acv-kl": acv_kl,
    "mlblue": mlblue,
    "mlblue-sdp": mlblue_sdp,
}


def register_method(name: str, function: Callable[[Problem], Plan]) -> None:
    """Add an allocation method.

    Parameters
    ----------
    name : str
        What ``method=`` will call it. It must not be taken.
    function : callable
        Takes a `Problem` and returns a `Plan`, most easily from `Problem.plan`. Every plan is
        checked for unbiased weights, its promised cost and variance, and the limits.
    """
    if not isinstance(name, str) or not name or not callable(function):
        raise InputTypeError(
            f"register_method got {name!r} and {function!r}. Pass a name and a function that "
            "takes a Problem and returns a Plan."
        )
    if _methods.setdefault(name, function) is not function:
        raise InputError(f"The method name {name!r} is taken. Choose another.")


def available_methods() -> tuple[str, ...]:
    """The names of all methods: built in, registered, and offered by installed packages."""
    return tuple({**_methods, **_entry_points()})


def find_method(name: str) -> Method:
    if isinstance(name, str) and name in _methods:
        return _methods[name]
    entry = _entry_points()[choice("method", name, available_methods())]
    try:
        return entry.load()
    except Exception as error:
        raise SolverError(
            f"The method {name!r} could not be loaded from {entry.value} ({error!r}). Repair or "
            "reinstall the package that offers it."
        ) from error


def _entry_points() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}
