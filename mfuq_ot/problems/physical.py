"""Problems that solve a differential equation on meshes of several sizes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from .. import _checks
from .._arrays import Array
from ..models.ensemble import Ensemble
from ..models.model import Model

# Format: the wave numbers, along x and y, of the cosine modes that define `diffusion`.
MODES = ((1, 0), (0, 1), (1, 1), (2, 0), (0, 2), (2, 2))


def diffusion(cells: Sequence[int] = (64, 12, 4), *, field: bool = False) -> Ensemble:
    """``-div(k grad u) = 1`` on the unit square with ``u = 0`` on its edge, solved by scikit-fem.

    ``log k`` is a sum of six cosine modes with standard normal amplitudes. There is a model for
    each number of `cells` along a side, and costs are measured. The output is the mean of ``u``,
    or with `field` its value at each node of the first mesh. Needs the ``examples`` extra.
    """
    solvers = [_Diffusion(side) for side in cells]
    fine = solvers[0]
    models = [
        Model(
            solver.solve if field else solver.average,
            name=f"{side}x{side} mesh",
            transfer=solver.basis.probes(fine.basis.mesh.p).tocsr()
            if field and solver is not fine
            else None,
        )
        for side, solver in zip(cells, solvers)
    ]
    return Ensemble(
        models, stats.norm(np.zeros(len(MODES))), inner_product=fine.mass if field else None
    )


class _Diffusion:
    def __init__(self, cells: int) -> None:
        skfem = _checks.extra("skfem", "examples")
        ticks = np.linspace(0, 1, cells + 1)
        self.basis = skfem.Basis(skfem.MeshTri.init_tensor(ticks, ticks), skfem.ElementTriP1())
        self.mass = skfem.BilinearForm(lambda u, v, w: u * v).assemble(self.basis)
        self._load = self.mass @ np.ones(self.basis.N)
        self._inside = self.basis.complement_dofs(self.basis.get_dofs())
        x, y = np.asarray(self.basis.global_coordinates())
        self._modes = np.array(
            [np.cos(i * np.pi * x) * np.cos(j * np.pi * y) / np.hypot(i, j) for i, j in MODES]
        )

    def solve(self, amplitudes: Array) -> Array:
        import skfem

        k = np.exp(0.6 * np.einsum("m,meq->eq", amplitudes, self._modes))
        form = skfem.BilinearForm(
            lambda u, v, w: w.k * (u.grad[0] * v.grad[0] + u.grad[1] * v.grad[1])
        )
        stiffness = form.assemble(self.basis, k=k)
        return skfem.solve(*skfem.condense(stiffness, self._load, I=self._inside))

    def average(self, amplitudes: Array) -> float:
        return float(self._load @ self.solve(amplitudes))


def free_fall(steps: Sequence[int] = (99, 24, 6)) -> Ensemble:
    """OpenTURNS' viscous free fall: the altitude over 12 seconds, on coarser and coarser grids.

    The models are ``ot.PointToFieldFunction``s of the closed-form solution. Their costs are set as
    those of a solver whose work grows with the square of its `steps`.
    """
    import openturns as ot
    from openturns.usecases.viscous_free_fall import ViscousFreeFall

    def on_grid(count: int) -> Any:
        mesh = ot.IntervalMesher([count]).build(ot.Interval(0.0, 12.0))
        times = np.array(mesh.getVertices())

        def altitude(x: Sequence[float]) -> Array:
            height, speed, mass, drag = x
            delay, limit = mass / drag, -9.81 * mass / drag
            return np.maximum(
                height + limit * times - delay * (speed - limit) * np.expm1(-times / delay), 0.0
            )

        return Model(ot.PythonPointToFieldFunction(4, mesh, 1, altitude), name=f"{count} steps")

    costs = (np.array(steps) / steps[0]) ** 2
    return Ensemble(
        [on_grid(count) for count in steps], ViscousFreeFall().distribution, costs=costs
    )
