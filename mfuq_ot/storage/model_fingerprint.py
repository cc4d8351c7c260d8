"""A digest of all the code and data that a Python model can reach.

The walk follows the user's functions, classes, modules and containers. It stops at installed
libraries. Those that only compute are taken by name. Any other may read a file or start a
program, so the digest then says that it is not the whole model.
"""

from __future__ import annotations

import builtins
import collections
import contextlib
import dis
import enum
import functools
import hashlib
import inspect
import itertools
import random
import sys
import sysconfig
import threading
import types
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

# Limit: the most objects in a fingerprint, since a longer walk takes over a tenth of a second.
MAX_OBJECTS = 100_000

_PURE_LIBRARIES = {
    *("numpy", "scipy", "math", "cmath", "statistics", "fractions", "decimal", "random"),
    *("builtins", "operator", "_operator", "functools", "_functools", "itertools", "copy"),
    *("collections", "dataclasses", "enum", "abc", "typing", "types", "contextlib"),
    *("logging", "warnings", "_warnings", "threading", "_thread"),
}
# What those libraries have that reaches outside the program, or finds names at run time.
_IMPURE_NAMES = {
    *("open", "input", "eval", "exec", "globals", "__import__", "io", "datasets", "ctypeslib"),
    *("load", "loadtxt", "genfromtxt", "fromfile", "fromregex", "memmap", "load_npz", "f2py"),
}
_HARMLESS = {"time.sleep", "os.write", "os.getpid", "os.kill", "sys.stdout", "sys.stderr"}
_NOT_BEHAVIOUR = {
    *("__dict__", "__weakref__", "__doc__", "__module__", "__annotations__", "__firstlineno__"),
    *("__repr__", "__eq__", "__dataclass_fields__", "__dataclass_params__", "_abc_impl"),
    "__slotnames__",
}
_PLAIN = type(None), type(...), bool, int, float, complex, str, bytes, range, slice, np.dtype
_METHODS = types.FunctionType, property, staticmethod, classmethod
_GENERATORS = np.random.Generator, np.random.RandomState, random.Random

_READS_NAME = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_CLASSDEREF")
_READS_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")
_WRITE_MODES = ("w", "a", "x", "wb", "ab", "xb", "wt", "at")


@dataclass(frozen=True)
class Fingerprint:
    """What can be told of a model without running it.

    Attributes
    ----------
    digest : str
    is_opaque : bool
        Whether the model depends on something that the digest cannot see.
    reads_command_line : bool
        The command line is left out of the digest, since it differs between most calls.
    holds_generator : bool
        Whether the model keeps a random generator of its own. Its state is left out too.
    """

    digest: str
    is_opaque: bool
    reads_command_line: bool
    holds_generator: bool


def fingerprint(description: Any, *, is_opaque: bool = False) -> Fingerprint:
    walk = _Walk()
    pending, objects = [description], 0
    while pending and objects < MAX_OBJECTS:
        pending.extend(reversed(walk.visit(pending.pop())))
        objects += 1
    is_opaque = is_opaque or walk.is_opaque or bool(pending)
    return Fingerprint(walk.digest.hexdigest(), is_opaque, walk.reads_command_line, walk.has_rng)


class _Walk:
    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.is_opaque = self.reads_command_line = self.has_rng = False
        self._seen: dict[int, tuple[int, Any]] = {}  # holds each object, so that its id stays its

    def visit(self, value: Any) -> list[Any]:
        """Take in what a value is by itself, and return the values inside it."""
        if type(value) in _PLAIN or isinstance(value, np.number | np.bool_ | np.dtype):
            return self._note(repr(value))
        if type(value) is not tuple:  # equal tuples may or may not be one object
            if id(value) in self._seen:
                return self._note(f"object {self._seen[id(value)][0]}")
            self._seen[id(value)] = len(self._seen), value
        if isinstance(value, _GENERATORS):
            self.has_rng |= value not in (np.random.normal.__self__, random.random.__self__)  # type: ignore[attr-defined]
            return self._note("generator")
        if isinstance(value, types.ModuleType):  # passed around, so any part of it may be used
            return self._library(value.__name__)
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        inner = self._wrapped(value)
        return self._instance(value) if inner is None else inner

    def _note(self, text: str) -> list[Any]:
        self.digest.update(text.encode(errors="backslashreplace") + b"\0")
        return []

    def _library(self, name: str) -> list[Any]:
        parts = name.split(".")
        is_pure = parts[0] in _PURE_LIBRARIES and _IMPURE_NAMES.isdisjoint(parts)
        self.reads_command_line |= parts[:2] == ["sys", "argv"]
        if not (is_pure or parts[:2] == ["sys", "argv"] or ".".join(parts[:2]) in _HARMLESS):
            self.is_opaque = True
        return self._note(name)

    def _function(self, function: types.FunctionType) -> list[Any]:
        module = function.__globals__.get("__name__", "")
        cells = {}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
            with contextlib.suppress(ValueError):  # it has not been assigned yet
                cells[name] = cell.cell_contents
        if _is_library(module):
            self.is_opaque |= bool(cells)
            return self._library(f"{module}.{function.__qualname__}")
        code = read_code(function.__code__)
        self._note(code.operations)
        self.is_opaque |= code.imports
        inner = [code.constants, function.__defaults__, function.__kwdefaults__, vars(function)]
        scope = collections.ChainMap(cells, function.__globals__, vars(builtins))
        for name, *attributes in code.names:
            value = scope.get(name)
            while attributes and isinstance(value, types.ModuleType):
                if _is_library(value.__name__):
                    self._library(".".join([value.__name__, *attributes]))
                    value = None
                else:
                    self.is_opaque |= attributes[0] not in vars(value)  # made on demand
                    value = vars(value).get(attributes.pop(0))
            inner.append(value)
        return inner

    def _class(self, kind: type) -> list[Any]:
        if _is_library(kind.__module__):
            return self._library(f"{kind.__module__}.{kind.__qualname__}")
        members = {name: item for name, item in vars(kind).items() if name not in _NOT_BEHAVIOUR}
        if isinstance(kind, enum.EnumMeta):  # its other attributes are the library's bookkeeping
            values = {name: member.value for name, member in kind.__members__.items()}  # type: ignore[var-annotated]
            methods = {name: item for name, item in members.items() if isinstance(item, _METHODS)}
            return [kind.__bases__, values, methods]
        return [kind.__bases__, members]

    def _wrapped(self, value: Any) -> list[Any] | None:
        """What is inside a method, a descriptor or a compiled function; None for other values."""
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, np.vectorize):
            return [value.pyfunc]
        if isinstance(value, staticmethod | classmethod | _CACHED_FUNCTION):
            return [value.__wrapped__]
        if isinstance(value, types.MemberDescriptorType | types.GetSetDescriptorType):
            return [value.__name__]
        if isinstance(value, np.ufunc):
            self.is_opaque |= not value.__name__.isidentifier()  # made from a Python function
            return [value.__name__]
        if isinstance(value, types.BuiltinFunctionType | type(np.sum)):
            owner = getattr(value, "__self__", None)
            if owner is None or isinstance(owner, types.ModuleType):
                module = {"posix": "os", "nt": "os"}.get(value.__module__, value.__module__)
                return self._library(f"{module}.{value.__name__}")
            return [value.__name__, owner]
        return None

    def _instance(self, value: Any) -> list[Any]:
        kind, inner = type(value), self._items(value)
        if not _is_library(kind.__module__) or kind is types.SimpleNamespace:
            members = (member for base in kind.__mro__ for member in vars(base).values())
            slots = [slot for slot in members if isinstance(slot, types.MemberDescriptorType)]
            inner += [getattr(value, slot.__name__, None) for slot in slots]
            return [kind, getattr(value, "__dict__", None), *inner]
        library = kind.__module__.partition(".")[0]
        is_container = isinstance(value, list | tuple | dict | set | frozenset | collections.deque)
        is_inert = library in ("logging", "_thread") and kind is not threading.local
        if not (is_container or kind is np.ndarray or is_inert):
            self.is_opaque = True  # compiled code may hold more than its attributes show
        if library in ("numpy", "scipy"):
            inner.append(getattr(value, "__dict__", None))
        return [kind, *inner]

    def _items(self, value: Any) -> list[Any]:
        if isinstance(value, np.ndarray):
            if value.dtype.hasobject:
                return [value.tolist()]
            if not isinstance(value, np.memmap):
                self.digest.update(np.asarray(value).tobytes())
            return [value.shape, value.dtype]
        if isinstance(value, dict):
            factory = getattr(value, "default_factory", None)
            return [len(value), factory, *(part for item in list(value.items()) for part in item)]
        if isinstance(value, list | tuple | collections.deque):
            return [len(value), *value]
        if isinstance(value, set | frozenset):
            plain = [item for item in value if type(item) in _PLAIN]
            self.is_opaque |= len(plain) < len(value)  # other items have no stable order
            return [len(value), *sorted(plain, key=repr)]
        return [str(value)] if isinstance(value, str | int | float | PurePath) else []


_CACHED_FUNCTION = type(functools.cache(len))


def _is_library(module: str) -> bool:
    """Whether a module is installed or part of Python, and so is not the user's own code."""
    if module == "__main__" or module.partition(".")[0] == "mfuq_ot":
        return False
    path = getattr(sys.modules.get(module), "__file__", None)
    if not isinstance(path, str):
        return module.partition(".")[0] in sys.stdlib_module_names
    is_installed = "site-packages" in path or "dist-packages" in path
    return is_installed or not path.endswith(".py") or path.startswith(_standard_library())


@functools.cache
def _standard_library() -> str:
    return sysconfig.get_path("stdlib")


class Code(NamedTuple):
    """A code object and those nested in it, without docstrings, comments and line numbers.

    Attributes
    ----------
    operations : str
    constants : tuple
    names : tuple of tuples
        Each global or enclosing name that it reads, followed by the attributes taken from it.
    imports : bool
        Whether it has an import statement of its own.
    """

    operations: str
    constants: tuple[Any, ...]
    names: tuple[tuple[str, ...], ...]
    imports: bool


def read_code(code: types.CodeType) -> Code:
    operations, constants, names = [], [], []
    for part in _nested(code):
        operations.append(f"{inspect.getargs(part)} {part.co_exceptiontable.hex()}")
        steps = [step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]
        for position, step in enumerate(steps):
            is_constant = step.opcode in dis.hasconst
            operations.append(step.opname if is_constant else f"{step.opname} {step.argval}")
            if is_constant and not isinstance(part.co_consts[step.arg or 0], types.CodeType):
                constants.append(part.co_consts[step.arg or 0])
            if step.opname in _READS_NAME and not _opens_to_write(steps, position):
                following = (steps[k] for k in range(position + 1, len(steps)))
                taken = itertools.takewhile(lambda read: read.opname in _READS_ATTRIBUTE, following)
                names.append((step.argval, *(read.argval for read in taken)))
    imports = any(operation.startswith("IMPORT_NAME") for operation in operations)
    return Code("\n".join(operations), tuple(constants), tuple(dict.fromkeys(names)), imports)


def _opens_to_write(steps: Sequence[dis.Instruction], position: int) -> bool:
    """Whether this is ``open(path, "w")`` or the like, which cannot change what a model returns."""
    if steps[position].argval != "open":
        return False
    depth = 0
    for step, following in itertools.pairwise(steps[position + 1 :]):
        depth += dis.stack_effect(step.opcode, step.arg)
        if depth <= 0 or step.opname in ("BEFORE_WITH", "POP_TOP"):
            return False
        if following.opname in ("PRECALL", "CALL") and following.arg == depth:
            return depth == 2 and step.opname == "LOAD_CONST" and step.argval in _WRITE_MODES
    return False


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)
