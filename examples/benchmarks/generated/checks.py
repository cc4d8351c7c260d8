"""One study of a generated problem, held against the problem's answers."""

import warnings
from typing import NamedTuple

import numpy as np

import mfuq_ot as mf

from .problems import Problem

LEVELS = {"1%": 0.01, "5%": 0.05, "50%": 0.5, "95%": 0.95, "99%": 0.99}
# The ranges from which the levels of the thresholds are drawn.
THRESHOLD_LEVELS = {"probability": (0.1, 0.9), "small probability": (0.97, 0.995)}
TAIL_LEVEL = 0.9
# Errors tie below this share of the deviation, or this much of a probability or a shape.
FLOOR = 1e-3
FAR = 6.0  # standard errors


class Outcome(NamedTuple):
    covers: bool
    errors: float  # the error over the standard error, or 0 if the interval covers


class Checked(NamedTuple):
    problem: Problem
    fine_runs: int
    trusted: bool
    outcomes: dict[str, Outcome]


def report_on(problem):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.MfuqWarning)  # `trusted` and the intervals are judged
        options = {"budget": problem.budget, "rng": problem.seed, "progress": False}
        return mf.propagate(problem.ensemble(), **options)


def estimates_and_truths(report, values, masses, rng):
    """For each statistic: its estimate, its true value, and the unit of its floor."""
    mean, below = masses @ values, np.cumsum(masses)
    deviation = np.sqrt(masses @ (values - mean) ** 2)
    standardised = (values - mean) / deviation

    def quantile(level):
        return values[below.searchsorted(level)]

    excess = masses @ np.maximum(values - quantile(TAIL_LEVEL), 0) / (1 - TAIL_LEVEL)
    found = {
        "mean": (report.mean, mean, deviation),
        "deviation": (report.standard_deviation, deviation, deviation),
        "skewness": (report.skewness, masses @ standardised**3, 1),
        "kurtosis": (report.kurtosis, masses @ standardised**4, 1),
        "tail mean": (report.tail_mean(TAIL_LEVEL), quantile(TAIL_LEVEL) + excess, deviation),
    }
    for name, level in LEVELS.items():
        found[name] = report.quantile(level), quantile(level), deviation
    for name, levels in THRESHOLD_LEVELS.items():
        threshold = quantile(rng.uniform(*levels)) - 0.0123 * deviation  # off any atom
        found[name] = report.probability(threshold), masses[values > threshold].sum(), 0.1
    return found


def check(seed):
    problem = Problem.of(seed)
    report, outcomes = report_on(problem), {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.MfuqWarning)
        found = estimates_and_truths(report, *problem.law(), np.random.default_rng([seed, 2]))
    for name, (estimate, truth, unit) in found.items():
        low, high = np.ravel(estimate.confidence_interval())
        covers = bool(low - FLOOR * unit <= truth <= high + FLOOR * unit)
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = abs(estimate.value.item() - truth) / estimate.standard_error[0]
        outcomes[name] = Outcome(covers, 0.0 if covers else float(errors))
    return Checked(problem, int(report.evaluations[0]), report.trusted, outcomes)


def moves_that_fail(seed):
    """Those of a shift, a scale and a change of sign after which some intervals do not overlap.

    The answers need not be equal: an output of one sign is also learned by its logarithm.
    """
    problem, failed = Problem.of(seed), []
    before = _intervals(report_on(problem))
    unit = np.mean(before[1])
    for name, (shift, factor) in {"shift": (31, 1), "scale": (0, 1024), "sign": (0, -1)}.items():
        moved = _intervals(report_on(problem.moved(shift, factor))) / factor
        moved[[0, 2, 3, 4]] -= shift * problem.scale
        moved[1] *= np.sign(factor)
        moved[2:] = moved[2:][:: np.sign(factor)]
        moved = np.sort(moved, axis=1)
        gaps = np.maximum(moved[:, 0] - before[:, 1], before[:, 0] - moved[:, 1])
        if np.any(gaps > FLOOR * unit):
            failed.append(name)
    return failed


def _intervals(report):
    """Of the mean, the deviation, and the 5%, 50% and 95% quantiles."""
    estimates = report.mean, report.standard_deviation, report.planned_quantiles
    return np.hstack([np.reshape(each.confidence_interval(), (2, -1)) for each in estimates]).T
