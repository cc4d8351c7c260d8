"""The problems by name, and their split."""

import dataclasses
import functools

import openturns as ot
from host_benchmark import catalogue as host_catalogue
from host_benchmark.problem import Problem

from .cache import CachedModel
from .simulators import airfoil, contact, frame, ignition, power_grid, water_network, wind_farm

SIMULATORS = {
    "neuralfoil": airfoil,
    "floris": wind_farm,
    "frame": frame,
    "water_network": water_network,
    "ignition": ignition,
    "contact": contact,
    "power_grid": power_grid,
}
# The problems that are not in SIMULATORS come from host_benchmark.
GROUPS = {
    "development": ["neuralfoil", "floris", "pybamm", "frame"],
    "rough": ["asian", "jump", "discontinuous", "oscillating"],
    "smooth": ["ishigami", "wing", "borehole", "taylor", "hundred_inputs"],
    # These were fixed before any method had run on them. Do not change one to suit a result, nor
    # the estimator to suit one of them.
    "set-aside": ["water_network", "ignition", "contact", "power_grid"],
}
NAMES = [name for names in GROUPS.values() for name in names]
LOOK_UP_SECONDS = 5e-6  # about the time of a row in the cache; a quicker model is run again


@functools.cache
def load(name, folder):
    """A problem whose simulators keep their outputs in `folder`."""
    if name in SIMULATORS:
        module = SIMULATORS[name]
        costs = [seconds / module.SECONDS[0] for seconds in module.SECONDS]
        inputs = ot.JointDistribution(list(module.INPUTS.values()))
        problem = Problem(module.MODELS, costs, inputs, integrate=None)
        are_slow = [seconds > LOOK_UP_SECONDS for seconds in module.SECONDS]
    else:
        problem = host_catalogue.BUILDERS[name]()
        are_slow = [name == "pybamm"] * len(problem.functions)
    functions = [
        CachedModel(function, folder / "outputs" / name / f"{k}.sqlite") if is_slow else function
        for k, (function, is_slow) in enumerate(zip(problem.functions, are_slow))
    ]
    return dataclasses.replace(problem, functions=functions)
