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
        weakest = [column[np.abs(column).argmin()] for column in self.correlations.T]
        noise = np.sqrt(self.noise.variance.max(axis=0)) if self.noise else self.costs * np.nan
        rows = [
            {
                "model": name,
                "runs": f"{self.evaluations[i]:,}",
                "given": f"{self.reused[i]:,}" if self.reused.any() else "",
                "failed": f"{self.failures[i]:,}" if self.failures.any() else "",
                "replicas": str(self.plan.replicas[i]) if self.noise else "",
                "noise": f"{noise[i]:.3g}" if np.isfinite(noise[i]) else "",
                "cost of a run": f"{self.costs[i]:.3g}",
                "share": f"{divide(spent[i], self.cost):.1%}",
                "correlation": f"{weakest[i]:.6f}" if i and np.isfinite(weakest[i]) else "",
                "note": self.model_notes[i],
            }
            for i, name in enumerate(self.model_names)
        ]
        tables = [Table(list(rows[0]), [list(row.values()) for row in rows])]
        if gains := [[gain.part, _rounded(gain.factor), gain.note] for gain in self.gains]:
            tables.append(Table(["part", "gain", "note"], gains))
        stop = {
            "running": "The study is not finished.",
            "pilot": "Only the pilot was run.",
        }.get(self.stop_reason, f"Stopped by: {self.stop_reason}.")
        summary = (
            f"Cost {self.cost:.4g}{' s' if self.costs_measured else ''}. Speedup "
            f"{_rounded(self.speedup, 3)}: Monte Carlo needs that many times the cost for this "
            f"error. {stop}"
        )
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
