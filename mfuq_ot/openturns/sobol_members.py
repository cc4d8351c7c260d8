"""A `mfuq_ot.SobolResult` in the form in which the host's estimators hold their indices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from .._arrays import Array
from ..models.from_openturns import to_sample
from .base import normal_law


def members_of(result: Any, estimator: Any) -> dict[str, Any]:
    """The C++ members, by name, with the estimator's present settings.

    The host is left to aggregate the indices. It would keep aggregated ones through a later
    ``setDesign``, as of a ``SobolSimulationAlgorithm`` that is given this estimator.
    """
    first, total = result.aggregated_first_order, result.aggregated_total_order
    outputs, inputs = result.first_order.value.shape
    varies = np.isfinite(result.first_order.value[:, 0])
    members = {
        "inputDescription_": ot.Description(list(result.input_names)),
        "inputDesign_": ot.Sample(0, inputs),
        "firstOrderIndiceDistribution_": law_of(first, result.input_names),
        "totalOrderIndiceDistribution_": law_of(total, result.input_names),
        "alreadyComputedIndicesDistribution_": True,
        "outputDesign_": ot.Sample(0, outputs),
        "referenceVariance_": ot.Point(varies.astype(float).tolist()),
        "varianceI_": _partial_variances(result.first_order.value, first.value),
        "varianceTI_": _partial_variances(result.total_order.value, total.value),
        # Their setters would discard the distributions.
        "bootstrapSize_": estimator.getBootstrapSize(),
        "confidenceLevel_": estimator.getConfidenceLevel(),
        "useAsymptoticDistribution_": estimator.getUseAsymptoticDistribution(),
    }
    if (pairs := second_order_of(result)) is not None:
        sheets = np.moveaxis(np.nan_to_num(pairs), 0, -1)
        members["secondOrderIndices_"] = ot.SymmetricTensor(sheets.tolist())
    return members


def law_of(estimate: Any, names: Sequence[str]) -> Any:
    return ot.Distribution(normal_law(estimate.value, estimate.standard_error, names))


def second_order_of(result: Any) -> Array | None:
    """Second-order indices ``(outputs, d, d)``. As in the host, two inputs get them unasked."""
    if result.second_order is not None:
        return np.asarray(result.second_order.value)
    interactions = result.total_order.value - result.first_order.value
    if interactions.shape[1] != 2:
        return None
    return np.multiply.outer(interactions.mean(axis=1), 1 - np.eye(2))


def _partial_variances(indices: Array, aggregated: Array) -> Any:
    """Partial variances of unit outputs. The host aggregates all rows, so a last adds the rest."""
    varying = np.isfinite(indices[:, 0]).sum()
    rest = varying * aggregated - np.nansum(indices, axis=0)
    return to_sample(np.vstack([np.nan_to_num(indices), rest]))
