"""In place of ``vector.getSample(size)``: rows that follow the estimated distribution."""

from __future__ import annotations

import html
from typing import Any

import numpy as np
import openturns as ot

from .. import _checks
from ..errors import InfeasibleError, InputError, InputTypeError
from ..models.from_openturns import to_sample
from ..questions.distribution.propagation import Propagation, centred_sample, check_sample_size
from ..study.api import propagate
from .base import DropIn, is_below_pilot
from .vectors import composite_parts, obstacle_in

_NOT_RUNS = "These rows follow the estimated distribution of the outputs. They are not model runs."


class EstimatedSample(ot.Sample):
    """An ``ot.Sample`` whose rows are not runs, and belong to no inputs."""

    _full_result: Propagation | None = None

    def getMultiFidelityResult(self) -> Propagation:
        """The `mfuq_ot.Propagation` that the rows follow, with every statistic's interval."""
        if self._full_result is None:
            raise InputError(
                "This is a copy, which keeps only the rows. Ask the sample that getSample returned."
            )
        return self._full_result

    def __str__(self, *offset: str) -> str:
        return f"{super().__str__(*offset)}\n{_NOT_RUNS}"

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<p>{html.escape(_NOT_RUNS)}</p>"


class _Call(DropIn):
    """One call of `getSample`."""

    def __init__(self, cheap: Any, costs: Any, options: dict[str, Any]) -> None:
        self._adopt((), cheap, costs, options)

    def propagation(self, vector: Any, size: int, rows: int, quantiles: Any) -> Propagation | None:
        """The estimated distribution; None, with a warning, if the host must draw the sample."""
        parts = None if vector.isEvent() else composite_parts(vector)
        if parts is None:
            remedy = "A CompositeRandomVector of a RandomVector(distribution) can run multifidelity"
            self._decline(vector, obstacle_in(vector), remedy)
            return None
        check_sample_size(rows, vector.getDimension())
        job, generator = self._job(parts[0], always=True), ot.RandomGenerator.GetState()
        assert job is not None
        result = None
        try:
            ensemble, options = job.arguments(parts[1], size, output_names=vector.getDescription())
            result = propagate(ensemble, quantiles=quantiles, **options)
        except InfeasibleError:
            if not is_below_pilot(job, generator):
                raise
        finally:
            job.update_counters(result)
        return result


def getSample(
    vector: Any,
    size: int,
    *,
    rows: int | None = None,
    quantiles: Any = (0.05, 0.5, 0.95),
    lowFidelity: Any = None,
    costs: Any = None,
    **options: Any,
) -> Any:
    """An ``ot.Sample`` of the estimated distribution of a vector, for the cost of `size` fine runs.

    The rows are not runs, and no inputs go with them. Use them for quantiles, histograms and kernel
    smoothing, and never to fit a metamodel, or to compute a test or an error bar. The sample's
    ``getMultiFidelityResult()`` gives the `mfuq_ot.Propagation`, which has the intervals.

    Parameters
    ----------
    vector : ot.CompositeRandomVector
        A function of a ``RandomVector(distribution)``.
    size : int
        The budget, in fine runs.
    rows : int, default `size`
        Each lies in the middle of its stratum. More show the tails better, and cost no run.
    quantiles : sequence of float
        As for `mfuq_ot.propagate`.
    lowFidelity : list of models, optional
        The cheap models, of which none is needed.
    costs : sequence of float, optional
        Of one run of each model, the fine one first. By default they are measured.
    **options
        The other keywords of `mfuq_ot.propagate`.

    Examples
    --------
    >>> import openturns as ot
    >>> model = ot.SymbolicFunction("x", "exp(x)")
    >>> vector = ot.CompositeRandomVector(model, ot.RandomVector(ot.Uniform(0.0, 1.0)))
    >>> round(getSample(vector, 40, rng=0).computeQuantile(0.5)[0], 2)
    1.65
    """
    if not isinstance(vector, ot.RandomVector | ot.RandomVectorImplementation):
        raise InputTypeError(f"vector is {vector!r:.60}. Pass an ot.CompositeRandomVector.")
    vector, size = ot.RandomVector(vector), _checks.whole("size", size, 1)
    rows = size if rows is None else _checks.whole("rows", rows, 1)
    result = _Call(lowFidelity, costs, options).propagation(vector, size, rows, quantiles)
    if result is None:
        return vector.getSample(size)
    sample = EstimatedSample(to_sample(centred_sample(result, rows, np.random.default_rng(0))))
    sample.setDescription(vector.getDescription())
    sample.setName("estimated distribution, not runs")
    sample._full_result = result
    return sample
