"""The megawatts of nine 5 MW turbines on a square grid, six diameters apart, by FLORIS.

The fine model has Gauss-curl hybrid wakes and 3 x 3 points on a rotor. The cheap ones have plain
Gaussian wakes and Jensen's, with one point. They ignore the shear and fold the density into the
speed, so that FLORIS can take a whole batch at once; they are timed in batches of 256.
The output has a kink wherever a turbine reaches its rated power, and an atom at 45 MW.
"""

import copy
import functools
import logging

import numpy as np
import openturns as ot

from .laws import lognormal

STANDARD_DENSITY = 1.225
INPUTS = {
    "wind speed in m/s": ot.TruncatedDistribution(ot.WeibullMin(9, 2), ot.Interval(4.0, 20.0)),
    "wind direction in degrees": ot.Normal(270, 10),
    "turbulence intensity": lognormal(0.07, 0.3),
    "shear exponent": ot.Uniform(0.08, 0.25),
    "air density in kg/m3": ot.Normal(STANDARD_DENSITY, 0.03),
    "yaw error of the front row in degrees": ot.Normal(0, 5),
}


def _run_by_run(x):
    farm = _farm("hybrid")
    powers = [
        _megawatts(farm, row[None], row[:1], wind_shear=row[3], air_density=row[4]) for row in x
    ]
    return np.concatenate(powers)


def _in_one_batch(x, wakes):
    return _megawatts(_farm(wakes), x, x[:, 0] * np.cbrt(x[:, 4] / STANDARD_DENSITY))


def _megawatts(farm, x, speeds, **atmosphere):
    if farm.n_findex != len(x):
        farm.reset_operation()
    farm.set(
        wind_speeds=np.array(speeds),
        wind_directions=np.array(x[:, 1]),
        turbulence_intensities=np.array(x[:, 2]),
        yaw_angles=np.outer(x[:, 5], np.arange(9) < 3),
        **atmosphere,
    )
    farm.run()
    return farm.get_turbine_powers().sum(axis=1) / 1e6


@functools.cache
def _farm(wakes):
    from floris import FlorisModel

    logging.getLogger("floris").setLevel(logging.ERROR)
    settings = copy.deepcopy(FlorisModel.get_defaults())
    downwind, across = 6 * 126.0 * np.indices((3, 3)).reshape(2, 9)
    settings["farm"] |= {"layout_x": downwind.tolist(), "layout_y": across.tolist()}
    settings["solver"]["turbine_grid_points"] = 3 if wakes == "hybrid" else 1
    if wakes != "hybrid":
        for effect in ("secondary_steering", "yaw_added_recovery", "transverse_velocities"):
            settings["wake"][f"enable_{effect}"] = False
    if wakes == "jensen":
        settings["wake"]["model_strings"]["velocity_model"] = "jensen"
        settings["wake"]["model_strings"]["deflection_model"] = "jimenez"
    farm = FlorisModel(settings)
    farm.set(wind_speeds=[8.0], wind_directions=[270.0], turbulence_intensities=[0.06])
    return farm


MODELS = [_run_by_run, *(functools.partial(_in_one_batch, wakes=w) for w in ("gauss", "jensen"))]
SECONDS = [0.029, 2e-4, 1.8e-4]
