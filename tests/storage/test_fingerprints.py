"""What is told of a model, and of a distribution, without running anything."""

import json
import sys
import types

import chaospy
import openturns as ot
import pytest
from scipy import stats

from mfuq_ot.models.distributions import make_sampler
from mfuq_ot.storage.distribution_fingerprint import describe_distribution, is_same_distribution
from mfuq_ot.storage.model_fingerprint import fingerprint

HEAD = "import collections, dataclasses, enum, functools, os, sys, threading\nimport numpy as np\n"


def of_script(source, **names):
    """The fingerprint of the `model` that a user's script defines."""
    scope = {"__name__": "users_script", **names}
    exec(HEAD + source, scope)
    return fingerprint(scope["model"])


# Each is written twice: with 1 for the question mark, and with 2.
EDITS = {
    "closure": "def make(a): return lambda x: a * x\nmodel = make(?)",
    "closure of a closure": "def make(f): return lambda x: f(x)\n"
    "model = make((lambda a: lambda x: a * x)(?))",
    "global": "A = ?\ndef model(x): return A * x",
    "global of a nested function": "A = ?\ndef model(x): return (lambda: A)() * x",
    "last digit": "A = 1 + ? * 2e-16\ndef model(x): return A * x",
    "default": "def model(x, a=?): return a * x",
    "keyword default": "def model(x, *, a=?): return a * x",
    "helper of a helper": "def g(x): return ? * x\ndef f(x): return g(x)\nmodel = lambda x: f(x)",
    "recursive helper": "def f(n): return n * f(n - 1) if n else ?\nmodel = lambda x: f(3) * x",
    "cached helper": "@functools.cache\ndef f(): return ?\nmodel = lambda x: f() * x",
    "helper in a table": "T = {'a': [lambda x: ? * x]}\nmodel = lambda x: T['a'][0](x)",
    "order of parameters": "f = [lambda a, b: a - b, lambda b, a: a - b][? - 1]\n"
    "model = lambda x: f(x, 1)",
    "library function": "f = [np.sin, np.cos][? - 1]\nmodel = lambda x: f(x)",
    "partial": "model = functools.partial(lambda x, a: a * x, a=?)",
    "vectorize": "model = np.vectorize(lambda x: ? * x)",
    "function attribute": "def model(x): return model.a * x\nmodel.a = ?",
    "class attribute": "class M:\n a = ?\n def __call__(s, x): return s.a * x\nmodel = M()",
    "base class": "class B:\n a = ?\nclass M(B):\n def f(s, x): return s.a * x\nmodel = M().f",
    "property": "class M:\n a = property(lambda s: ?)\n f = lambda s, x: s.a * x\nmodel = M().f",
    "slot": "class M:\n __slots__ = 'a',\n f = lambda s, x: s.a * x\nm = M()\nm.a = ?\nmodel = m.f",
    "enum value": "class E(enum.Enum):\n A = ?\nmodel = lambda x: E.A.value * x",
    "enum method": "class E(enum.Enum):\n A = 0\n def f(s): return ?\nmodel = lambda x: E.A.f()",
    "middle of an array": "A = np.zeros(10**5)\nA[54321] = ?\nmodel = lambda x: A.sum() * x",
    "shape of an array": "A = np.ones(4).reshape(?, -1)\nmodel = lambda x: len(A) * x",
    "set": "S = {'a', 'b?'}\nmodel = lambda x: x * ('b1' in S)",
}


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_changes_the_digest_and_nothing_else_does(name):
    first, again, edited = (of_script(EDITS[name].replace("?", value)) for value in "112")
    assert first == again
    assert not first.is_opaque
    assert edited.digest != first.digest


def test_comments_docstrings_and_unused_globals_are_no_change():
    plain = of_script("B = 1\ndef model(x):\n 'One.'\n return 2 * x")
    assert plain == of_script("B = 2\n\n\ndef model(x):\n 'Two.'\n # twice\n return 2 * x")


@pytest.mark.parametrize(
    "source",
    [
        "model = lambda x: float(open('a').read())",
        "model = lambda x: np.loadtxt('a')",
        "from numpy import load\nmodel = lambda x: load('a')",
        "from pathlib import Path\nP = Path('a')\nmodel = lambda x: float(P.read_text())",
        "import scipy.io\nmodel = lambda x: scipy.io.loadmat('a')",
        "model = lambda x: float(os.environ['A'])",
        "import subprocess\nmodel = lambda x: subprocess.check_output('solver')",
        "def model(x):\n import solver\n return solver.run(x)",
        "model = lambda x: globals()['A']",
        "L = threading.local()\nL.a = 1\nmodel = lambda x: L.a * x",
        "A = list(range(200_000))\nmodel = lambda x: A[-1] * x",
    ],
)
def test_a_model_that_reaches_beyond_its_code_is_opaque(source):
    assert of_script(source).is_opaque


def test_a_log_file_is_harmless_and_the_command_line_is_noted():
    logged = of_script("def model(x):\n with open('log', 'a') as f: f.write('run')\n return x")
    assert (logged.is_opaque, logged.reads_command_line) == (False, False)
    reading = of_script("model = lambda x: float(sys.argv[1]) * x")
    assert (reading.is_opaque, reading.reads_command_line) == (False, True)


def test_a_users_module_is_followed_unless_it_makes_names_on_demand(monkeypatch):
    def with_module(source):
        module = types.ModuleType("users_settings")
        monkeypatch.setitem(sys.modules, module.__name__, module)
        exec(source, vars(module))
        return of_script("model = lambda x: settings.a * x", settings=module)

    assert with_module("a, b = 1, 1") == with_module("a, b = 1, 2") != with_module("a, b = 2, 1")
    assert with_module("def __getattr__(name): return 1").is_opaque


def is_same(stored, ours):
    sampler = make_sampler(ours)
    written = json.loads(json.dumps(describe_distribution(make_sampler(stored))))
    return is_same_distribution(written, describe_distribution(sampler), sampler)


def with_copula(copula):
    return ot.JointDistribution([ot.Normal(), ot.Uniform()], copula)


def histogram(last):
    return stats.rv_histogram(([1, 1, 1e-7], [0, 1, 2, last]), density=False)


class Shocked:
    """A user's own sampler, with a shock too rare for any draw to show."""

    def __init__(self, size):
        self.shock = size

    def rvs(self, size, random_state):
        return random_state.normal(size=size) + self.shock * (random_state.random(size) < 1e-8)


LAWS = {
    "scipy cut tail": lambda k: stats.truncnorm(-9, 5 + k),
    "scipy rare atom": lambda k: stats.rv_discrete(
        values=([0, 1, 5 + k], [0.5, 0.5 - 1e-11, 1e-11])
    ),
    "scipy rare event": lambda k: stats.bernoulli(1e-7 * (1 + k)),
    "scipy histogram": lambda k: histogram(3 + k),
    "scipy correlation": lambda k: stats.multivariate_normal([0, 0], [[1, k / 1e3], [k / 1e3, 1]]),
    "scipy small beside large": lambda k: [stats.norm(2e11, 1e10), stats.norm(0, 1e-9 * (1 + k))],
    "scipy order": lambda k: [stats.norm(), stats.uniform()][:: 1 - 2 * k],
    "scipy dimension": lambda k: [stats.norm()] * (1 + k),
    "own sampler": lambda k: Shocked(100 + k),
    "openturns cut tail": lambda k: ot.TruncatedNormal(0, 1, -7, 5 + k),
    "openturns rare mixture": lambda k: ot.Mixture([ot.Normal(), ot.Normal(50 + k, 1)], [1, 1e-6]),
    "openturns very rare mixture": lambda k: ot.Mixture(
        [ot.Normal(), ot.Normal(50 + k, 1)], [1, 1e-11]
    ),
    "openturns seventh digit": lambda k: ot.Normal(1e6 + k / 10, 1),
    "openturns copula": lambda k: with_copula(ot.ClaytonCopula(2 + k / 1000)),
    "openturns kind of copula": lambda k: with_copula([ot.FrankCopula, ot.GumbelCopula][k](2)),
    "openturns no copula": lambda k: with_copula([ot.IndependentCopula, ot.FrankCopula][k](2)),
    "chaospy cut tail": lambda k: chaospy.TruncNormal(-7, 5 + k),
    "chaospy correlation": lambda k: chaospy.MvNormal([0, 0], [[1, k / 100], [k / 100, 1]]),
    "chaospy copula": lambda k: chaospy.Clayton(chaospy.Iid(chaospy.Uniform(), 2), 2 + k / 100),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_distribution_is_told_from_its_near_twin(name):
    assert is_same(LAWS[name](0), LAWS[name](0))
    assert not is_same(LAWS[name](0), LAWS[name](1))


def test_a_law_may_be_written_in_another_way():
    assert is_same(stats.norm(1, 2), stats.norm(loc=1.0, scale=2.0))
    named = ot.Normal(1, 2)
    named.setDescription(["load"])
    assert is_same(ot.Normal(1, 2), named)
