"""The lift over drag of a NACA 4412 section with manufacturing scatter, by NeuralFoil.

The models are NeuralFoil's networks xxxlarge, medium and xxsmall, timed in batches of 256.
Transition and stall bend the response.
"""

import functools

import numpy as np
import openturns as ot

from .laws import lognormal

INPUTS = {
    "angle of attack in degrees": ot.Normal(7, 2.5),
    "Reynolds number": lognormal(5e5, 0.3),
    "critical amplification factor": ot.Uniform(5, 11),
    **{f"change of upper Kulfan weight {k}": ot.Normal(0, 0.012) for k in range(4)},
    **{f"change of lower Kulfan weight {k}": ot.Normal(0, 0.012) for k in range(3)},
}


def _lift_over_drag(x, network):
    import neuralfoil

    shape = dict(_nominal_shape())
    for side, changes in {"upper_weights": x[:, 3:7], "lower_weights": x[:, 7:]}.items():
        unchanged = len(shape[side]) - changes.shape[1]
        shape[side] = (shape[side] + np.pad(changes, [(0, 0), (0, unchanged)])).T
    coefficients = neuralfoil.get_aero_from_kulfan_parameters(
        shape, alpha=x[:, 0], Re=x[:, 1], n_crit=x[:, 2], model_size=network
    )
    return coefficients["CL"] / coefficients["CD"]


@functools.cache
def _nominal_shape():
    import aerosandbox

    return aerosandbox.Airfoil("naca4412").to_kulfan_airfoil().kulfan_parameters


MODELS = [
    functools.partial(_lift_over_drag, network=network)
    for network in ("xxxlarge", "medium", "xxsmall")
]
SECONDS = [1.6e-4, 8.1e-6, 6e-6]
