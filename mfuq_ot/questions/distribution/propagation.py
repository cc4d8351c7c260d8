"""What `propagate` returns."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._arrays import Array, frozen
from ..._report import Table
from ..._scipy import special
from ...core.event import OPERATORS, Event, label_of, on_responses, thresholds
from ...core.figure import Figure
from ...errors import InputError, InputTypeError, warn
from ...models.resolved import ResolvedEnsemble
from ...results.base import BaseResult
from ...results.estimate import Estimate, estimate_fields, mesh_of, on_mesh, part_of, square_root
from ...results.sobol import SobolResult
from .fits import LadderFits
from .moments import expectation, standardised_moment
from .outputs import OutputDistribution
from .report import report
from .sample import draw
from .saved import Predictions, far_tails_of, predictions_of, saved_far_tails, telescope_of
from .table import to_distribution

# Limit: the outputs of a covariance matrix, and the values of a sample, which take 1 GB.
MOST_COVARIANCE_OUTPUTS, MOST_SAMPLE_VALUES = 256, 2**27


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Propagation(BaseResult, tag="Propagation"):
    """The distribution of the fine model's outputs. No method of it runs a model.

    Each statistic is an `Estimate` of shape ``(outputs,)``, or ``(n, outputs)`` for ``n`` levels
    or thresholds. For a noisy model they describe a single run, noise included. It also has the
    `cost`, `evaluations`, `plan` and the other accounts of a `Result`; `speedup` is the least over
    the mean, the standard deviation and the planned quantiles.

    Attributes
    ----------
    mean, variance : Estimate
        ``(outputs,)``.
    quantile_levels : (n,) array
        Those that the study was planned for.
    planned_quantiles : Estimate
        ``(n, outputs)``, at those levels.
    """

    mean: Estimate
    variance: Estimate
    quantile_levels: Array
    planned_quantiles: Estimate
    _distribution: OutputDistribution
    _fits: LadderFits | None = None
    _loaded: Predictions | None = None  # what it was loaded from, and is saved as again
    _known: dict[Any, Any] = field(default_factory=dict)  # what the fits have answered

    @property
    def standard_deviation(self) -> Estimate:
        """The root of the variance."""
        return square_root(self.variance)

    @cached_property
    def skewness(self) -> Estimate:
        """The third standardised moment; NaN for a constant output."""
        return self._shape("skewness", 3)

    @cached_property
    def kurtosis(self) -> Estimate:
        """The fourth standardised moment, which is 3 for a normal output, as in OpenTURNS."""
        return self._shape("kurtosis", 4)

    @cached_property
    def output_covariance(self) -> Estimate:
        """``(outputs, outputs)``, for up to 256 outputs. It is positive semi-definite."""
        return self._matrix("covariance", 0)

    @cached_property
    def output_correlation(self) -> Estimate:
        """``(outputs, outputs)``: Pearson's. It is NaN for a constant output."""
        return self._matrix("correlation", 1)

    def quantile(self, level: ArrayLike) -> Estimate:
        """The least value at which the distribution function reaches each `level`.

        A level needs one fine row, on average, beyond its quantile, or a quarter of one if the
        predictions are good. Further out there is a warning, and the interval has no outer end,
        unless the level is near one that `propagate` guided runs to.
        """
        levels = self._levels(level, counts_guided=True)
        return _by_rows("quantile", self._distribution.quantiles(levels.ravel()), levels, self.mean)

    def cdf(self, threshold: ArrayLike) -> Estimate:
        """The probability of an output at or below each threshold. It never falls."""
        return self.probability(threshold, "<=")

    def probability(self, threshold: ArrayLike | Event, operator: str = ">") -> Estimate:
        """The probability of ``output <operator> threshold``.

        Parameters
        ----------
        threshold : float, (n,) or (n, outputs) array, or Event
            A number or a list applies to every output, and an array's rows hold one for each. An
            `Event` has its own operators, and gives one value.
        operator : {">", ">=", "<", "<="}
            How each output is compared with its threshold.
        """
        _checks.choice("operator", operator, OPERATORS)
        if isinstance(threshold, Event):
            return self._of_event(threshold)
        given, outputs = thresholds(threshold), self.mean.value.size
        if np.isnan(given).any() or given.shape[1:] not in ((), (1,), (outputs,)):
            raise InputError(
                f"threshold is {threshold!r:.80}. Pass a number, a list of numbers, or an array of "
                f"shape (n, {outputs}) with a column for each output; and no NaN."
            )
        rows = given if given.ndim == 2 else given.reshape(-1, 1)
        rows = np.broadcast_to(rows, (len(rows), outputs))
        figure = self._distribution.probabilities(rows, operator)
        return _by_rows("probability", figure, given, self.mean)

    def tail_mean(self, level: ArrayLike, operator: str = ">") -> Estimate:
        """The mean of the outputs above the quantile at each `level`; with ``"<"``, below it.

        This is the superquantile, or conditional value at risk. Of an atom at the quantile it takes
        the part that the level leaves.
        """
        is_upper = _checks.choice("operator", operator, OPERATORS)[0] == ">"
        levels = self._levels(level)
        band = self._distribution.tail_means(levels.ravel(), is_upper=is_upper)
        return _by_rows("tail mean", band, levels, self.mean)

    def expectation(self, function: Callable[[Array], ArrayLike]) -> Estimate:
        """The mean of ``function(outputs)``.

        The function takes an array ``(n, outputs)``, and gives ``(n,)`` or ``(n, k)`` values: as a
        rule one for each output. It is also called on predictions.
        """
        if not callable(function):
            raise InputTypeError(f"function is {function!r:.60}. Pass a function of the outputs.")

        def terms(outputs: Array) -> Array:
            values = _checks.floats("What function returned", function(outputs.copy()))
            if values.shape[:1] != outputs.shape[:1] or values.ndim > 2:
                raise InputError(
                    f"function gave the shape {values.shape} for outputs of shape {outputs.shape}. "
                    "It must act on all the rows at once, and give one value or one row for each."
                )
            return values.reshape(len(outputs), -1)

        telescope = self._distribution.telescope
        with np.errstate(all="ignore"):
            seen = terms(telescope.runs)
        if len(undefined := telescope.runs[~np.isfinite(seen).all(axis=1)]):
            raise InputError(
                f"function is not finite at the fine output {undefined[0]!s:.80}, so it has "
                "no mean. Make it finite wherever the outputs can lie."
            )
        fields = estimate_fields("expectation", expectation(telescope, terms))
        is_each = seen.shape[1] == self.mean.value.size
        return replace(self.mean, **fields) if is_each else Estimate(**fields)

    def sample(self, size: int, rng: int | np.random.Generator | None = None) -> Array:
        """``(size, outputs)`` rows that follow the estimated distribution. They are not runs.

        Each output is stratified. The dependence between outputs is that of the predictions. A
        larger sample is no more precise than the intervals of this result say.
        """
        return centred_sample(self, size, _checks.generator(rng), is_centred=False)

    def to_openturns(self, output: int | str = 0) -> Any:
        """One output's distribution as an ``ot.Distribution``, atoms included."""
        index = output_index(self, output)
        name = self.output_names[index] if self.output_names else f"y{index}"
        return to_distribution(self._distribution.table, index, name)

    def sobol(
        self, *, second_order: bool = False, groups: Sequence[Any] | None = None
    ) -> SobolResult:
        """Sobol' indices from the emulator and these runs. The keywords are `estimate_sobol`'s.

        Without `groups`, inputs that depend on each other count as one. The intervals are at least
        as wide as `emulator_error`. For a noisy model the indices are those of the noise-free
        response.
        """
        result, doubts = self._sobol(bool(second_order), groups)
        for doubt in doubts:
            warn(doubt)
        return result

    def emulator(self, inputs: ArrayLike) -> Array:
        """``(n, outputs)``: the fine model's predicted outputs at inputs ``(n, d)``."""
        return self._live("the emulator").predict(inputs)

    @property
    def emulator_error(self) -> Array:
        """``(outputs,)``: the share of the variance that the emulator leaves on held-out runs."""
        if "error" not in self._known:
            self._known["error"] = frozen(self._live("the emulator").error())
        return self._known["error"]

    def _of_event(self, event: Event) -> Estimate:
        responses, renumbered = on_responses(event, self.output_names, self.mean.value.size)
        figure = self._distribution.event_probability(responses, renumbered)
        labels = ((label_of(event, self.output_names),),)
        return Estimate(**estimate_fields("probability", figure), labels=labels)

    def _sobol(self, second_order: bool, groups: Any) -> tuple[SobolResult, Sequence[str]]:
        key = repr((second_order, None if groups is None else _checks.listed("groups", groups)))
        if key not in self._known:
            fits = self._live("these Sobol' indices")
            self._known[key] = fits.indices(self, second_order, groups)
        return self._known[key]

    def _live(self, what: str) -> LadderFits:
        if self._fits is None:
            raise InputError(
                f"A loaded result keeps no fits, so it cannot give {what}. It keeps the indices "
                "that were asked for before it was saved. To get the fits again with no new run, "
                "repeat the call of propagate with its store."
            )
        return self._fits

    def _levels(self, level: ArrayLike, *, counts_guided: bool = False) -> Array:
        levels, distribution = _checks.levels("level", level), self._distribution
        is_guided = distribution.is_guided(levels.ravel()) & counts_guided
        if doubt := distribution.unsupported(levels.ravel()[~is_guided]):
            warn(doubt.text)
        return levels

    def _shape(self, name: str, power: int) -> Estimate:
        distribution = self._distribution
        moments = distribution.mean.value, distribution.variance.value
        figure = standardised_moment(distribution.telescope, *moments, power)
        return replace(self.mean, **estimate_fields(name, figure))

    def _matrix(self, name: str, place: int) -> Estimate:
        if self.mean.value.size > MOST_COVARIANCE_OUTPUTS:
            raise InputError(
                f"There are {self.mean.value.size:,} outputs, and a {name} is given for at most "
                f"{MOST_COVARIANCE_OUTPUTS}. Use expectation() for the pairs that you need."
            )
        fields = estimate_fields(name, self._distribution.covariances[place])
        return Estimate(**fields, labels=2 * self.mean.labels)

    def _parts(self) -> list[str | Table]:
        return [*report(self), *self._cost_report()]

    def _to_saved(self) -> dict[str, Any]:
        # The fits are not saved, so their usual answers are put among the known ones.
        for ask in (lambda: self.emulator_error, lambda: self._sobol(False, None)):
            with contextlib.suppress(InputError):
                ask()
        return {
            **super()._to_saved(),
            "predictions": self._loaded or predictions_of(self._distribution.telescope),
            "known": tuple(self._known.items()),
            "far_tails": saved_far_tails(self._distribution.far),
        }

    @classmethod
    def _from_saved(cls, fields: dict[str, Any]) -> Self:
        saved, known = fields.pop("predictions"), dict(fields.pop("known"))
        distribution = OutputDistribution(
            telescope_of(saved), far_tails_of(fields.pop("far_tails"))
        )
        return cls(_loaded=saved, _known=known, _distribution=distribution, **fields)


def make_propagation(
    ensemble: ResolvedEnsemble, *, distribution: OutputDistribution, levels: Array, **fields: Any
) -> Propagation:
    planned = _by_rows("quantile", distribution.quantiles(levels), levels, fields["mean"])
    return Propagation(
        **fields,
        quantile_levels=frozen(levels),
        planned_quantiles=planned,
        _distribution=distribution,
    )


def _by_rows(name: str, figures: Figure, given: Array, mean: Estimate) -> Estimate:
    """One row for each of the `given` levels or thresholds, with the names and mesh of `mean`."""
    rows = given.ravel() if given.ndim < 2 else range(len(given))
    labels = (tuple(f"{row:.12g}" for row in rows), *mean.labels) if mean.labels else ()
    estimate = on_mesh(Estimate(**estimate_fields(name, figures), labels=labels), mesh_of(mean))
    return estimate if given.ndim else part_of(estimate, 0)


def output_index(result: BaseResult, output: int | str) -> int:
    """An output's position, from its position or name."""
    if isinstance(output, str):
        return result.output_names.index(_checks.choice("output", output, result.output_names))
    return _checks.index("output", output, int(np.prod(result.output_shape)))


def check_sample_size(size: int, outputs: int) -> None:
    if size * outputs > MOST_SAMPLE_VALUES:
        raise InputError(
            f"The sample has {size:,} rows of {outputs:,} outputs, and may hold "
            f"{MOST_SAMPLE_VALUES:,} values. Draw fewer rows at a time."
        )


def centred_sample(
    result: Propagation, size: int, rng: np.random.Generator, *, is_centred: bool = True
) -> Array:
    """As `Propagation.sample`, by default with each row in the middle of its strata."""
    size, distribution = _checks.whole("size", size, 1), result._distribution
    check_sample_size(size, result.mean.value.size)
    return draw(distribution.telescope, distribution.table, size, rng, is_centred=is_centred)


def held_out_predictions(result: Propagation) -> Sequence[Array]:
    """The fine outputs ``(n, p)``, and their predictions from ever fewer cheap models."""
    return result._distribution.telescope.on_fine_rows


def table_of(result: Propagation, output: int) -> tuple[Array, Array]:
    """Rising values of one output, and the estimated probability up to each. An atom repeats."""
    table = result._distribution.table
    return table.values[output], special.ndtr(table.scores[output])
