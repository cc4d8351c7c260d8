"""Runs without a result: what to do about them, and what to say of their cause."""

from __future__ import annotations

import errno
import math
import subprocess
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..models.interfaces import is_instance

# Policy: the seconds before a retry, which double each time. Five ride out a server's restart.
FIRST_PAUSE, LONGEST_PAUSE = 0.25, 60.0
# Limit: how much of the end of a failed program's output an error quotes.
STDERR_LINES, STDERR_CHARACTERS = 20, 2000
# Format: the HTTP statuses of an outage. A 500 or a 504 may well be the input's doing.
_UNAVAILABLE = (429, 502, 503)
_NO_CONNECTION = (
    ("socket", "gaierror"),
    ("requests", "ConnectionError"),
    ("requests.exceptions", "ChunkedEncodingError"),
    ("httpx", "NetworkError"),
    ("httpx", "ConnectTimeout"),
)


@dataclass(frozen=True)
class Policy:
    """What to do about runs that fail."""

    drop: bool = False
    retries: int = 0
    timeout: float | None = None
    share: float = 0.2

    @property
    def goes_on(self) -> bool:
        """Whether a study may outlive a failure."""
        return self.drop or self.retries > 0

    def passes_share(self, failed: int, tried: int) -> bool:
        """Whether the failures pass the allowed share by more than chance."""
        allowed = self.share * tried
        return failed > allowed + 2 * math.sqrt(allowed) + 1


def pause_after(tries: int) -> float:
    """The seconds to wait when a run that had been retried this often fails."""
    return min(FIRST_PAUSE * 2.0 ** min(tries, 30), LONGEST_PAUSE)


@dataclass(frozen=True)
class Failure:
    """A run without a result.

    `kind` is "crash", "timeout", "value", "shape", or "outage" if a server is to blame and not the
    input. `output` is the end of what a program printed before it failed.
    """

    position: int
    kind: str
    cause: str
    error: BaseException | None = None
    trace: str = ""
    output: str = ""

    def __reduce__(self) -> tuple[Any, ...]:
        return Failure, (self.position, self.kind, self.cause, None, self.trace, self.output)


class BadRun(Exception):
    """A failure that the model did not raise itself."""

    def __init__(self, kind: str, cause: str) -> None:
        super().__init__(cause)
        self.kind = kind


def late(timeout: float) -> BadRun:
    return BadRun("timeout", f"timed out after its time limit of {timeout:g} s")


def kind_of(error: BaseException) -> str:
    if isinstance(error, BadRun):
        return error.kind
    return "outage" if any(map(_is_unreachable, _with_causes(error))) else "crash"


def failure_of(position: int, error: BaseException) -> Failure:
    if isinstance(error, BadRun):
        return Failure(position, error.kind, str(error))
    cause, trace = f"raised {type(error).__name__}: {error}", traceback.format_exception(error)
    return Failure(position, kind_of(error), cause, error, "".join(trace), _last_output(error))


def _with_causes(error: BaseException | None, *, or_contexts: bool = False) -> Iterator[Any]:
    for _ in range(10):
        if error is not None:
            yield error
            error = error.__cause__ or (error.__context__ if or_contexts else None)


def _is_unreachable(error: BaseException) -> bool:
    """Whether a server is out of reach. Not for a broken pipe, which a crash can cause too."""
    raised: Any = error
    if is_instance(error, "urllib.error", "HTTPError"):
        return raised.code in _UNAVAILABLE
    is_of_requests = is_instance(error, "requests", "HTTPError")
    if is_of_requests or is_instance(error, "httpx", "HTTPStatusError"):
        return getattr(raised.response, "status_code", None) in _UNAVAILABLE
    is_of_connecting = is_instance(error, "urllib.error", "URLError")
    reason = raised.reason if is_of_connecting else error
    return (
        (isinstance(reason, ConnectionError) and not isinstance(reason, BrokenPipeError))
        or getattr(reason, "errno", None) in (errno.EHOSTUNREACH, errno.ENETUNREACH)
        or (is_of_connecting and isinstance(reason, TimeoutError))
        or any(is_instance(reason, *name) for name in _NO_CONNECTION)
    )


def _last_output(error: BaseException) -> str:
    """The last lines that a failed program printed, if they were captured."""
    for cause in _with_causes(error, or_contexts=True):
        if isinstance(cause, subprocess.CalledProcessError | subprocess.TimeoutExpired):
            for name, text in (("stderr", cause.stderr), ("output", cause.output)):
                end = (text or "")[-STDERR_CHARACTERS:]
                end = end.decode(errors="replace") if isinstance(end, bytes) else str(end)
                if lines := end.strip().splitlines()[-STDERR_LINES:]:
                    return "\n    ".join([f"The program's {name} ends with:", *lines])
    return ""
