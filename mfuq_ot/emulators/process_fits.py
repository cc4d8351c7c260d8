"""A Gaussian process's fits to a task, and the rows that tune them."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .gaussian_process import Geometry, Posterior
from .protocol import Fit, Task

# Limit: the rows of one fit, whose time is cubic in them for a Gaussian process, and its inputs.
MOST_FITTED_ROWS = 1024
MOST_PROCESS_INPUTS = 256
# Limit: the rows that set the hyperparameters, in cubic time; in the ladder up to a quarter of all.
TUNING_ROWS = 128
EDGE_TUNING_ROWS = 160


def fit_processes(task: Task, geometry: Geometry, *, is_joint: bool) -> Fit:
    """A process for each mask; for the guide, one process and its left-out residuals."""
    inputs = task.joint if is_joint else task.standardised
    if task.at_edge:
        rows = np.unique(np.linspace(0, len(task.target) - 1, EDGE_TUNING_ROWS).astype(int))
        parameters = _posterior(task, geometry, inputs, rows).tune()
        posterior = _posterior(task, geometry, inputs, slice(None))
        slopes, process = posterior.mean(parameters)
        left_out = posterior.left_out(parameters)
        return Fit(slopes[None], [process], left_out=left_out, metric=process.matrix)
    fits = [
        _posterior(task, geometry, inputs, rows).mean(parameters)
        for rows, parameters in zip(fitted_rows(task), tuned(task, geometry, inputs))
    ]
    each_slopes, processes = zip(*fits)
    return Fit(np.array(each_slopes), processes, is_joint=is_joint)


def fitted_rows(task: Task) -> list[Array]:
    return [np.flatnonzero(mask)[:MOST_FITTED_ROWS] for mask in task.training]


def tuning_rows(task: Task) -> list[Array]:
    """The rows that tune each fold. Where plenty, half the folds share rows of the other half."""
    wanted = max(TUNING_ROWS, min(task.training.any(axis=0).sum(), MOST_FITTED_ROWS) // 4)
    chosen = []
    for masks in np.array_split(task.training, 2):
        shared = masks.all(axis=0)
        is_enough = shared.sum() >= wanted or not task.is_thorough
        chosen += [np.flatnonzero(shared if is_enough else mask)[:wanted] for mask in masks]
    return chosen


def tuned(task: Task, geometry: Geometry, inputs: Array) -> list[Array]:
    """Each fold's hyperparameters. Unless the task is thorough, all share the first fold's."""
    shared, parameters = [fitted_rows(task)[0][:TUNING_ROWS]] * len(task.training), []
    fold_rows = tuning_rows(task) if task.is_thorough else shared
    for rows in fold_rows:
        if (key := (geometry.name, rows.tobytes())) not in task.hyperparameters:
            task.hyperparameters[key] = _posterior(task, geometry, inputs, rows).tune()
        parameters.append(task.hyperparameters[key])
    return parameters


def _posterior(task: Task, geometry: Geometry, inputs: Array, rows: Array | slice) -> Posterior:
    return Posterior(inputs[:, rows], task.target[rows], task.forced[0][:, rows], geometry)
