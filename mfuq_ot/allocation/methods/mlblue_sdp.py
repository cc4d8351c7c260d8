"""The semidefinite programmes of Croci et al., (27) and (31), through cvxpy."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from ..._arrays import Array
from ...errors import InfeasibleError, InputError, SolverError, warn
from ..plan import Plan
from ..problem import Problem
from ..solver.column_generation import Generator
from ..solver.columns import Columns
from ..solver.pricing import Catalogue, to_group
from ..solver.rounding import round_counts
from .mc import mc
from .mlblue import plans_of, with_gap

# Limit: the most groups (all those of 12 models) and outputs in one semidefinite programme.
MAX_GROUPS = 4095
MAX_OUTPUTS = 50


def mlblue_sdp(problem: Problem) -> Plan:
    """MLBLUE with all groups in one programme, for any solver that cvxpy drives."""
    objective = problem._unit_objective
    outputs = np.flatnonzero(objective.each + objective.pooled)
    if not len(outputs):
        return mc(problem)
    part = problem._take(outputs)
    catalogue = Catalogue(part)
    check_sdp_size(groups=len(catalogue), outputs=len(outputs))
    # The fast path sets the units of the programme, and its bound checks the solver's answer.
    generator = Generator(part)
    relaxed = generator.relax()
    if relaxed is None:
        raise InfeasibleError
    near, near_counts = relaxed
    every = Columns(part, [to_group(mask) for mask in catalogue.masks.tolist()])
    reference = np.zeros(len(catalogue))
    reference[[every.groups.index(group) for group in near.groups]] = near_counts
    counts = _solve(every, reference)

    spent = counts * every.costs
    kept = np.argsort(-spent)[: 4 * part._models + 4 * len(outputs)]
    kept = np.union1d(kept, [every.groups.index((0,))] if (0,) in every.groups else kept)
    columns = Columns(part, [every.groups[k] for k in kept])
    counts = columns.prune(counts[kept], np.ones(len(kept), dtype=bool))
    if columns.merit(counts, 1e-3) > 1.05 * near.merit(near_counts, 1e-3):
        warn(
            "The solver's answer to the semidefinite programme is more than 5% from the best. "
            "Try another solver, or method='mlblue'."
        )
    whole = round_counts(columns, counts)
    plans = [] if whole is None else [problem.plan(columns.groups, whole)]
    return with_gap(problem, plans + plans_of(problem, [mc]), generator.bound)


def check_sdp_size(*, groups: int = 1, outputs: int = 1) -> None:
    if groups > MAX_GROUPS or outputs > MAX_OUTPUTS:
        excess = f"{groups:,} groups" if groups > MAX_GROUPS else f"{outputs:,} outputs"
        raise InputError(
            f"mlblue-sdp takes up to {MAX_GROUPS:,} groups and {MAX_OUTPUTS} outputs, and this "
            f"problem has {excess}. Reduce max_group_size, the models or the outputs, or use "
            "method='mlblue'."
        )


def _solve(columns: Columns, reference: Array) -> Array:
    """The fractional rows of every group. The variables are shares of the reference's cost."""
    import cvxpy as cp

    problem, objective = columns.problem, columns.problem._unit_objective
    rows, unit = columns._rows, columns.cost(reference) / columns.costs
    variance = rows.variance(reference)
    shares, errors = cp.Variable(len(unit), nonneg=True), cp.Variable(len(variance))
    constraints: list[Any] = []
    for output, design in enumerate(rows.design):
        design = design[:, design.any(axis=0)] * np.sqrt(unit)[rows.group, None]
        # A congruence that makes Psi the identity near the solution. It changes no answer, and
        # without it solvers fail on the correlations of real models.
        blend = np.sqrt(reference / unit + 1e-2 / len(unit))[rows.group, None]
        basis = np.linalg.inv(np.linalg.qr(design * blend, mode="r"))
        design, size = design @ basis, len(basis)
        blocks = np.add.reduceat(design[:, :, None] * design[:, None, :], rows.starts)
        psi = cp.reshape(blocks.reshape(len(unit), -1).T @ shares, (size, size), order="C")
        first = basis[-1:] / np.sqrt(variance[output])
        corner = cp.reshape(errors[output], (1, 1), order="C")
        constraints.append(cp.bmat([[psi, first.T], [first, corner]]) >> 0)

    scale = variance / objective.loss(variance)
    loss = cp.Variable()
    if objective.each.any():
        constraints.append(cp.multiply(objective.each * scale, errors) <= loss)
    if objective.is_pooled:
        pooled = cp.multiply(objective.pooled * scale, errors)
        constraints.append((cp.sum(pooled) if objective.power == 1 else cp.norm(pooled)) <= loss)
    for model in np.flatnonzero(np.isfinite(problem.max_rows) & (problem.max_rows > 0)):
        constraints.append((columns.usage[:, model] * unit / problem.max_rows[model]) @ shares <= 1)
    if problem.budget is None:
        goal, limit = cp.sum(shares), loss <= 1 / objective.loss(variance)
    else:
        goal, limit = loss, cp.sum(shares) <= problem.budget / columns.cost(reference)
    programme = cp.Problem(cp.Minimize(goal), [*constraints, limit])
    solver = (problem._solver or "CLARABEL").upper()
    # The cones are small, and Clarabel can stall once it has split them.
    options = {"chordal_decomposition_enable": False} if solver == "CLARABEL" else {}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            programme.solve(solver=solver, **options)
        if shares.value is None:
            raise cp.SolverError(f"its status is {programme.status}")
    except cp.SolverError as error:
        raise SolverError(
            f"The solver {solver!r} gave no answer ({error}). Choose a solver among "
            f"{cp.installed_solvers()}, or use method='mlblue'."
        ) from error
    return np.maximum(shares.value, 1e-14) * unit
