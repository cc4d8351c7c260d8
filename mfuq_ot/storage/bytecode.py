"""What a function's bytecode does, and which outside names it reads."""

from __future__ import annotations

import dis
import inspect
import itertools
import types
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

_READS_NAME = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_CLASSDEREF")
_READS_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")
_WRITE_MODES = ("w", "a", "x", "wb", "ab", "xb", "wt", "at")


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
