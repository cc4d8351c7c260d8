"""The estimates, each as one call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

from numpy.typing import ArrayLike

from ..core.event import Event
from ..errors import InputError
from ..models.ensemble import Ensemble
from ..models.runs import Runs
from ..questions.distribution.propagation import Propagation
from ..results.result import Result
from ..results.sobol import SobolResult
from .keywords import Options, PilotOptions, shows_keywords
from .study import Study


@shows_keywords(Options)
def propagate(
    ensemble: Ensemble, *, quantiles: ArrayLike = (0.05, 0.5, 0.95), **options: Unpack[Options]
) -> Propagation:
    """Estimate the whole distribution of the fine model's outputs from one set of runs.

    The result gives moments, quantiles, probabilities, any expectation and Sobol' indices, each
    with an interval, and runs no model to do so.

    Parameters
    ----------
    ensemble : Ensemble
        The models, the fine one first, and the distribution of their inputs.
    quantiles : list of float, default (0.05, 0.5, 0.95)
        The runs are planned for these levels, the mean and the standard deviation. Other levels
        can be asked of the result. Guided runs serve a level beyond 0.01 or 0.99.
    **options
        As for `estimate_mean`, with the default method only. A tolerance applies to each of the
        planned statistics. A relative one refers to the statistic's size, or to the standard
        deviation if that is larger.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import mfuq_ot as mf
    >>> models = [lambda x: np.exp(x[0]) + x[1], lambda x: 1 + x[0] + x[1]]
    >>> ensemble = mf.Ensemble(models, [stats.uniform()] * 2, costs=[1, 0.01])
    >>> result = mf.propagate(ensemble, budget=50, rng=0)
    >>> print(result.quantile(0.5).value.round(1), result.sobol().first_order.value.round(1))
    [2.2] [[0.7 0.3]]
    """
    return _run(ensemble, "distribution", quantiles=quantiles, **options)


@shows_keywords(Options)
def estimate_mean(ensemble: Ensemble, **options: Unpack[Options]) -> Result:
    """Estimate the fine model's mean, with an error bar, from as few of its runs as can be.

    By default the models run on scrambled Sobol' points, and an emulator and the cheap models
    predict the fine one. Each part is used only where the runs show that it pays.

    Parameters
    ----------
    ensemble : Ensemble
        The models, the fine one first, and the distribution of their inputs.
    budget : float or datetime.timedelta, optional
        The total cost, pilot included. If costs are measured, it is the runs' summed time.
    tolerance, relative_tolerance : float or (outputs,) array, optional
        The standard error to reach. A relative tolerance is a share of the estimate. For a field,
        the error is measured in its norm. The first target that is reached ends the study.
    method : str, default "auto"
        The default estimator, or the name of a paper's method from `available_methods`, which runs
        on independent draws. With `covariance` or `max_group_size`, ``"auto"`` is ``"mlblue"``.
    sampling : "sobol" or "random", optional
        Scrambled Sobol' points or independent draws, in place of the method's own choice.
    emulator : "auto", None or a regressor, default "auto"
        What learns the fine model from the inputs. ``"auto"`` weighs sparse polynomials and
        Gaussian processes by their held-out errors, and None learns nothing. A regressor is any
        object with ``fit(X, y)`` and ``predict(X)``. A poor emulator costs only precision.
    pilot : int, Runs or Result, optional
        The rows of the pilot, by default chosen from the budget and the data. Earlier runs, or
        the result of `run_pilot`, start it at no charge.
    rounds : int, optional
        The most stages that may follow one another, the pilot included. Each is a trip through
        a queue. With 1 the study is planned from the costs alone, at some price in error.
    covariance : array, optional
        The known covariance of the models' outputs, as for `allocate`, in place of a pilot.
    max_evaluations : dict, optional
        The most runs of some models, by their positions, as in ``{0: 50}``.
    rng : int or numpy.random.Generator, optional
        The seed. With given costs, the same seed gives the same result.
    workers : int, optional
        The number of local processes.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where the models run, in place of `workers`.
    store : path, optional
        A file that keeps the runs. The same call resumes from it. So does one with another
        statistic, other costs or other cheap models; the stored runs count towards its budget.
        Another fine model, distribution or `rng` is refused.
    on_failure : {"raise", "drop"}
        What a crash, a NaN, an infinity or None does. Dropped fine runs are charged, and may bias
        the result. A prediction stands in for a cheap model's.
    progress : bool or "auto"
        By default a bar shows on long work, in a terminal or a notebook.
    fine_runs : Runs, optional
        Existing high-fidelity runs, as in ``fine_runs=Runs(inputs, outputs)``. No more are made;
        the budget goes to the low-fidelity models. Of pick-freeze points and replicas, as in
        `Study.fine_runs`, only the independent draws are used.
    budget_unit : {"cost", "fine runs"}
        With ``"fine runs"`` the budget is what that many runs of the fine model cost.
    objective : "worst", "sum" or "norm", optional
        What a budget makes least over the outputs: by default the worst, and for indices the sum.
    max_group_size : int, optional
        As for `allocate`, like ``select_models``, ``min_replicas`` and ``max_replicas``.
    forbidden : sequence, optional
        As for `allocate`. The pilot is one group of all models, so it needs `covariance`.
    retries : int, default 0
        How often a failed run is tried again, after a pause that doubles each time.
    timeout : float or datetime.timedelta, optional
        The seconds after which a run has failed. Models then run in another process.
    max_failure_share : float, default 0.2
        The share of a model's runs past which ``on_failure="drop"`` gives up.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import mfuq_ot as mf
    >>> models = [lambda x: np.exp(x[0]), lambda x: 1 + x[0] + x[0] ** 2 / 2]
    >>> ensemble = mf.Ensemble(models, stats.uniform(), costs=[1, 0.01])
    >>> result = mf.estimate_mean(ensemble, budget=100, rng=0)
    >>> bool(abs(result.value[0] - (np.e - 1)) < 3 * result.standard_error[0] < 0.03)
    True
    """
    return _run(ensemble, "mean", **options)


@shows_keywords(Options)
def estimate_variance(ensemble: Ensemble, **options: Unpack[Options]) -> Result:
    """Estimate the fine model's variance, on a plan made for the variance itself.

    The keywords are those of `estimate_mean`. The result also has `standard_deviation` and `mean`.
    For a noisy model it is the variance of the noise-free response. A given `covariance` is that of
    the outputs, so it gives the plan that is best for the mean.
    """
    return _run(ensemble, "variance", **options)


@shows_keywords(Options)
def estimate_probability(
    ensemble: Ensemble,
    threshold: ArrayLike | Event,
    operator: str = ">",
    **options: Unpack[Options],
) -> Result:
    """Estimate the probability of ``output <operator> threshold`` for each output, or of an event.

    If the first runs show that the event is rare, an emulator and the cheap models guide the later
    ones to it, and weights undo that choice. The result also has the `reliability_index`, the
    `mean_point` of the event and each input's `importance`.

    Parameters
    ----------
    ensemble : Ensemble
        The models, the fine one first, and the distribution of their inputs.
    threshold : float, (outputs,) array or Event
        An `Event` may join conditions on several outputs. It has its own operators.
    operator : {">", ">=", "<", "<="}
        How each output is compared with its threshold.
    **options
        As for `estimate_mean`. The cheap models need not cross the threshold where the fine one
        does. A given `covariance` is that of the indicators, all at the same threshold.
        Naming a `sampling` keeps the runs for a threshold from being guided.
    """
    return _run(ensemble, "probability", threshold=threshold, operator=operator, **options)


@shows_keywords(Options)
def estimate_sobol(
    ensemble: Ensemble,
    *,
    second_order: bool = False,
    groups: Sequence[Any] | None = None,
    recipe: str | None = None,
    **options: Unpack[Options],
) -> SobolResult:
    """Estimate first-order and total Sobol' indices, with the mean and variance.

    By default they come from an emulator, corrected by ordinary runs of the models, and given runs
    need no special design. Where the emulator explains too little for the budget, the study turns
    to pick-freeze rows. A paper's `method`, a `recipe` or ``emulator=None`` uses those at once.

    Parameters
    ----------
    ensemble : Ensemble
        The models, the fine one first, and the distribution of their inputs.
    second_order : bool
        Also estimate the interaction of each pair. A pick-freeze row then has ``2 d + 2`` points,
        where it otherwise has ``d + 2``.
    groups : list of lists, optional
        Inputs, by index or name, to treat as one. Inputs may be dependent only within a group.
    recipe : "owen" or "saltelli", optional
        The estimator of Qian et al.: those terms, on the MFMC plan and weights that are best for
        the mean. By default the plan and the weights are made for the indices themselves.
    **options
        As for `estimate_mean`. A tolerance applies to every index. A given `covariance` is that of
        the outputs, so it gives the plan that is best for the mean.
    """
    return _run(
        ensemble, "sobol", second_order=second_order, groups=groups, recipe=recipe, **options
    )


@shows_keywords(PilotOptions)
def run_pilot(ensemble: Ensemble, rows: int | Runs = 30, **options: Unpack[PilotOptions]) -> Result:
    """Run every model on some rows, to ask before spending.

    The result holds the `covariance` and `costs`. Pass it to `compare_methods` or `pareto_front`,
    and as ``pilot=`` to an estimate, which then reuses its runs.

    Parameters
    ----------
    ensemble : Ensemble
        The models, the fine one first, and the distribution of their inputs.
    rows : int or Runs
        How many rows, or earlier runs to complete with the other models.
    **options
        Those of `estimate_mean` on how models run: `rng`, `workers`, `store` and so on.
    """
    if unfit := {"budget", "tolerance", "relative_tolerance", "pilot", "rounds"} & options.keys():
        raise InputError(f"run_pilot takes no {min(unfit)}. Give its size as rows.")
    return _run(ensemble, "mean", pilot=rows, **options)


def _run(ensemble: Ensemble, statistic: str, /, **options: Any) -> Any:
    return Study(ensemble, statistic, **options).run()
