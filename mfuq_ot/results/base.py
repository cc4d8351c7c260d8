"""What every result says of its runs and their cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, divide
from .._report import Report, Table
from ..allocation.plan import Plan
from ..core.answer import Gain, NoiseReport
from ..storage.json_format import Saved


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BaseResult(Report, Saved):
    """What a study ran and spent. The fields are described in `Result`."""

    statistic: str
    cost: float
    evaluations: Array
    speedup: float
    plan: Plan
    stop_reason: str
    trusted: bool
    costs: Array
    costs_measured: bool
    reused: Array
    correlations: Array
    failures: Array
    dropped_rows: int
    noise: NoiseReport | None
    model_names: tuple[str, ...]
    model_notes: tuple[str, ...]
    output_names: tuple[str, ...]
    output_shape: tuple[int, ...]
    notes: tuple[str, ...]
    gains: tuple[Gain, ...] = ()
    repeats: Array | None = None
    failed_inputs: Array | None = None

    def _cost_report(self) -> list[str | Table]:
        spent = (self.evaluations - self.reused) * np.nan_to_num(self.costs)
        correlations = np.take_along_axis(
            self.correlations, np.abs(self.correlations).argmin(axis=0)[None], 0
        )[0]
        noise = np.sqrt(self.noise.variance.max(axis=0)) if self.noise else self.costs * np.nan
        rows = [
            [
                name,
                f"{self.evaluations[i]:,}",
                f"{self.reused[i]:,}" if self.reused.any() else "",
                f"{self.failures[i]:,}" if self.failures.any() else "",
                str(self.plan.replicas[i]) if self.noise else "",
                f"{noise[i]:.3g}" if np.isfinite(noise[i]) else "",
                f"{self.costs[i]:.3g}",
                f"{divide(spent[i], self.cost):.1%}",
                f"{correlations[i]:.6f}" if i and np.isfinite(correlations[i]) else "",
                self.model_notes[i],
            ]
            for i, name in enumerate(self.model_names)
        ]
        header = [
            "model",
            "runs",
            "given",
            "failed",
            "replicas",
            "noise",
            "cost of a run",
            "share",
            "correlation",
            "note",
        ]
        stop = {
            "running": "The study is not finished.",
            "pilot": "Only the pilot was run.",
        }.get(self.stop_reason, f"Stopped by: {self.stop_reason}.")
        summary = (
            f"Cost {self.cost:.4g}{' s' if self.costs_measured else ''}. Speedup "
            f"{_rounded(self.speedup, 3)}: Monte Carlo needs that many times the cost for this "
            f"error. {stop}"
        )
        parts = [[one.part, _rounded(one.factor), one.note] for one in self.gains]
        tables = [Table(header, rows), *[Table(["part", "gain", "note"], parts)] * bool(parts)]
        return [*tables, summary, *self._noise_note(), *self.notes]

    def _noise_note(self) -> list[str]:
        if self.noise is None:
            return []
        parts = np.stack([self.noise.noise_free, self.noise.fine_loss, self.noise.cheap_loss])
        if np.isnan(parts[1:]).any() and np.isnan(self.noise.variance).any():
            return ["The error bar includes the noise, but without replicas its share is unknown."]
        _, fine, cheap = divide(parts, parts.sum(axis=0)).mean(axis=1)
        return [
            f"Of the variance, the fine model's noise makes {fine:.0%} and the cheap ones' "
            f"{cheap:.0%}."
        ]


def _rounded(factor: float, digits: int = 2) -> str:
    short = f"{factor:.{digits}g}"
    return f"{float(short):,.0f}" if "e+" in short and factor < 1e9 else short
