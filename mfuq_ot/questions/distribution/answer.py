"""From the inference of a distribution to its result."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays import frozen
from ...models.resolved import ResolvedEnsemble
from ...results.estimate import Estimate, estimate_fields, on_mesh
from . import bands
from .fits import LadderFits
from .propagation import Propagation, by_rows, make_propagation
from .question import DistributionInference, unsupported


def distribution_result(
    shared: dict[str, Any], inference: DistributionInference, ensemble: ResolvedEnsemble
) -> tuple[Propagation, list[str]]:
    """The result, and those of its own notes that deserve a warning."""
    distribution, levels = inference.distribution, inference.statistic.levels
    labels = (shared["output_names"],) if shared["output_names"] else ()
    mean, variance = (
        on_mesh(Estimate(**estimate_fields(name, figures), labels=labels), ensemble.mesh)
        for name, figures in (
            ("mean", distribution.mean),
            ("variance", bands.of_positive(distribution.variance, inference.adjustments)),
        )
    )
    doubt = unsupported(levels, distribution.telescope.on_fine_rows)
    # Too few rows for any error bar have their own note, and no warning.
    doubts = [doubt] if doubt is not None and doubt in shared["notes"] else []
    shared = shared | {"notes": (*shared["notes"], *_of_noise(inference))}
    fits = LadderFits(inference.estimate, ensemble.input_names, ensemble.sampler.dependent_sets())
    result = make_propagation(
        distribution,
        fits,
        **shared,
        mean=mean,
        variance=variance,
        quantile_levels=frozen(levels),
        planned_quantiles=by_rows("quantile", distribution.quantiles(levels), levels, mean),
    )
    return result, doubts


def _of_noise(inference: DistributionInference) -> list[str]:
    if not inference.runs.is_noisy:
        return []
    if np.isnan(inference.runs.sequence.outputs[0][:, 1:]).all():
        return [
            "The fine model is noisy, and this is the distribution of a single run. No input was "
            "run twice, so the Sobol' indices count the noise as variance that no input explains."
        ]
    return [
        "The fine model is noisy, and this is the distribution of a single run, noise included. "
        "The Sobol' indices, and the variance of sobol(), are those of the noise-free response."
    ]
