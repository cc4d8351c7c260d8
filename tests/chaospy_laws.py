"""One instance of every continuous distribution class of Chaospy, none with default parameters."""

import chaospy as cp
import numpy as np
import openturns as ot
from scipy import stats

MOVED = {"scale": 1.5, "shift": 0.5}
RANGE = {"lower": -1, "upper": 2}
SPREAD = [[0.2, 0.05], [0.05, 0.1]]

# The shapes of the classes that also take a scale and a shift.
SHAPES = {
    **dict.fromkeys(
        [
            "Anglit",
            "Cauchy",
            "Exponential",
            "Gilbrat",
            "HyperbolicSecant",
            "Levy",
            "LogWeibull",
            "Maxwell",
            "Rayleigh",
        ],
        (),
    ),
    **dict.fromkeys(
        [
            "Chi",
            "DoubleGamma",
            "DoubleWeibull",
            "ExponentialPower",
            "FoldedCauchy",
            "FoldedNormal",
            "Gamma",
            "Gompertz",
            "LogGamma",
            "Logistic",
            "Nakagami",
            "TruncExponential",
            "TukeyLambda",
            "Wald",
            "Weibull",
        ],
        (2.5,),
    ),
    **dict.fromkeys(
        ["Alpha", "Fisk", "Frechet", "InverseGamma", "LogLaplace", "Pareto1", "Pareto2"], (10,)
    ),
    **dict.fromkeys(
        ["FatigueLife", "GeneralizedExtreme", "GeneralizedHalfLogistic", "WrappedCauchy"], (0.3,)
    ),
    "Burr": (10, 2),
    "ChiSquared": (3, 0.5),
    "ExponentialWeibull": (2, 3),
    "F": (8, 30, 0.5),
    "GeneralizedExponential": (2, 1.5, 3),
    "GeneralizedGamma": (3, 2),
    "LogNormal": (0.2, 0.3),
    "LogUniform": (0.2, 1.3),
    "Mielke": (3, 12),
    "PowerLogNormal": (2, 0.2, 0.3),
    "Reciprocal": (0.5, 3),
}


def positive():
    return cp.Uniform(0.5, 2)


def pair():
    return cp.J(positive(), cp.Normal(1, 2))


LAWS = {
    **{name: lambda name=name: getattr(cp, name)(*SHAPES[name], **MOVED) for name in SHAPES},
    "Add": lambda: positive() + cp.Normal(1, 2),
    "ArcSinus": lambda: cp.ArcSinus(0.3, **RANGE),
    "Beta": lambda: cp.Beta(2, 3, **RANGE),
    "Bradford": lambda: cp.Bradford(2, **RANGE),
    "Clayton": lambda: cp.Clayton(pair(), 3),
    "GaussianKDE": lambda: cp.GaussianKDE(np.linspace(0, 2, 5) ** 2),
    "GaussianMixture": lambda: cp.GaussianMixture([[0], [3]], [[[1]], [[0.5]]], [0.3, 0.7]),
    "Gumbel": lambda: cp.Gumbel(pair(), 2),
    "Iid": lambda: cp.Iid(positive(), 2),
    "ItemDistribution": lambda: cp.MvNormal([1, 2], SPREAD)[0],
    "J": pair,
    "Joe": lambda: cp.Joe(pair(), 3),
    "Kumaraswamy": lambda: cp.Kumaraswamy(2, 3, **RANGE),
    "Laplace": lambda: cp.Laplace(1, 2),
    "Log": lambda: cp.Log(positive()),
    "Log10": lambda: cp.Log10(positive()),
    "Logn": lambda: cp.Logn(positive(), 3),
    "Multiply": lambda: positive() * -2.0,
    "MvLogNormal": lambda: cp.MvLogNormal([0.1, 0.2], SPREAD),
    "MvNormal": lambda: cp.MvNormal([1, 2], SPREAD),
    "MvStudentT": lambda: cp.MvStudentT(12, [1, 2], SPREAD),
    "Nataf": lambda: cp.Nataf(pair(), [[1, 0.5], [0.5, 1]]),
    "Negative": lambda: -positive(),
    "Normal": lambda: cp.Normal(1, 2),
    "OpenTURNSDist": lambda: cp.OpenTURNSDist(ot.Gumbel(2, 1)),
    "PERT": lambda: cp.PERT(-1, 0.5, 3, 5),
    "Power": lambda: positive() ** 2,
    "PowerLaw": lambda: cp.PowerLaw(2.5, **RANGE),
    "PowerNormal": lambda: cp.PowerNormal(2.5, 1, 2),
    "ScipyStatsDist": lambda: cp.ScipyStatsDist(stats.gamma(3, 1, 2)),
    "StudentT": lambda: cp.StudentT(12, 1, 2),
    "TCopula": lambda: cp.TCopula(pair(), 5, [[1, 0.5], [0.5, 1]]),
    "Triangle": lambda: cp.Triangle(-1, 0.5, 3),
    "Trunc": lambda: cp.Trunc(cp.Normal(1, 2), 0, 3),
    "TruncNormal": lambda: cp.TruncNormal(0, 3, 1, 2),
    "Uniform": positive,
    "UserDistribution": lambda: cp.UserDistribution(
        cdf=lambda x: x**2,
        ppf=np.sqrt,
        lower=lambda: 0.0,
        upper=lambda: 1.0,
        mom=lambda k: 1 / (k + 1),  # those of another distribution
    ),
    "Wigner": lambda: cp.Wigner(2, 1),
    "openturns_dist": lambda: cp.openturns_dist(ot.Gamma(2, 1)),
}
