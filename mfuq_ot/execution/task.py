"""Tasks, and the objects that many share: pickled at most once, and unpickled once a process."""

from __future__ import annotations

import contextlib
import functools
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from typing import Any

from ..errors import InputTypeError

# Limit: the unpickled shared objects that a worker keeps.
_KEPT = 64
_unpacked: dict[str, Any] = {}


class Shared:
    """Holds `content`. Threads share it as it is; other processes get it through cloudpickle."""

    def __init__(self, content: Any, label: str) -> None:
        self.content, self._label = content, label
        self._token = uuid.uuid4().hex

    @functools.cached_property
    def packed(self) -> bytes:
        import cloudpickle

        try:
            with _globals_by_value():
                return cloudpickle.dumps(self.content)
        except Exception as error:
            raise InputTypeError(
                f"{self._label} cannot be sent to another process ({error}). Open its files, locks "
                "and connections inside the function, or use a ThreadPoolExecutor."
            ) from error

    def __reduce__(self) -> tuple[Any, ...]:
        return _Sent, (self._token, self.packed)


class _Sent:
    def __init__(self, token: str, packed: bytes) -> None:
        self._token, self._packed = token, packed

    @property
    def content(self) -> Any:
        content = _unpacked.get(self._token)
        if content is None:
            content = _unpacked[self._token] = pickle.loads(self._packed)
            for token in list(_unpacked)[:-_KEPT]:
                _unpacked.pop(token, None)
        return content


class Task:
    """A function of a shared object and some more arguments, to be run anywhere."""

    def __init__(self, function: Callable[..., Any], shared: Shared, *arguments: Any) -> None:
        self._function, self.shared, self._arguments = function, shared, arguments

    def run(self) -> Any:
        return self._function(self.shared.content, *self._arguments)


@contextlib.contextmanager
def _globals_by_value() -> Iterator[None]:
    """OpenTURNS pickles Python functions with dill, which by default loses a script's globals."""
    if "openturns" not in sys.modules:
        yield
        return
    import dill

    before, dill.settings["recurse"] = dill.settings["recurse"], True
    try:
        yield
    finally:
        dill.settings["recurse"] = before
