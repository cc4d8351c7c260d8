"""Seeded studies whose numbers, and stores, were recorded with release 0.1.0.

With that release on the path, `python tests/released.py` records them again in tests/data.
"""

import gzip
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
from support import ensemble_of, pair, straight, wavy

import mfuq_ot as mf
from mfuq_ot import problems

DATA = Path(__file__).with_name("data")
NUMBERS = DATA / "numbers-0.1.0.json"
METHODS = ["mc", "mlmc", "wrdiff", "mfmc", "acv-is", "acv-mf", "acv-kl", "mlblue", "mlblue-sdp"]


def failing(x):
    return np.where(x[..., 0] > 1.6, np.nan, wavy(x))


def _studies():
    """By name: the ensemble, the statistic and the keywords."""
    ishigami, noisy = problems.ishigami(), problems.monomials(noise=0.1).ensemble
    three, known = ishigami.ensemble, {"covariance": ishigami.covariance}
    given = np.random.default_rng(1).normal(size=(39, 1))
    runs = mf.Runs(given, wavy(given))
    studies = {}
    for method in METHODS:
        studies[f"mean by {method}"] = three, "mean", {"method": method}
        studies[f"known covariance by {method}"] = three, "mean", known | {"method": method}
    others = {
        "variance": (three, "variance", {}),
        "probability": (three, "probability", {"threshold": 7}),
        "indices": (three, "sobol", {"budget": 300}),
        "second order": (three, "sobol", {"second_order": True, "budget": 400}),
        "recipe": (three, "sobol", {"recipe": "owen", "method": "mfmc", "budget": 300}),
        "tolerance": (three, "mean", {"tolerance": 0.05, "budget": None}),
        "relative tolerance": (three, "variance", {"relative_tolerance": 0.04, "budget": None}),
        "limited runs": (three, "mean", {"max_evaluations": {0: 25, 2: 5000}}),
        "noisy mean": (noisy, "mean", {}),
        "noisy variance": (noisy, "variance", {}),
        "field": (problems.free_fall((12, 4)), "mean", {}),
        "fine runs": (pair(), "mean", {"fine_runs": runs}),
        "given pilot": (pair(), "variance", {"pilot": runs}),
        "many cheap runs": (ensemble_of([wavy, straight], [1, 1e-4]), "mean", {}),
        "dropped": (ensemble_of([failing, straight], [1, 0.01]), "mean", {"on_failure": "drop"}),
    }
    for name, (ensemble, statistic, options) in others.items():
        studies[name] = ensemble, statistic, {"method": "mlblue"} | options
    return {
        name: (ensemble, statistic, {"budget": 100, "rng": 0} | options)
        for name, (ensemble, statistic, options) in studies.items()
    }


STUDIES = _studies()
STORED = [
    "known covariance by mlblue",
    "probability",
    "indices",
    "noisy variance",
    "field",
    "fine runs",
    "many cheap runs",
    "dropped",
]


def run(name, times=1, **more):
    """The figures of a study, at some times its budget."""
    ensemble, statistic, options = STUDIES[name]
    options = options | {"budget": options["budget"] and times * options["budget"]} | more
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*were dropped", mf.MfuqWarning)
        return figures(mf.Study(ensemble, statistic, **options).run())


def figures(result):
    estimate = result.total_order if result.statistic == "sobol" else result
    return {
        "value": estimate.value.ravel().tolist(),
        "standard_error": estimate.standard_error.ravel().tolist(),
        "evaluations": result.evaluations.tolist(),
        "counts": result.plan.counts.tolist(),
        "cost": result.cost,
        "speedup": result.speedup,
    }


def assert_as_released(found, name):
    expected = json.loads(NUMBERS.read_text())[name]
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        np.testing.assert_allclose(found[key], values, rtol=1e-8, atol=1e-12, err_msg=key)


def packed(name):
    return DATA / f"store-1-{name.replace(' ', '-')}.sqlite.gz"


def unpack(name, folder):
    path = folder / "study.db"
    path.write_bytes(gzip.decompress(packed(name).read_bytes()))
    return path


def waiting_study(path, **options):
    """A study of an outside solver. Its stored copy waits in its second stage."""
    ensemble = ensemble_of([mf.Model(None, name="solver"), straight], [1, 0.01])
    return mf.Study(ensemble, budget=400, rng=0, store=path, **options)


def finish(study):
    while pending := study.ask():
        study.tell(pending["solver"].ids, wavy(pending["solver"].inputs))
    return figures(study.result())


def record(folder):
    numbers = {name: run(name) for name in STUDIES}
    for name in STORED:
        path = folder / name
        assert run(name, store=path) == numbers[name]
        packed(name).write_bytes(gzip.compress(path.read_bytes(), mtime=0))
        numbers[f"{name}, extended"] = run(name, 3, store=path)
    study = waiting_study(folder / "waiting")
    for part in (slice(None), slice(2)):
        runs = study.ask()["solver"]
        study.tell(runs.ids[part], wavy(runs.inputs[part]))
    numbers["waiting ids"] = {"ids": study.ask()["solver"].ids.tolist()}
    packed("waiting").write_bytes(gzip.compress((folder / "waiting").read_bytes(), mtime=0))
    numbers["waiting"] = finish(study)
    lines = (f"{json.dumps(name)}: {json.dumps(one)}" for name, one in numbers.items())
    NUMBERS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(scratch))
