"""`Study`: the engine one step at a time, and for runs that happen elsewhere."""

from __future__ import annotations

import contextlib
import os
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self, Unpack

from numpy.typing import ArrayLike

from .. import _checks
from ..errors import InputError, MfuqError, warn
from ..models.ensemble import Ensemble, resolve
from ..models.runs import Runs
from ..questions.registry import read_question
from ..storage.ensemble_store import fine_runs
from .external import ask_tell, files
from .external.ask_tell import PendingRuns
from .external.tell_table import tell_table
from .keywords import StudyOptions, shows_keywords
from .loop import Engine

_TURNS: weakref.WeakKeyDictionary[Study, threading.RLock] = weakref.WeakKeyDictionary()


class Study:
    """An estimate that can be run in steps, or whose runs are handed out and taken back.

    Python runs the models that it can call. The runs of each ``Model(None)`` are handed out by
    `ask` or `ask_files`, and come back through `tell` or `tell_file`: in any order, in parts, and
    with a `store` from another process that makes the same call. A ``with`` block keeps the
    workers and the store open across calls.

    Parameters
    ----------
    ensemble : Ensemble
        The models, the fine one first, and the distribution of their inputs.
    statistic : {"mean", "variance", "probability", "sobol", "distribution"}
        What to estimate. The last gives the whole report, as `propagate` does.
    **options
        The keywords of the matching ``estimate_`` function or of `propagate`, such as ``budget``.

    Examples
    --------
    >>> import mfuq_ot as mf
    >>> from scipy import stats
    >>> models = [mf.Model(None, name="solver"), lambda x: x[0]]
    >>> study = mf.Study(mf.Ensemble(models, stats.uniform(), costs=[1, 0.01]), budget=60, rng=0)
    >>> while pending := study.ask():
    ...     runs = pending["solver"]
    ...     study.tell(runs.ids, runs.inputs[:, 0] ** 2)
    >>> print(study.result().value.round(1))
    [0.3]
    """

    @shows_keywords(StudyOptions)
    def __init__(
        self, ensemble: Ensemble, statistic: str = "mean", **options: Unpack[StudyOptions]
    ) -> None:
        resolved, chosen = resolve(ensemble), dict(options)
        self._engine = Engine(resolved, read_question(statistic, resolved, chosen), chosen)
        self._held = contextlib.ExitStack()
        self._fruitless: set[str] = set()  # the tables that have brought no run since the last did

    def __enter__(self) -> Self:
        self._held.enter_context(self._session())
        return self

    def __exit__(self, *details: Any) -> None:
        self._held.__exit__(*details)

    @contextlib.contextmanager
    def _session(self, *, is_brief: bool = False) -> Iterator[Engine]:
        try:
            with self._engine.session(is_brief=is_brief):
                yield self._engine
        except MfuqError as error:
            error.study = self
            raise

    @contextlib.contextmanager
    def _turn(self) -> Iterator[Engine]:
        """A session that other jobs and threads wait for."""
        with _TURNS.setdefault(self, threading.RLock()), self._session(is_brief=True) as engine:
            yield engine

    def step(self, max_cost: float | None = None, *, confirm: bool = False) -> bool:
        """Plan and run one more stage. Returns False if the study was already finished.

        `max_cost` makes the stage smaller. It does not apply to the pilot, nor to a plan from a
        known covariance. With `confirm`, a result that is not yet `trusted` gets the fine rows that
        it lacks, before a stopping rule of your own acts on it.
        """
        limit = None if max_cost is None else _checks.positive("max_cost", max_cost)
        with self._session() as engine:
            members = engine.runner.members
            to_run = members[1:] if engine.settings.rules.fine_is_fixed else members
            if not (outside := [member.label for member in to_run if member.external]):
                return engine.step(limit, confirm=confirm)
            if self._advance(engine):
                raise InputError(f"Python cannot call {outside[0]}. Use Study.ask and Study.tell.")
            return False

    def run(self) -> Any:
        """Run to the end, and return the `Result`, `SobolResult` or `Propagation`."""
        with self._session() as engine:
            while self.step():
                pass
            return engine.result(quiet=False)

    def result(self) -> Any:
        """The result of the stages that are complete."""
        with self._session() as engine:
            is_idle = engine.state is None
            if is_idle and engine.estimator.has_estimate and engine.stop_reason == "running":
                engine.look_ahead()
            return engine.result(quiet=False)

    def preview(self) -> Any:
        """As `result`, but None before there is one, and without warnings."""
        with self._session() as engine:
            return engine.result(quiet=True) if engine.estimator.has_estimate else None

    def fine_runs(self) -> Runs | None:
        """Every finished run of the fine model, to pass as ``fine_runs=`` or ``pilot=``.

        Its ``drawn`` says for each run how the inputs came about: ``"sobol"``, ``"random"``,
        ``"pick-freeze"``, ``"replica"`` or ``"guided"``. Given to a mean, only the first two serve.
        """
        with self._session() as engine:
            return fine_runs(engine.store)

    @property
    def budget(self) -> float:
        """The budget in the unit of the costs; infinite if there is none."""
        return self._engine.budget

    @staticmethod
    def _advance(engine: Engine) -> bool:
        """Run all that Python can. True if the study then waits for outside runs."""
        while engine.step():
            if engine.state is not None and ask_tell.pending(engine):
                return True
        return False

    def ask(self) -> dict[str, PendingRuns]:
        """The runs that the study waits for, by model name. Empty when it is finished.

        Runs are handed out again until they are told, and a very large stage comes in parts.
        """
        with self._turn() as engine:
            return ask_tell.pending(engine) if self._advance(engine) else {}

    def tell(self, ids: ArrayLike, outputs: ArrayLike) -> None:
        """Give back the outputs ``(n,)`` or ``(n, outputs)`` of some runs of one model.

        NaN marks a failed run. If any id is unknown or repeated, nothing is taken.
        """
        with self._turn() as engine:
            ask_tell.tell(engine, ids, outputs)

    def ask_files(self, folder: str | os.PathLike[str]) -> dict[str, Path]:
        """As `ask`, with a CSV file for each model: ids, inputs, and empty columns for outputs."""
        with self._turn() as engine:
            pending = self.ask().items()
            return {name: files.write_pending(engine, runs, Path(folder)) for name, runs in pending}

    def tell_file(
        self, path: Any, *, decimal: str | None = None, model: int | str | None = None
    ) -> int:
        """As `tell`, from a table of outputs with their ids or their inputs. Returns the new runs.

        Rows without outputs, and rows that were told before, are passed over. Columns of inputs
        must match what was handed out, as far as their digits go.

        Parameters
        ----------
        path : path, pandas.DataFrame or ot.Sample
            A text file, or with the extra ``excel`` an .xlsx workbook.
        decimal : "." or ",", optional
            For a file that does not show which.
        model : int or str, optional
            Whose outputs they are, if the table has no ids and several models hand out runs.
        """
        with self._turn() as engine:
            taken, place = tell_table(engine, path, model, decimal)
            if not taken and place in self._fruitless and engine.state is not None:
                waiting = sum(map(len, ask_tell.pending(engine).values()))
                warn(
                    f"{place}: again this table brings no new run, and {waiting} are still "
                    "pending. Check that the jobs write their outputs to it."
                )
            self._fruitless = set() if taken else self._fruitless | {place}
            return taken
