"""A progress bar over the cost."""

from __future__ import annotations

import sys
from typing import Any

# Limit: the seconds that a study may take before a bar shows unasked.
QUIET_SECONDS = 2.0
_FORMAT = "{percentage:3.0f}%|{bar}| cost {n:.4g} of {total:.4g} [{elapsed}<{remaining}]"


class Progress:
    """With ``"auto"`` it shows only on long work, in a terminal or a notebook."""

    def __init__(self, mode: bool | str) -> None:
        self._bar: Any = None
        is_watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        if mode is True or (mode == "auto" and is_watched):
            from tqdm.auto import tqdm

            delay = 0.0 if mode is True else QUIET_SECONDS
            self._bar = tqdm(
                total=1.0, delay=delay, bar_format=_FORMAT, leave=mode is True, miniters=0
            )

    @property
    def is_shown(self) -> bool:
        return self._bar is not None

    def show(self, spent: float, total: float) -> None:
        if self._bar is not None and total > 0:
            self._bar.total = max(total, spent)
            self._bar.update(min(spent, self._bar.total * (1 - 1e-12)) - self._bar.n)

    def finish(self) -> None:
        """Fill the bar, when the study ends with some of its budget left."""
        if self._bar is not None and self._bar.n:
            self._bar.total = self._bar.n * (1 + 1e-12)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
