"""The five statistics of the report."""

import numpy as np

LEVELS = (0.05, 0.5, 0.95)
STATISTICS = ("mean", "deviation", "5%", "50%", "95%")


def of_sample(outputs, extra_variance=0.0):
    deviation = np.sqrt(outputs.var() + extra_variance)
    return np.array([outputs.mean(), deviation, *np.quantile(outputs, LEVELS, method="hazen")])
