"""Whether a call is Chaospy's own or a study of ours, and how each is made."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputTypeError
from ..models.ensemble import Ensemble
from ..models.generators import seed_from_host
from ..models.interfaces import is_instance
from ..models.model import Model
from ..study.keywords import Options

_OURS = {*Options.__annotations__, "costs", "inner_product", "full_output"}


def is_for_chaospy(poly: Any, keywords: dict[str, Any]) -> bool:
    """Whether to leave a call to Chaospy, to which a list of polynomials is one polynomial."""
    if isinstance(poly, list | tuple):
        return not any(map(_is_simulator, poly)) and not _OURS & keywords.keys()
    return not _is_simulator(poly)


def left_to_chaospy(name: str, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    import chaospy

    if keywords.get("full_output"):
        raise InputTypeError("full_output needs models to sample. Pass a list, the fine one first.")
    theirs = {key: value for key, value in keywords.items() if key not in _OURS}
    return getattr(chaospy, name)(*arguments, **theirs)


def estimated(estimate: Callable[..., Any], poly: Any, dist: Any, keywords: dict[str, Any]) -> Any:
    """The result of `estimate` on the models in `poly`. NumPy's generator gives the seed."""
    options = {key: value for key, value in keywords.items() if key != "full_output"}
    arguments = {key: options.pop(key, None) for key in ("costs", "inner_product")}
    options["rng"] = seed_from_host(options, lambda: np.random.randint(2**31, size=4))
    models = poly if isinstance(poly, list | tuple) else [poly]
    return estimate(Ensemble(models, dist, **arguments), **options)


def _is_simulator(model: Any) -> bool:
    if is_instance(model, "numpoly", "ndpoly") or is_instance(model, "chaospy", "Distribution"):
        return False
    return callable(model) or isinstance(model, Model) or hasattr(model, "getMetaModel")
