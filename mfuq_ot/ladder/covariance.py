"""The models' covariance and noise, as a result reports them."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, divide
from .._inner_product import InnerProduct
from ..core.runs import RunTable, mean_of_replicas, replica_counts
from .planning.pilot import PROBE_ROWS
from .rows import MOST_TRAINING_ROWS, fine_rows
from .terms import Moment, Rows, Term


def noise_variance(replicas: Array, product: InnerProduct | None = None) -> Array:
    """The variance between ``(n, replicas, p)`` runs: of each output, or of a field in its norm.

    NaN if no row has two.
    """
    count = replica_counts(replicas)
    some = replicas[count > 1]
    noise = np.nan_to_num(some - mean_of_replicas(some)[:, None])
    squares = noise**2 if product is None else product.dot(noise, noise)[..., None]
    return divide(squares.sum(axis=(0, 1)), (count[count > 1] - 1).sum(), np.nan)


def term_covariance(runs: RunTable, term: Term, noise: Array) -> Array:
    """``(goals, models, models)`` on the rows that all the models share that have run at all.

    For a mean, `noise` is taken off: the variance ``(models, goals)`` that it leaves in a row.
    A model with too few rows gets NaN.
    """
    models = len(runs.rows)
    ran = [m for m in range(1, models) if runs.rows[m] > PROBE_ROWS or runs.ran_on_extra(m)]
    shared = min(MOST_TRAINING_ROWS, *runs.rows[[0, *ran]])
    rows = fine_rows(runs, ran, shared)[:MOST_TRAINING_ROWS]
    counted = [(~np.isnan(one[:, 0])) for one in rows.cheaper]
    kept = [k for k, one in enumerate(counted) if one.sum() > PROBE_ROWS]
    rows = rows[np.all([np.ones(len(rows), bool), *(counted[k] for k in kept)], axis=0)]
    size = runs.outputs if runs.product is None else 1
    covariance = np.full((size, models, models), np.nan)
    if len(rows) < 2:
        return covariance

    present = [0, *(ran[k] for k in kept)]
    terms = np.array(
        [
            _own_term(term, rows.rows, one)
            for one in (rows.outputs, *(rows.cheaper[k] for k in kept))
        ]
    )
    terms -= terms.mean(axis=1, keepdims=True)
    if runs.product is None:
        found = np.einsum("anp,bnp->pab", terms, terms) / (len(rows) - 1)
    else:
        found = np.einsum("anp,bnp->ab", terms, runs.product.apply(terms))[None] / (len(rows) - 1)
    excess = np.nan_to_num(noise[present]).T
    if isinstance(term, Moment) and term.power == 1 and excess.any():
        variances, axes = np.linalg.eigh(found - excess[:, :, None] * np.eye(len(present)))
        found = axes * np.maximum(variances, 0.0)[:, None] @ axes.swapaxes(1, 2)
    covariance[np.ix_(range(size), present, present)] = found
    return covariance


def _own_term(term: Term, rows: Rows, outputs: Array) -> Array:
    """The statistic's term of one model, as if that model were the fine one."""
    if isinstance(term, Moment):
        term = Moment(outputs.mean(axis=0), term.power)
    return term(0, rows, outputs)
