"""What a sample remembers of its origin, for a Sobol' estimator that is given it.

The mark is the sample's name, which the host keeps in copies and pickles and drops in arithmetic.
It is the key of a record that lives as long as the first sample does, or is among the last few.
"""

from __future__ import annotations

import hashlib
import uuid
import weakref
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

_PREFIX = "mfuq_ot "
# Limit: this many of the latest records and functions outlive the objects that hold them.
_KEPT = 16


@dataclass(eq=False)
class Outputs:
    """The record of the outputs of a multifidelity function, which took `seconds` for each."""

    function: Any
    seconds: float


@dataclass(eq=False)
class Design:
    """A design drawn from `distribution`, when the functions then alive had made these `calls`.

    A sample that is changed in place keeps its name, so `digest` says what its values were.
    """

    distribution: Any
    calls: dict[Watched, int]
    digest: bytes

    def distribution_of(self, sample: Any) -> Any:
        return self.distribution if digest_of(sample) == self.digest else None


class Watched:
    """Counts the calls that reach a multifidelity function, also from inside a wrapper."""

    def __init__(self, counter: Any) -> None:
        self._counter = counter
        _watched.add(self)
        _recent_functions.append(self)

    @property
    def calls(self) -> int:
        return int(self._counter.getCallsNumber())


_records: weakref.WeakValueDictionary[str, Outputs | Design] = weakref.WeakValueDictionary()
_watched: weakref.WeakSet[Watched] = weakref.WeakSet()
_recent_records: deque[Outputs | Design] = deque(maxlen=_KEPT)
_recent_functions: deque[Watched] = deque(maxlen=_KEPT)


def mark(sample: Any, record: Outputs | Design) -> None:
    name = f"{_PREFIX}{type(record).__name__.lower()} {uuid.uuid4().hex}"
    _records[name] = sample._mfuq_record = record
    _recent_records.append(record)
    sample.setName(name)


def digest_of(sample: Any) -> bytes:
    return hashlib.sha256(np.array(sample).tobytes()).digest()


def record_of(sample: Any) -> Outputs | Design | None:
    return _records.get(_name(sample))


def is_orphan(outputs: Any) -> bool:
    """Whether these are a multifidelity function's outputs, and that function is gone."""
    return _name(outputs).startswith(f"{_PREFIX}outputs") and record_of(outputs) is None


def _name(sample: Any) -> str:
    return str(sample.getName()) if hasattr(sample, "getName") else ""


def calls_so_far() -> dict[Watched, int]:
    return {watched: watched.calls for watched in _watched}


def calls_since(before: dict[Watched, int]) -> int:
    """The most calls that one multifidelity function has had since `calls_so_far` gave this."""
    return max((watched.calls - before.get(watched, 0) for watched in _watched), default=0)
