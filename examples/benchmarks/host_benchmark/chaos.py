"""OpenTURNS' sparse polynomial chaos, selected by LARS and the corrected leave-one-out error.

The result depends much on the number of candidate polynomials. Too few miss high degrees, and with
many more than there are runs the selection overfits. So the benchmark tries two rules.
"""

import openturns as ot

# Past this many runs a fit takes seconds. Cholesky's method then replaces OpenTURNS' default, the
# singular value decomposition: where they were compared it gave the same mean, and sooner.
MANY_RUNS = 256


def fixed_candidates(dimension):
    """Degree 9 or 10 for up to three inputs, and the first 600 polynomials for more."""
    return {1: 10, 2: 66, 3: 286}.get(dimension, 600)


def candidates_for_runs(dimension, runs):
    """Three for every four runs, but all linear terms, and at most twice the fixed number."""
    return max(dimension + 1, min(3 * runs // 4, 2 * fixed_candidates(dimension)))


def chaos_mean(*arguments):
    return ot.FunctionalChaosRandomVector(fit_chaos(*arguments)).getMean()[0]


def fit_chaos(marginals, inputs, outputs, candidates):
    """An expansion in the orthonormal polynomials of independent `marginals`."""
    dimension = len(marginals)
    ot.ResourceMap.SetAsString(
        "LeastSquaresMetaModelSelection-DecompositionMethod",
        "Cholesky" if len(outputs) > MANY_RUNS else "SVD",
    )
    order = ot.HyperbolicAnisotropicEnumerateFunction(dimension, 0.8 if dimension > 4 else 1.0)
    basis = ot.OrthogonalProductPolynomialFactory(marginals, order)
    algorithm = ot.FunctionalChaosAlgorithm(
        inputs,
        outputs[:, None],
        ot.JointDistribution(marginals),
        ot.FixedStrategy(basis, candidates),
        ot.LeastSquaresStrategy(ot.LeastSquaresMetaModelSelectionFactory()),
    )
    algorithm.run()
    return algorithm.getResult()
