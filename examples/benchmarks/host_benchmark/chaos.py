"""OpenTURNS' sparse polynomial chaos, selected by LARS and the corrected leave-one-out error."""

import openturns as ot

# Candidate polynomials: degree 9 or 10 for up to three inputs, and the first 600 beyond.
CANDIDATES = {1: 10, 2: 66, 3: 286}
MOST_CANDIDATES = 600


def chaos_mean(marginals, inputs, outputs, candidates=None):
    """The mean of an expansion in the orthonormal polynomials of independent `marginals`."""
    dimension = len(marginals)
    order = ot.HyperbolicAnisotropicEnumerateFunction(dimension, 0.8 if dimension > 4 else 1.0)
    families = [ot.StandardDistributionPolynomialFactory(law) for law in marginals]
    basis = ot.OrthogonalProductPolynomialFactory(families, order)
    algorithm = ot.FunctionalChaosAlgorithm(
        inputs,
        outputs[:, None],
        ot.JointDistribution(marginals),
        ot.FixedStrategy(basis, candidates or CANDIDATES.get(dimension, MOST_CANDIDATES)),
        ot.LeastSquaresStrategy(ot.LeastSquaresMetaModelSelectionFactory()),
    )
    algorithm.run()
    return ot.FunctionalChaosRandomVector(algorithm.getResult()).getMean()[0]
