"""SciPy's modules, each imported on first use, since that takes longer than importing ours."""

import importlib
from typing import Any


class _Deferred:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(importlib.import_module(self._name), attribute)


special, optimize = _Deferred("scipy.special"), _Deferred("scipy.optimize")
