"""Drop-ins for Chaospy's descriptive functions.

In place of a polynomial each takes a list of models, the fine one first, with ``costs=`` and the
keywords of `mfuq_ot.estimate_mean`. It returns an array in Chaospy's shape, or the full result
with ``full_output=True``. Given one polynomial, each is Chaospy's own function.
"""

from .descriptives import E, Sens_m, Sens_m2, Sens_t, Std, Var
from .distribution import Corr, Cov, Kurt, Perc, QoI_Dist, Skew

__all__ = [
    "Corr",
    "Cov",
    "E",
    "Kurt",
    "Perc",
    "QoI_Dist",
    "Sens_m",
    "Sens_m2",
    "Sens_t",
    "Skew",
    "Std",
    "Var",
]
