"""The layers, the import, the examples, the pictures, and the code in the manual."""

import ast
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
import pytest

import mfuq_ot as mf
from mfuq_ot import plot, problems

ROOT = Path(__file__).parent.parent
ENGINE = {"estimation", "execution", "models", "statistics", "allocation"}
MAY_IMPORT = {
    "models": set(),
    "statistics": set(),
    "allocation": set(),
    "execution": {"models"},
    "problems": {"models"},
    "estimation": ENGINE,
    "openturns": ENGINE,
    "chaospy": ENGINE,
}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    trees = [ast.parse(path.read_text()) for path in (ROOT / "mfuq_ot" / layer).glob("*.py")]
    nodes = [
        n
        for tree in trees
        for n in ast.walk(tree)
        if isinstance(n, ast.ImportFrom) and n.level == 2
    ]
    assert nodes
    assert {(n.module or "").split(".")[0] for n in nodes} & {*MAY_IMPORT, "plot"} <= MAY_IMPORT[
        layer
    ]


def test_the_import_loads_no_host_and_changes_no_state():
    script = """
import logging, random, sys, numpy
def state():
    root = logging.root
    return root.level, root.handlers[:], random.getstate(), str(numpy.random.get_state())
before = state()
import mfuq_ot
heavy = {"openturns", "chaospy", "cvxpy", "matplotlib", "scipy", "loky"}
print(state() == before, heavy & set(sys.modules))
"""
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
        == "True set()\n"
    )


def test_a_missing_extra_names_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "skfem", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[examples\]"'):
        problems.diffusion()


@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name
)
def test_the_examples_run(path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(path), "30"])
    runpy.run_path(str(path), run_name="__main__")
    assert re.search("Speedup|total indices", capsys.readouterr().out)


PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if "```python" in page.read_text()
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_in_the_manual_runs(page, tmp_path):
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text()
    assert [
        name
        for name in [*mf.__all__, *plot.__all__, *problems.__all__]
        if f"`{name}" not in reference
    ] == []


def test_every_picture_draws_on_the_axes_it_is_given():
    ensemble = problems.ishigami().ensemble
    mean = mf.estimate_mean(ensemble, budget=200, rng=0)
    pictures = {
        plot.correlations: mean,
        plot.budget: mean,
        plot.convergence: mean,
        plot.pareto: mf.pareto_front(mean, budgets=[100, 1000]),
        plot.sobol: mf.estimate_sobol(ensemble, budget=300, rng=0),
        plot.field: mf.estimate_mean(problems.free_fall((12, 4)), budget=40, rng=0),
    }
    for picture, subject in pictures.items():
        figure, ax = plt.subplots()
        assert picture(subject, ax) is ax
        assert ax.has_data()
        figure.canvas.draw()
        plt.close(figure)


def test_a_field_on_a_plane_is_drawn_on_its_own_triangles():
    vertices = np.array([[0.0, 0], [2, 0], [1, 1], [2, 2], [0, 2]])
    mesh = ot.Mesh(vertices, [[0, 1, 2], [0, 2, 4], [2, 3, 4]])  # a square with a bay
    model = ot.PythonPointToFieldFunction(1, mesh, 1, lambda x: (3 + x[0]) * vertices[:, :1])
    ax = plot.field(
        mf.estimate_mean(mf.Ensemble([model], ot.Normal(), costs=[1]), budget=40, rng=0)
    )
    paths = ax.collections[0].get_paths()
    assert any(path.contains_point((0.45, 1.0)) for path in paths)
    assert not any(path.contains_point((1.77, 1.0)) for path in paths)
    plt.close(ax.figure)
