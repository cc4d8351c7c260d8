"""The peak pressure, in MPa, under a wavy rigid roller on an elastic layer, by scikit-fem.

The layer is 8 mm by 2 mm, in plane strain and bonded below, and the contact has no friction.
The models have 64 x 8, 24 x 3 and 12 x 2 bilinear elements, and find the nodes in contact by an
active set. The output has a kink wherever a node touches down or the peak moves to another crest,
and the coarse meshes barely resolve the shorter wave.
"""

import functools

import numpy as np
import openturns as ot
from scipy.sparse.linalg import spsolve

from .laws import lognormal

INPUTS = {
    "Young's modulus in MPa": lognormal(10, 0.05),
    "Poisson's ratio": ot.Uniform(0.33, 0.42),
    "indentation in mm": lognormal(0.03, 0.15),
    "roller's radius in mm": ot.Uniform(12, 20),
    "long wave's amplitude in mm": lognormal(0.025, 0.25),
    "long wave's phase": ot.Uniform(-np.pi, np.pi),
    "short wave's amplitude in mm": lognormal(0.008, 0.25),
    "short wave's phase": ot.Uniform(-np.pi, np.pi),
}
WIDTH, DEPTH, LONG_WAVE, SHORT_WAVE = 8.0, 2.0, 3.0, 1.1  # millimetres


@functools.cache
def _layer(columns, rows):
    """The stiffness for each Lame constant, the surface's vertical unknowns, and their places."""
    import skfem
    from skfem.models.elasticity import linear_elasticity

    heights = -DEPTH * np.linspace(1, 0, rows + 1) ** 1.5
    mesh = skfem.MeshQuad.init_tensor(np.linspace(-WIDTH / 2, WIDTH / 2, columns + 1), heights)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))
    free = basis.complement_dofs(basis.get_dofs(lambda x: np.isclose(x[1], -DEPTH)))
    parts = [linear_elasticity(*lame).assemble(basis)[free][:, free] for lame in np.eye(2)]
    surface = np.flatnonzero(np.isclose(mesh.p[1], 0))
    return parts, np.searchsorted(free, basis.nodal_dofs[1, surface]), mesh.p[0, surface]


def _peak_pressure(row, columns, rows):
    young, poisson, indentation, radius, long_size, long_phase, short_size, short_phase = row
    (dilatation, shear), surface, places = _layer(columns, rows)
    stiffness = young / (1 + poisson) * (poisson / (1 - 2 * poisson) * dilatation + shear / 2)
    roller = places**2 / (2 * radius)
    roller += long_size * np.cos(2 * np.pi * places / LONG_WAVE + long_phase)
    roller += short_size * np.cos(2 * np.pi * places / SHORT_WAVE + short_phase)
    roller -= indentation
    touching = roller < 0
    for _ in places:
        displacements = np.zeros(stiffness.shape[0])
        displacements[surface[touching]] = roller[touching]
        free = np.delete(np.arange(len(displacements)), surface[touching])
        loads = -(stiffness @ displacements)[free]
        displacements[free] = spsolve(stiffness[free][:, free], loads, "MMD_AT_PLUS_A")
        forces = -(stiffness @ displacements)[surface]
        should_touch = np.where(touching, forces > 0, displacements[surface] > roller)
        if np.array_equal(should_touch, touching):
            return forces.max() * columns / WIDTH
        touching = should_touch
    raise RuntimeError(f"The nodes in contact did not settle at the inputs {row}.")


def _model(columns, rows):
    return lambda x: np.array([_peak_pressure(row, columns, rows) for row in x.tolist()])


MODELS = [_model(64, 8), _model(24, 3), _model(12, 2)]
SECONDS = [0.013, 0.0011, 0.00054]
