"""Input laws in the parameters that an engineer states."""

import numpy as np
import openturns as ot


def lognormal(median, log_deviation):
    return ot.LogNormal(np.log(median), log_deviation)
