"""Rare events: those of the otbenchmark package, and the tails of some of our own problems."""

import functools
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import openturns as ot
from scipy import integrate, special, stats

import mfuq_ot as mf
from mfuq_ot import problems

from . import catalogue
from .integration import sobol_points

PATH = Path(__file__).with_name("rare_references.json")
SEED = 10**9 + 200  # far from the seeds of the repeats
# All those of the package whose probability is below 1%. No setting was tuned on them.
PACKAGE = """RP8 RP14 RP22 RP24 RP25 RP28 RP31 RP33 RP35 RP38 RP54 RP63 RP75 RP77 RP89 RP91 RP107
RP110 RP111 Four-branch""".split()  # noqa: SIM905
TAILS = {
    f"{name}_{label}{models}": (name, probability, budget)
    for name in ("wing", "borehole")
    for label, probability, budget in (("1e-3", 1e-3, 256), ("1e-6", 1e-6, 500))
    for models in ("", "_cheap")
}
MISLED = ["Four-branch_misled", "two_planes_misled"]
NAMES = [*TAILS, "lognormal", *MISLED, *PACKAGE]


@dataclass(frozen=True, eq=False)
class RareProblem:
    """The event is ``functions[0](x) > threshold``. The functions are vectorised."""

    functions: list[Callable]
    costs: list[float]
    distribution: ot.Distribution
    threshold: float
    probability: float
    budget: int = 500

    @property
    def ensemble(self):
        models = [mf.Model(function, vectorized=True) for function in self.functions]
        return mf.Ensemble(models, self.distribution, costs=self.costs)

    def at_scores(self, scores):
        transform = self.distribution.getInverseIsoProbabilisticTransformation()
        return self.functions[0](np.array(transform(np.ascontiguousarray(scores))))


@functools.cache
def load(name):
    problem, stored = _build(name), json.loads(PATH.read_text()) if PATH.exists() else {}
    return replace(problem, **stored.get(_reference_name(name), {}))


def _reference_name(name):
    return name.removesuffix("_cheap").replace("branch_misled", "branch")


def _build(name):
    if name in TAILS:
        base, probability, budget = TAILS[name]
        whole, models = catalogue.load(base), slice(None if name.endswith("_cheap") else 1)
        arguments = whole.functions[models], whole.costs[models], whole.distribution
        return RareProblem(*arguments, np.nan, probability, budget)
    if name == "lognormal":
        whole = problems.lognormal()
        threshold = np.exp(np.sqrt(2 * np.log(whole.mean)) * stats.norm.isf(0.02))
        functions = [model.function for model in whole.ensemble.models]
        return RareProblem(functions, whole.ensemble.costs, ot.Normal(3), threshold, 0.02, 2000)
    if name == "two_planes_misled":
        return _two_planes()
    problem = _from_package(name.removesuffix("_misled"))
    if name not in MISLED:
        return problem

    def one_region_less(x):
        """The model itself, but with the side of one region mirrored into the safe middle."""
        return problem.functions[0](
            np.where((x.sum(axis=1) < 0)[:, None], x - x.mean(axis=1, keepdims=True), x)
        )

    return replace(problem, functions=[*problem.functions, one_region_less], costs=[1, 0.01])


def _two_planes():
    """Two failure modes in eight inputs. The cheap model has only the likelier one."""
    first, second = np.ones(8) / np.sqrt(8), np.tile([1, -1], 4) / np.sqrt(8)
    functions = [
        lambda x: np.maximum(x @ first - 3.6, 3 * (x @ second - 3.8)),
        lambda x: x @ first - 3.5,
    ]
    return RareProblem(functions, [1, 0.01], ot.Normal(8), 0.0, 1 - special.ndtr([3.6, 3.8]).prod())


@functools.cache
def _package():
    ot.ComposedDistribution = ot.JointDistribution  # the package uses the older name
    import otbenchmark

    return {one.getName().split()[0]: one for one in otbenchmark.ReliabilityBenchmarkProblemList()}


# OpenTURNS 1.28 cannot parse the package's formulas for these two.
_UNPARSED = {
    "RP77": lambda x: x[:, 1] - np.where(x[:, 2] <= 5, x[:, 0] - x[:, 2], x[:, 2]),
    "RP110": lambda x: np.maximum(
        np.where(x[:, 0] <= 3.5, 0.1 * x[:, 0] - 0.85, x[:, 0] - 4),
        np.where(x[:, 1] <= 2, x[:, 1] - 2.3, 0.1 * x[:, 1] - 0.5),
    ),
}


def _from_package(name):
    """Its events are all below a threshold, so the sign is turned."""
    event = _package()[name].getEvent()
    function, law = event.getFunction(), event.getAntecedent().getDistribution()
    functions = [_UNPARSED.get(name, lambda x: -np.array(function(np.ascontiguousarray(x)))[:, 0])]
    return RareProblem(
        functions, [1], law, -event.getThreshold(), _package()[name].getProbability()
    )


def recompute(name):
    """The package's own values have as few as two digits, so each is computed again."""
    if name == "lognormal" or name in MISLED or name.endswith("_cheap"):
        return
    problem = _build(name)
    if name in TAILS:
        found = {"threshold": _threshold(problem)}
    else:
        found = {"probability": _EXACT[name]() if name in _EXACT else _probability(problem)}
    stored = (json.loads(PATH.read_text()) if PATH.exists() else {}) | {name: found}
    lines = [f' "{key}": {json.dumps(stored[key])}' for key in NAMES if key in stored]
    PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n")


_EXACT = {
    "RP54": lambda: stats.gamma(20).cdf(8.951),
    "RP77": lambda: (
        integrate.quad(
            lambda z: stats.norm.pdf(z - 4) * special.ndtr((z - 10) / 1.25**0.5), 0, 5, epsabs=0
        )[0]
        + integrate.quad(lambda z: stats.norm.pdf(z - 4) * special.ndtr(-z), 5, 12, epsabs=0)[0]
    ),
    "RP107": lambda: special.ndtr(-5),
    "RP63": lambda: integrate.quad(
        lambda s: stats.chi2(99).pdf(s) * special.ndtr(4.5 - 0.1 * s), 0, 300, points=[45, 70, 100]
    )[0],
}


def _weighted_outputs(problem, centre, deviation, size, seed):
    """By importance sampling from a normal law in the standard space, on Sobol' points."""
    standard = special.ndtri(sobol_points(len(centre), size, seed))
    scores = np.clip(centre + deviation * standard, -7.5, 7.5)
    exponents = (standard**2 - (centre + deviation * standard) ** 2).sum(axis=1) / 2
    return scores, problem.at_scores(scores), np.exp(exponents) * deviation ** len(centre) / size


def _probability(problem):
    """From a wide law around the origin, which favours no region."""
    dimension = problem.distribution.getDimension()
    deviation = np.sqrt(1 + special.ndtri(problem.probability) ** 2 / dimension)
    found = []
    for seed in range(SEED, SEED + 8):
        _, outputs, weights = _weighted_outputs(
            problem, np.zeros(dimension), deviation, 2**19, seed
        )
        found.append(weights @ (outputs > problem.threshold))
    print(f"relative error {stats.sem(found) / np.mean(found):.1e}")
    return float(np.mean(found))


def _threshold(problem):
    """From a law that moves to the mean of the tail, since these models have a single one."""
    centre = np.zeros(problem.distribution.getDimension())
    for size in [2**14] * 6 + [2**21]:
        scores, outputs, weights = _weighted_outputs(problem, centre, 1.0, size, SEED)
        order = np.argsort(-outputs)
        count = np.searchsorted(np.cumsum(weights[order]), problem.probability)
        tail = order[: max(count, size // 50)]
        centre = np.average(scores[tail], axis=0, weights=weights[tail])
    return float(outputs[order[count]])
