"""The values of the polynomial terms."""

import numpy as np
from scipy import special

from mfuq_ot.emulators.coordinates import Coordinates
from mfuq_ot.emulators.polynomials import Basis

INPUTS = np.array([[3, 0, 0], [1, 3, 0], [1, 0, 0], [0, 1, 3], [3, 0, 0]])  # input 2 has no term
DEGREES = np.array([[1, 0, 0], [2, 3, 0], [5, 0, 0], [1, 1, 2], [4, 0, 0]])


def test_uniform_inputs_get_products_of_legendre_polynomials():
    grid = (np.arange(4096) + 0.5) / 2048 - 1
    coordinates = Coordinates(np.tile(grid[:, None], 4))
    points = np.random.default_rng(0).uniform(-1, 1, (50, 4))
    places = points[:, INPUTS]
    exact = (special.eval_legendre(DEGREES, places) * np.sqrt(2 * DEGREES + 1)).prod(axis=2).T

    basis = Basis(coordinates, INPUTS, DEGREES)
    np.testing.assert_allclose(basis(coordinates(points)), exact[basis.order], atol=1e-3)
