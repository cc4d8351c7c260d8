"""The capacity of a lithium-ion cell, simulated by PyBaMM."""

import functools
import itertools
import os

import numpy as np

from .integration import by_sobol_points, sobol_points
from .problem import Problem, uniform_box

RANGES = {
    "log10 of the anode's diffusivity factor": (-0.4, 0.4),
    "log10 of the cathode's diffusivity factor": (-0.3, 0.3),
    "log10 of the anode's reaction rate factor": (-0.4, 0.4),
    "electrolyte's diffusivity factor": (0.8, 1.3),
    "transference number": (0.22, 0.32),
    "current in amperes": (7.1, 7.9),
}
LONGEST_DISCHARGE = 3200.0  # seconds


def pybamm():
    """Ampere-hours that the Chen2020 cell gives down to 3 V, by the DFN, SPMe and SPM models."""
    functions = [functools.partial(_capacity, model=name) for name in ("DFN", "SPMe", "SPM")]
    return Problem(functions, [1, 0.46, 0.183], uniform_box(*zip(*RANGES.values())), _integrate)


def _capacity(x, model):
    simulation, span = _simulation(model), [0.0, LONGEST_DISCHARGE]
    seconds = [
        simulation.solve(span, inputs=dict(zip(RANGES, row)), t_interp=span).t[-1]
        for row in x.tolist()
    ]
    return np.array(seconds) * x[:, 5] / 3600


@functools.cache
def _simulation(model):
    os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")
    import pybamm

    anode, cathode, reaction, electrolyte, transference, current = map(
        pybamm.InputParameter, RANGES
    )
    values = pybamm.ParameterValues("Chen2020")

    def scale(name, factor):
        nominal = values[name]
        values[name] = (
            (lambda *state: factor * nominal(*state)) if callable(nominal) else factor * nominal
        )

    scale("Negative particle diffusivity [m2.s-1]", 10**anode)
    scale("Positive particle diffusivity [m2.s-1]", 10**cathode)
    scale("Negative electrode exchange-current density [A.m-2]", 10**reaction)
    scale("Electrolyte diffusivity [m2.s-1]", electrolyte)
    values["Cation transference number"] = transference
    values["Current function [A]"] = current
    values["Lower voltage cut-off [V]"] = 3.0
    return pybamm.Simulation(getattr(pybamm.lithium_ion, model)(), parameter_values=values)


def _integrate(problem, degree=6):
    """A Legendre expansion's exact mean, plus the mean of its residual on other runs.

    The solver's adaptive steps make the output slightly rough, which a Gauss rule would not
    average out. This estimate is unbiased for the model as it runs, roughness included.
    """
    powers = itertools.product(range(degree + 1), repeat=problem.dimension)
    powers = np.array([power for power in powers if sum(power) <= degree])

    def basis(points):
        table = np.polynomial.legendre.legvander(2 * points - 1, degree)
        table *= np.sqrt(2 * np.arange(degree + 1) + 1)
        return np.prod([table[:, j, power] for j, power in enumerate(powers.T)], axis=0)

    training = sobol_points(problem.dimension, 4096, seed=10**9 - 1)
    coefficients = np.linalg.lstsq(basis(training), problem.fine_outputs(training))[0]

    def moments(points):
        outputs, fitted = problem.fine_outputs(points), basis(points) @ coefficients
        return (
            coefficients[0] + np.mean(outputs - fitted),
            coefficients @ coefficients + np.mean(outputs**2 - fitted**2),
        )

    source = "expansion on 4,096 runs and its residual"
    return by_sobol_points(moments, problem.dimension, 512, source, scramblings=16)
