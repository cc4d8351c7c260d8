"""OpenTURNS' Gaussian process regression, and the mean of its metamodel.

Inputs and outputs are standardised and the trend is constant. The likelihood chooses a length for
each input, a nugget, and between the squared exponential and the Matern 5/2 covariance. OpenTURNS'
default bounds keep each length below twice its input's range, which is too short for a smooth
model, so its likelihood is maximised here over logarithms with wider bounds.
"""

import itertools

import numpy as np
import openturns as ot
from scipy import optimize, special

from .problem import quantiles

SMOOTHNESS = 2.5
LENGTH_BOUNDS = (0.05, 1e3)  # in standard deviations of an input
NUGGET_BOUNDS = (1e-12, 1.0)
MOST_LIKELIHOODS = 1500  # for each covariance
MOST_SEARCH_ROWS = 256  # lengths and nugget are chosen on these; the regression uses all rows


def gaussian_process_mean(marginals, inputs, outputs):
    """The metamodel's mean over independent `marginals`."""
    centre, spread = inputs.mean(axis=0), inputs.std(axis=0)
    regression = fit((inputs - centre) / spread, (outputs - outputs.mean()) / outputs.std())
    # The trapezoidal rule in the normal score of each input converges geometrically.
    scores = np.linspace(-7, 7, 351)
    weights = np.exp(-(scores**2) / 2)
    nodes = quantiles(marginals, np.tile(special.ndtr(scores)[:, None], len(marginals)))
    mean = metamodel_mean(regression, (nodes - centre) / spread, weights / weights.sum())
    return outputs.mean() + outputs.std() * mean


def fit(inputs, outputs):
    """The ``ot.GaussianProcessRegressionResult`` with the most likely covariance."""
    dimension = inputs.shape[1]
    trend = ot.ConstantBasisFactory(dimension).build()
    rows = slice(MOST_SEARCH_ROWS)
    covariances = [
        ot.SquaredExponential([1.0] * dimension),
        ot.MaternModel([1.0] * dimension, SMOOTHNESS),
    ]
    searches = [_search(inputs[rows], outputs[rows], model, trend) for model in covariances]
    best, covariance = min(zip(searches, covariances), key=lambda pair: pair[0].fun)
    covariance.setScale(np.exp(best.x[:-1]))
    covariance.setNuggetFactor(np.exp(best.x[-1]))
    fitter = ot.GaussianProcessFitter(inputs, outputs[:, None], covariance, trend)
    fitter.setOptimizeParameters(False)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    return regression.getResult()


def _search(inputs, outputs, covariance, trend):
    """Maximise the likelihood over the logarithms of the lengths and of the nugget."""
    dimension = inputs.shape[1]
    covariance.activateNuggetFactor(True)
    fitter = ot.GaussianProcessFitter(inputs, outputs[:, None], covariance, trend)
    likelihood = fitter.getReducedLogLikelihoodFunction()

    def loss(logarithms):
        try:
            return -likelihood(np.exp(logarithms))[0] / len(outputs)
        except (RuntimeError, TypeError):  # the covariance matrix could not be factorised
            return 1e3

    lengths = np.sqrt(dimension) * np.array([0.15, 0.4, 1.0, 2.5, 6.0])
    starts = [
        np.log([length] * dimension + [nugget])
        for length, nugget in itertools.product(lengths, (1e-7, 1e-2))
    ]
    return optimize.minimize(
        loss,
        min(starts, key=loss),
        method="L-BFGS-B",
        bounds=np.log([LENGTH_BOUNDS] * dimension + [NUGGET_BOUNDS]),
        options={"eps": 1e-3, "ftol": 1e-7, "maxfun": MOST_LIKELIHOODS},
    )


def metamodel_mean(regression, nodes, weights):
    """Integrate the metamodel by the tensor product of one rule for each column of `nodes`.

    A squared exponential is a product over the inputs, so its integral is a product of sums. A
    Matern covariance is a mixture of ``exp(-r**2 / (2 g))`` over a gamma variable ``g`` of mean 1.
    """
    covariance = regression.getCovarianceModel()
    stretches, shares = np.ones(1), np.ones(1)
    if covariance.getImplementation().getClassName() == "MaternModel":
        stretches = np.exp(np.arange(-9, 3, 0.4))
        shares = stretches**SMOOTHNESS * np.exp(-SMOOTHNESS * stretches)
    integrals = np.ones((len(stretches), regression.getInputSample().getSize()))
    columns = np.array(regression.getInputSample()).T
    for column, axis, length in zip(columns, nodes.T, covariance.getScale()):
        exponent = -0.5 * (np.subtract.outer(column, axis) / length) ** 2
        integrals *= [np.exp(exponent / stretch) @ weights for stretch in stretches]
    coefficients = covariance.getAmplitude()[0] ** 2 * np.ravel(
        regression.getCovarianceCoefficients()
    )
    return regression.getTrendCoefficients()[0] + shares @ integrals @ coefficients / shares.sum()
