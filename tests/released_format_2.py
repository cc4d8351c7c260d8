"""Stores and saved results of format 2, as commit 2aa9970 wrote them.

With that commit on the path, `python tests/released_format_2.py` records them again in tests/data.
"""

import gzip
import importlib
import json
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
from support import Counted, ensemble_of, kinked, noisy, rough_copy, straight, wavy

import mfuq_ot as mf

DATA = Path(__file__).with_name("data")
NUMBERS = DATA / "numbers-format-2.json"


def plane(x):
    return x[:, 0] + 0.5 * x[:, 1] + 0.1 * np.sin(2 * x[:, 0])


def rough_plane(x):
    return plane(x) + 0.3 * np.abs(np.sin(9 * x[:, 0] + 7 * x[:, 1]))


GIVEN = np.random.default_rng(1).normal(size=(20, 3)).round(6)
ROUGH, PLANE = [kinked, rough_copy], [plane]
EVENT = mf.Event(0, ">", 3.5) | mf.Event(0, "<", -3.5)

# By name: the models, the statistic, the keywords, and the steps that were taken if not all.
STORES = {
    "report": (ROUGH, "distribution", {"budget": 44}, None),
    "given runs": (ROUGH, "mean", {"pilot": mf.Runs(GIVEN, kinked(GIVEN).round(6))}, None),
    "two rounds": (ROUGH, "variance", {"rounds": 2}, 1),
    "event": (PLANE, "probability", {"threshold": EVENT, "budget": 100}, None),
    "exploring": (PLANE, "probability", {"threshold": 3.5, "budget": 120}, 2),
    "screened": (
        [rough_plane, lambda x: 1.02 * rough_plane(x)],
        "probability",
        {"threshold": 3.5, "budget": 120},
        None,
    ),
    "far quantile": ([rough_plane], "distribution", {"quantiles": [0.999], "budget": 140}, None),
    "handed over": ([kinked], "mean", {"tolerance": 0.04, "emulator": None, "budget": None}, None),
    "pick-freeze": ([kinked], "sobol", {"budget": 2000}, None),
}


def study(name, path, **more):
    """The study of a store, and its fine model, which counts its runs."""
    functions, statistic, options, _ = STORES[name]
    fine = Counted(functions[0])
    models = [mf.Model(each, vectorized=True, version=1) for each in (fine, *functions[1:])]
    ensemble = ensemble_of(models, [1, 0.01][: len(models)], 3)
    options = {"budget": 50, "rng": 0, "store": path} | options | more
    return mf.Study(ensemble, statistic, **options), fine


def waiting_study(path):
    ensemble = ensemble_of([mf.Model(None, name="solver")], [1])
    return mf.Study(ensemble, budget=50, rng=0, store=path)


def main_estimate(result):
    if result.statistic == "distribution":
        return result.planned_quantiles
    return result.total_order if result.statistic == "sobol" else result


def packed(name, kind):
    suffix = {"store": "sqlite", "result": "json"}[kind]
    return DATA / f"{kind}-2-{name.replace(' ', '-')}.{suffix}.gz"


def unpack(name, folder, kind="store"):
    path = folder / kind
    path.write_bytes(gzip.decompress(packed(name, kind).read_bytes()))
    return path


def _pack(name, kind, contents):
    packed(name, kind).write_bytes(gzip.compress(contents, mtime=0))


def _record_store(name, path):
    recorded, steps = study(name, path)[0], STORES[name][3]
    limits = importlib.import_module("mfuq_ot.planning.ladder.inputs")
    with mock.patch.object(limits, "HELD_FINE_VALUES", 512 if name == "handed over" else 2**23):
        for _ in range(steps or 100):
            recorded.step()
        _pack(name, "store", path.read_bytes())
        stored_runs, result = len(recorded.fine_runs()), recorded.run()
    if name in ("event", "far quantile", "pick-freeze"):
        _pack(name, "result", result.to_json().encode())
    return {
        "stored runs": stored_runs,
        "method": result.plan.method,
        "evaluations": result.evaluations.tolist(),
        "value": main_estimate(result).value.tolist(),
        "standard_error": main_estimate(result).standard_error.tolist(),
    }


def record(folder):
    numbers = {name: _record_store(name, folder / name) for name in STORES}
    waiting = waiting_study(folder / "waiting")
    runs = waiting.ask()["solver"]
    waiting.tell(runs.ids[:5], wavy(runs.inputs[:5]))
    _pack("waiting", "store", (folder / "waiting").read_bytes())
    numbers["waiting"] = {"ids": runs.ids[5:].tolist(), "inputs": runs.inputs[5:, 0].tolist()}
    unsteady = ensemble_of([noisy(wavy, 0.3), straight], [1, 0.05])
    _pack("noisy report", "result", mf.propagate(unsteady, budget=50, rng=0).to_json().encode())
    levels = [lambda x, k=k: x[0] + 4.0**-k * (1 + np.sin(x[0])) for k in range(5)]
    refined = mf.estimate_refined(
        levels, unsteady.distribution, tolerance=0.05, costs=4.0 ** np.arange(5), rng=0
    )
    _pack("refined", "result", refined.to_json().encode())
    lines = (f"{json.dumps(name)}: {json.dumps(figures)}" for name, figures in numbers.items())
    NUMBERS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(scratch))
