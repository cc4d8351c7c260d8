"""Problems whose output is a response to a latent variable of known law.

The latent variable is a normal score of the continuous inputs, plus a multiple of a discrete input,
plus any noise. So it is a mixture of normals, and every statistic is an integral along one line.
"""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

import mfuq_ot as mf

MARGINALS = {
    "normal": stats.norm(2, 0.5),
    "bounded": stats.uniform(-1, 3),
    "skewed": stats.lognorm(0.6),
    "heavy": stats.t(4),
    "dependent": None,
}
# Each has the law of one more input, and its factor in the latent variable.
DISCRETE = {
    "none": (stats.randint(0, 1), 0.0),
    "count": (stats.poisson(3), 0.4),
    "flag": (stats.bernoulli(0.2), 1.5),
    "rare flag": (stats.bernoulli(0.004), 6.0),
}
RESPONSES = {
    "linear": lambda t: t,
    "growing": lambda t: np.exp(0.4 * t),
    "wavy": lambda t: t + 0.6 * np.sin(2 * t),
    "kinked": lambda t: np.abs(t - 0.5) + 0.3 * t,
    "hinged": lambda t: np.maximum(t + 0.3, 0),
    "saturating": np.tanh,
    "capped": lambda t: np.minimum(t, 1.5),
    "integer": lambda t: np.floor(1.5 * t + 0.3),
    "stepped": lambda t: t + (t > 0.8),
}
CHEAP_ERRORS = {"none": None, "good": 0.08, "fair": 0.3, "poor": 1.5}
CHOICES = {
    "marginal": list(MARGINALS),
    "dimension": [2, 3, 5, 8],
    "is_scrambled": [False, False, True],
    "discrete": ["none"] * 7 + ["count", "count", "flag", "flag", "rare flag"],
    "noise": [0.0] * 5 + [0.3],
    "response": list(RESPONSES),
    "shift": [0.0, 0.0, 2.7, -2.7, 100.0],
    "scale": [1.0, -1.0, 1e-8, 1e6],
    "cheap": list(CHEAP_ERRORS),
    "budget": [16, 32, 64, 100, 200],
}
CORRELATION = 0.5
CELLS = 400_000  # along the line; the statistics are then right to about 1e-4 of the deviation


@dataclass(frozen=True)
class Problem:
    seed: int
    marginal: str
    dimension: int
    is_scrambled: bool  # whether the score wraps round, which makes the model jump
    discrete: str
    noise: float
    response: str
    shift: float
    scale: float
    cheap: str
    budget: int

    @classmethod
    def of(cls, seed):
        rng = np.random.default_rng(seed)
        return cls(seed, **{name: each[rng.integers(len(each))] for name, each in CHOICES.items()})

    def moved(self, shift, factor):
        return dataclasses.replace(self, shift=self.shift + shift, scale=self.scale * factor)

    def ensemble(self):
        fine = functools.partial(self._noisy if self.noise else self.output, error=0.0)
        models = [mf.Model(fine, vectorized=True, stochastic=bool(self.noise))]
        if error := CHEAP_ERRORS[self.cheap]:
            models.append(mf.Model(functools.partial(self.output, error=error), vectorized=True))
        laws = [MARGINALS[self.marginal]] * self.dimension
        if self.marginal == "dependent":
            laws = [stats.multivariate_normal(cov=self._covariance)]
        if self.discrete != "none":
            laws.append(DISCRETE[self.discrete][0])
        return mf.Ensemble(models, laws, costs=[1, 0.02][: len(models)])

    def law(self):
        """The output's values in order, and the probability of each."""
        law, factor = DISCRETE[self.discrete]
        counts = np.arange(law.ppf(1 - 1e-12) + 1)
        edges = np.linspace(-9, 9 + factor * counts[-1], CELLS + 1)
        deviation = np.hypot(1, self.noise)
        below = sum(law.pmf(k) * special.ndtr((edges - factor * k) / deviation) for k in counts)
        values = self._respond((edges[1:] + edges[:-1]) / 2)
        order = np.argsort(values, kind="stable")
        return values[order], np.diff(below)[order]

    @property
    def _covariance(self):
        return CORRELATION + (1 - CORRELATION) * np.eye(self.dimension)

    def _noisy(self, x, rng, error):
        return self.output(x, error, self.noise * rng.normal(size=len(x)))

    def output(self, x, error, noise=0.0):
        if self.marginal == "dependent":
            scores = np.linalg.solve(
                np.linalg.cholesky(self._covariance), x[:, : self.dimension].T
            ).T
        else:
            levels = MARGINALS[self.marginal].cdf(x[:, : self.dimension])
            scores = special.ndtri(np.clip(levels, 1e-15, 1 - 1e-15))
        # The two directions are at right angles, so their scores are independent.
        directions = np.random.default_rng([self.seed, 1]).normal(size=(self.dimension, 2))
        score, other = (scores @ np.linalg.qr(directions)[0]).T
        if self.is_scrambled:
            wrapped = (special.ndtr(score) + special.ndtr(other)) % 1
            score = special.ndtri(np.clip(wrapped, 1e-15, 1 - 1e-15))
        latent = score + DISCRETE[self.discrete][1] * x[:, -1] + noise
        return self._respond(latent + error * (other + np.sin(5 * scores[:, 0])))

    def _respond(self, latent):
        return self.scale * (self.shift + RESPONSES[self.response](latent))
