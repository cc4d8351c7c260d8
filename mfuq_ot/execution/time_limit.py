"""A time limit on one call."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable
from typing import Any

from .failures import late
from .own_programs import calling_a_model
from .processes import children_of_thread, end_programs


def within(timeout: float, runs: int, call: Callable[[], Any]) -> Any:
    """Call in a thread. When the time is up, end its programs and abandon it."""
    answer: dict[str, Any] = {}

    def work() -> None:
        try:
            with calling_a_model():
                answer["value"] = call()
        except BaseException as error:  # noqa: BLE001 - raised again in the caller's thread
            answer["error"] = error

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join(min(timeout * runs, threading.TIMEOUT_MAX))
    if "error" in answer:
        raise answer["error"]
    if "value" in answer:
        return answer["value"]
    programs = children_of_thread(thread.native_id or 0)
    # At its next line of Python the thread exits, and so does not go on to another program.
    ctypes.pythonapi.PyThreadState_SetAsyncExc(
        ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
    )
    if programs:
        end_programs(programs)
    raise late(timeout)
