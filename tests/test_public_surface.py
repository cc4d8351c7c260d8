"""Programs keep working: every name, argument and attribute in public_surface.txt stays.

Add to that file with `python tests/test_public_surface.py`. Never take a line out of it.
"""

import dataclasses
import importlib
import inspect
from pathlib import Path

from mfuq_ot.core.answer import Gain, NoiseReport
from mfuq_ot.results.result import Refinement
from mfuq_ot.study.external.ask_tell import PendingRuns
from mfuq_ot.study.keywords import Options

RECORD = Path(__file__).with_name("public_surface.txt")
MODULES = ["mfuq_ot", "mfuq_ot.openturns", "mfuq_ot.chaospy", "mfuq_ot.plot", "mfuq_ot.problems"]
BUILT_BY_USERS = {"Ensemble", "Model", "Runs", "Study", "MultiFidelityFunction"}


def arguments(name, function):
    """A line for each argument, with its position if it has one, and its default."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, one in enumerate(parameters):
        if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY):
            place = "*" if one.kind is one.KEYWORD_ONLY else position
            yield f"{name}({place}: {one.replace(annotation=one.empty)})"


def members(name, kind):
    fields = (
        [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    ours = [base for base in kind.__mro__ if base.__module__.startswith("mfuq_ot")]
    for member in {*fields, *(key for base in ours for key in vars(base))}:
        if not member.startswith("_"):
            yield f"{name}.{member}"
            found = getattr(kind, member, None)
            if inspect.isroutine(found) and callable(found):
                yield from arguments(f"{name}.{member}", getattr(kind, member))


def surface():
    yield from (f"option {name}" for name in Options.__annotations__)
    for kind in (Gain, NoiseReport, PendingRuns, Refinement):  # returned, but not exported
        yield from members(kind.__name__, kind)
    for module in map(importlib.import_module, MODULES):
        for key in module.__all__:
            name, value = f"{module.__name__}.{key}".removeprefix("mfuq_ot."), getattr(module, key)
            yield name
            if not inspect.isclass(value) or key in BUILT_BY_USERS:
                yield from arguments(name, value)
            if inspect.isclass(value) and module.__name__ != "mfuq_ot.openturns":
                yield from members(name, value)  # the drop-ins' methods are the host's


def test_nothing_public_is_gone():
    assert set(RECORD.read_text().splitlines()) - set(surface()) == set()


def test_nothing_became_public_by_accident():
    assert set(surface()) - set(RECORD.read_text().splitlines()) == set()


if __name__ == "__main__":
    RECORD.write_text("\n".join(sorted({*surface(), *RECORD.read_text().splitlines()})) + "\n")
