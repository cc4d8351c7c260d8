"""The layers, the import, the examples and the pictures."""

import ast
import functools
import importlib.util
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
PACKAGE = ROOT / "mfuq_ot"
RUNNING = {"models", "sampling", "storage", "execution"}
ESTIMATING = RUNNING | {"allocation", "emulators", "core", "results"}
HOSTS_VIEW = {"models", "allocation", "core", "results", "ladder", "questions", "study"}
MAY_IMPORT = {
    "models": set(),
    "sampling": {"models"},
    "storage": {"models", "sampling"},
    "tables": {"models", "storage"},
    "allocation": {"storage"},
    "emulators": set(),
    "execution": {"models", "sampling", "storage"},
    "core": RUNNING | {"allocation"},
    "results": {"models", "storage", "allocation", "core"},
    "ladder": ESTIMATING,
    "groups": ESTIMATING - {"emulators"} | {"ladder"},
    "questions": ESTIMATING - {"execution"} | {"ladder", "groups"},
    "rare": ESTIMATING | {"ladder", "questions"},
    "study": ESTIMATING | {"tables", "ladder", "groups", "questions", "rare"},
    "problems": {"models"},
    "openturns": HOSTS_VIEW,
    "chaospy": HOSTS_VIEW,
    "plot": HOSTS_VIEW,
}


def modules_of(package):
    """The name of each module's own package, and its syntax tree."""
    for path in [*(PACKAGE / package).rglob("*.py"), *PACKAGE.glob(f"{package}.py")]:
        yield ".".join(path.parent.relative_to(ROOT).parts), ast.parse(path.read_text())


def test_every_package_has_its_place():
    found = {path.stem for path in PACKAGE.iterdir() if path.name[0] != "_"}
    assert found - {"errors", "py"} == set(MAY_IMPORT)


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way(package):
    imported = {
        importlib.util.resolve_name("." * node.level + (node.module or name.name), parent)
        for parent, tree in modules_of(package)
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.level
        for name in node.names
    }
    assert imported
    assert {name.split(".")[1] for name in imported} & set(MAY_IMPORT) <= {
        package,
        *MAY_IMPORT[package],
    }


def test_only_estimators_and_readers_know_the_store_and_the_runner():
    """So the mathematics can be called on arrays alone."""
    packages = "ladder", "groups", "questions", "rare"
    knowing = {
        str(path.relative_to(PACKAGE).with_suffix(""))
        for package in packages
        for path in (PACKAGE / package).rglob("*.py")
        if re.search(r"from \.+(execution|storage\.(?!json_format))", path.read_text())
    }
    others = {"groups/given_means", "rare/guidance", "rare/region"}
    assert {name for name in knowing if not name.endswith(("estimator", "reader"))} == others


def is_number(node):
    if isinstance(node, ast.Constant):
        return type(node.value) in (int, float)
    parts = [part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr)]
    return isinstance(node, ast.Tuple | ast.BinOp | ast.UnaryOp) and any(map(is_number, parts))


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_each_constant_is_defined_once_and_says_what_kind_it_is(package):
    for path in (PACKAGE / package).rglob("*.py"):
        text, names = path.read_text(), []
        for node in ast.parse(text).body:
            if isinstance(node, ast.Assign) and is_number(node.value):
                above = "\n".join(text.splitlines()[: node.lineno]).rpartition("\n\n")[2]
                assert re.search("^# (Limit|Policy|Calibration|Format):", above, re.M), (
                    path,
                    above,
                )
                names += re.findall(r"\w+", ast.unparse(node.targets[0]))
        assert len(names) == len(set(names)), path


@functools.cache
def private_names(package):
    """Those that a package defines, and those that it takes from objects other than its own."""
    defined, used = set(), set()
    for node in (node for _, tree in modules_of(package) for node in ast.walk(tree)):
        if isinstance(node, ast.FunctionDef):
            defined.add(node.name)
        elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
            defined.add(node.target.id)
        elif isinstance(node, ast.Attribute):
            (defined if ast.unparse(node.value) in ("self", "cls") else used).add(node.attr)
        elif isinstance(node, ast.keyword):
            used.add(node.arg or "")
    used.discard("_replace")  # a named tuple's public method
    return [{name for name in names if re.fullmatch("_[a-z].*", name)} for names in (defined, used)]


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_no_package_reads_anothers_private_attributes(package):
    defined, used = private_names(package)
    others = set().union(*(private_names(other)[0] for other in MAY_IMPORT if other != package))
    assert (used - defined) & others == set()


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


def test_every_picture_draws_on_the_axes_it_is_given():
    ensemble = problems.ishigami().ensemble
    mean = mf.estimate_mean(ensemble, budget=60, rng=0)
    pictures = {
        plot.correlations: mean,
        plot.budget: mean,
        plot.convergence: mean,
        plot.pareto: mf.pareto_front(mean, budgets=[100, 1000]),
        plot.sobol: mf.estimate_sobol(ensemble, budget=300, method="mlblue", rng=0),
        plot.field: mf.estimate_mean(problems.free_fall((12, 4)), budget=40, emulator=None, rng=0),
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
