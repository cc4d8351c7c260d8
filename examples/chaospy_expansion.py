"""A polynomial expansion as the cheap model: a few fine runs remove its bias."""

import chaospy as cp
import numpy as np

from mfuq_ot import chaospy as mfcp

times = np.linspace(1, 10, 4)
joint = cp.J(cp.Normal(1.5, 0.2), cp.Uniform(0.1, 0.4))


def decay(parameters):
    return parameters[0] * np.exp(-parameters[1] * times)


nodes = joint.sample(30, rule="sobol")
expansion = cp.fit_regression(cp.generate_expansion(2, joint), nodes, [decay(x) for x in nodes.T])

options = {"costs": [1, 0.001], "budget": 400, "rng": 0}
print("expansion alone:", cp.E(expansion, joint))
print("unbiased mean:  ", mfcp.E([decay, expansion], joint, **options))
print("exact mean:     ", 1.5 * (np.exp(-0.1 * times) - np.exp(-0.4 * times)) / (0.3 * times))
print("total indices:\n", mfcp.Sens_t([decay, expansion], joint, **options))
