"""Seeded studies of the default estimator, pinned while the package is restructured.

`python tests/pins.py` records them again.
"""

import json
import warnings
from pathlib import Path

import numpy as np
from released import failing
from scipy import stats
from sklearn.linear_model import Ridge
from support import ensemble_of, kinked_pair, noisy, pair, straight, wavy

import mfuq_ot as mf
from mfuq_ot import problems

PINS = Path(__file__).with_name("data") / "pins.json"


def plane(x):
    return x[:, 0] + 0.5 * x[:, 1] + 0.1 * np.sin(2 * x[:, 0])


def rough_plane(x):
    return plane(x) + 0.3 * np.abs(np.sin(9 * x[:, 0] + 7 * x[:, 1]))


def two_outputs(x):
    return np.transpose([plane(x), x[:, 0] * x[:, 1]])


def known_pair():
    return ensemble_of([wavy, mf.Model(straight, vectorized=True, mean=0.0)], [1, 0.01])


def polynomial_pair():
    import chaospy

    cheap = chaospy.variable(1) + 0.01 * chaospy.variable(1) ** 2
    fine = mf.Model(lambda x: straight(x) + 0.05 * np.abs(np.sin(40 * x[:, 0])), vectorized=True)
    return mf.Ensemble([fine, cheap], chaospy.Normal(), costs=[1, 0.01])


def given_runs(ensemble, rows, dimension):
    inputs = np.random.default_rng(1).normal(size=(rows, dimension))
    return mf.Runs(inputs, ensemble.models[0].function(inputs))


class BrokenRegressor:
    def fit(self, inputs, outputs):
        raise ValueError("broken")

    def predict(self, inputs):
        return inputs[:, 0]


def studies():
    """By name: the ensemble, the statistic and the keywords."""
    three, rough = problems.ishigami().ensemble, kinked_pair()
    alone, joint = ensemble_of([plane], [1], 2), ensemble_of([two_outputs], [1], 2)
    screened = ensemble_of([rough_plane, lambda x: 1.02 * rough_plane(x)], [1, 0.002], 2)
    unsteady = ensemble_of([noisy(wavy, 0.3), noisy(straight, 0.5)], [1, 0.01])
    dropped = ensemble_of([failing, straight], [1, 0.01])
    counts = ensemble_of([lambda x: np.round(2 * plane(x))], [1], 2)
    capped = ensemble_of([lambda x: np.maximum(plane(x), 0.0)], [1], 2)
    constant = ensemble_of([lambda x: np.transpose([plane(x), 0 * x[:, 0]])], [1], 2)
    given, union = given_runs(rough, 40, 3), mf.Event(0, ">", 3.5) | mf.Event(1, "<", -5)
    wrong_mean = ensemble_of([wavy, mf.Model(straight, vectorized=True, mean=0.3)], [1, 0.01])
    ladder = ensemble_of(
        [rough_plane, lambda x: rough_plane(x) + 0.1 * np.sin(20 * x[:, 1]) ** 2, plane],
        [1, 0.02, 0.001],
        2,
    )
    uniform = mf.Ensemble([lambda x: np.exp(x[0]) + x[1]], [stats.uniform()] * 2, costs=[1])
    return {
        "mean": (three, "mean", {}),
        "rough mean": (rough, "mean", {"budget": 77}),
        "few runs": (rough, "mean", {"budget": 14}),
        "three rungs": (ladder, "variance", {"budget": 50}),
        "random": (rough, "mean", {"sampling": "random"}),
        "no emulator": (rough, "variance", {"emulator": None}),
        "regressor": (rough, "mean", {"emulator": Ridge()}),
        "broken regressor": (rough, "mean", {"emulator": BrokenRegressor()}),
        "probability": (rough, "probability", {"threshold": 1.0}),
        "tolerance": (rough, "mean", {"tolerance": 0.01, "budget": None}),
        "free rows": (uniform, "mean", {"tolerance": 3e-8, "budget": 200}),
        "one round": (rough, "mean", {"rounds": 1}),
        "limited runs": (rough, "mean", {"max_evaluations": {0: 20}, "tolerance": 1e-4}),
        "noisy mean": (unsteady, "mean", {}),
        "noisy variance": (unsteady, "variance", {}),
        "field": (problems.free_fall((12, 4)), "mean", {"budget": 40}),
        "fine runs": (rough, "mean", {"fine_runs": given, "budget": 10}),
        "given pilot": (rough, "variance", {"pilot": given}),
        "known mean": (known_pair(), "mean", {"emulator": None}),
        "wrong known mean": (wrong_mean, "mean", {}),
        "known variance": (polynomial_pair(), "variance", {"emulator": None}),
        "dropped": (dropped, "mean", {"on_failure": "drop"}),
        "handed over": (pair(), "mean", {"budget": 4.5e6, "emulator": None, "sampling": "random"}),
        "report": (rough, "distribution", {}),
        "report of two": (joint, "distribution", {"budget": 40}),
        "report of few": (rough, "distribution", {"budget": 16}),
        "report of counts": (counts, "distribution", {"quantiles": [0.001, 0.5], "budget": 100}),
        "report of a cap": (capped, "distribution", {"quantiles": [0.001]}),
        "noisy report": (unsteady, "distribution", {}),
        "field report": (problems.free_fall((12, 4)), "distribution", {"budget": 40}),
        "stuck": (uniform, "mean", {"tolerance": 1e-11, "budget": 400}),
        "given report": (rough, "distribution", {"pilot": given}),
        "report to a tolerance": (alone, "distribution", {"tolerance": 2e-4}),
        "far quantile": (alone, "distribution", {"quantiles": [0.5, 0.999], "budget": 140}),
        "indices": (three, "sobol", {"second_order": True}),
        "rough indices": (rough, "sobol", {}),
        "given indices": (rough, "sobol", {"pilot": given}),
        "constant indices": (constant, "sobol", {"budget": 40}),
        "sharp indices": (uniform, "sobol", {"tolerance": 2e-5, "budget": 40}),
        "pick-freeze": (rough, "sobol", {"budget": 1500}),
        "rare": (alone, "probability", {"threshold": 3.5, "budget": 110}),
        "near certain": (alone, "probability", {"threshold": -3.5, "budget": 70}),
        "screened": (screened, "probability", {"threshold": 3.5, "budget": 140}),
        "rare to a tolerance": (
            alone,
            "probability",
            {"threshold": 3.5, "relative_tolerance": 0.1, "budget": None},
        ),
        "union": (joint, "probability", {"threshold": union, "budget": 100}),
        "unguided union": (joint, "probability", {"threshold": union, "budget": 40}),
        "named probability": (rough, "probability", {"threshold": 1.0, "method": "mlblue"}),
        "named indices": (constant, "sobol", {"method": "mc", "budget": 300}),
    }


def digest(saved):
    """Saved fields, with each long array as a few weighted sums."""
    if isinstance(saved, dict) and saved.get("type") == "packed array":
        return saved["shape"]
    if isinstance(saved, dict) and saved.get("type") == "array":
        values = np.array(saved["values"], dtype=float)
        finite = np.abs(values[np.isfinite(values)])
        if len(values) > 3:
            values = [finite.sum(), finite @ np.linspace(1, 2, len(finite)), len(finite)]
        return " ".join(f"{value:.10g}" for value in values)
    if isinstance(saved, dict):
        skipped = "type", "format", "version", "predictions", "known"
        return {
            name: sorted(value) if name == "notes" else digest(value)
            for name, value in saved.items()
            if name not in skipped and value not in (None, [])
        }
    return list(map(digest, saved)) if isinstance(saved, list) else saved


def run(name):
    ensemble, statistic, options = studies()[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mf.MfuqWarning)
        result = mf.Study(ensemble, statistic, **{"budget": 64, "rng": 0} | options).run()
        results = [result]
        if statistic == "distribution":
            results += [result.kurtosis, result.probability(1.0), result.tail_mean(0.9)]
            results += [result.output_correlation, result.expectation(np.cos), result.sobol()]
    warned = sorted(str(each.message) for each in caught if each.category is mf.MfuqWarning)
    return [warned, *(digest(json.loads(each.to_json())) for each in results)]


def assert_pinned(actual, pinned, place=""):
    if isinstance(pinned, dict):
        assert actual.keys() == pinned.keys(), place
        for key in pinned:
            assert_pinned(actual[key], pinned[key], f"{place}.{key}")
    elif isinstance(pinned, list):
        assert len(actual) == len(pinned), (place, actual, pinned)
        for index, pair_of_values in enumerate(zip(actual, pinned)):
            assert_pinned(*pair_of_values, f"{place}[{index}]")
    elif actual != pinned:
        try:
            numbers = [np.array(str(each).split(), dtype=float) for each in (actual, pinned)]
        except ValueError:
            raise AssertionError((place, actual, pinned)) from None
        np.testing.assert_allclose(*numbers, rtol=1e-8, atol=1e-14, err_msg=place)


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(run(name))}" for name in studies())
    PINS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
