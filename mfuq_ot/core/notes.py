"""What a result says in words, and the notes that several estimators make."""

from __future__ import annotations

import enum
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .cost_rules import mfmc_error_ratio

# Policy: a cheap model that leaves more than this share of Monte Carlo's error is called too weak.
WEAK_ERROR_RATIO = 0.97


class Kind(enum.Enum):
    """What a note is about."""

    DOUBT = enum.auto()  # why the result is not trusted
    UNSUPPORTED_LEVEL = enum.auto()  # a quantile further out than the runs reach
    EXACT_AGREEMENT = enum.auto()
    CONSTANT_OUTPUT = enum.auto()
    KNOWN_MOMENTS = enum.auto()
    MODEL_ORDER = enum.auto()
    NOISE = enum.auto()
    EMULATOR = enum.auto()
    TOLERANCE = enum.auto()
    METHOD = enum.auto()
    COST = enum.auto()
    SET_ASIDE = enum.auto()  # stored runs that are charged, and not used
    GIVEN_RUNS = enum.auto()
    STORE = enum.auto()
    FAILURES = enum.auto()


class Note(NamedTuple):
    """A warning is for what may make the result wrong, or not what was asked for."""

    kind: Kind
    text: str
    is_warning: bool = False


def in_order_of_weight(notes: Iterable[Note]) -> list[Note]:
    """The warnings first, and then the reasons for doubt."""
    return sorted(notes, key=lambda note: (not note.is_warning, note.kind is not Kind.DOUBT))


TOLERANCE_OUT_OF_REACH = Note(
    Kind.TOLERANCE,
    "The tolerance cannot be met with the fine runs allowed. Allow more, or loosen it.",
    is_warning=True,
)


def of_contradiction(label: str) -> Note:
    text = (
        f"The runs of {label} are too far from its known mean or variance for chance, so it is "
        "sampled like any other cheap model. Check its mean=, and give all its digits."
    )
    return Note(Kind.KNOWN_MOMENTS, text, is_warning=True)


def of_constant_outputs(names: tuple[str, ...], chosen: Array, rows: int) -> Note:
    text = f"{_subject_of(names, chosen)} constant in all {rows} fine rows."
    return Note(Kind.CONSTANT_OUTPUT, text)


def of_undefined_indices(names: tuple[str, ...], chosen: Array) -> Note:
    text = (
        f"{_subject_of(names, chosen)} constant, up to rounding, so there is no variance to share "
        "out, and the indices are NaN."
    )
    return Note(Kind.CONSTANT_OUTPUT, text, is_warning=True)


def of_equal_replicas(label: str) -> Note:
    text = (
        f"The replicas of the stochastic {label} are all equal. Check it for a cache or a fixed "
        "seed."
    )
    return Note(Kind.NOISE, text, is_warning=True)


def of_set_aside(runs: Array, costs: Array) -> Note:
    text = (
        f"The cost includes {runs @ np.nan_to_num(costs):.4g} for {runs.sum():,} stored runs that "
        "this estimate cannot use: they belong to rows of another design, were guided to a rare "
        "event, or were kept only as moments of another statistic."
    )
    return Note(Kind.SET_ASIDE, text)


def why_unused(costs: Array, correlations: Array, model: int, *, has_rival: bool) -> str:
    """The note on a cheap model that was tried. `has_rival` says whether another is used."""
    best = np.nan_to_num(np.abs(correlations[:, model]), nan=-1.0).max()
    if np.isnan(correlations[:, 0]).all():
        return "unused: the fine output is constant"
    if best < 0:
        return "unused: its output is constant"
    if mfmc_error_ratio(costs, model, best) > WEAK_ERROR_RATIO:
        return "unused: too weakly correlated for its cost"
    if has_rival:
        return "unused: adds too little to the other models"
    return "unused: not needed for this target"


def _subject_of(names: tuple[str, ...], chosen: Array) -> str:
    picked = [name for name, flag in zip(names, chosen) if flag]
    if len(picked) < 2:
        return f"The output {picked[0]} is" if picked else "The field is"
    return f"The outputs {', '.join(picked[:5])}{' and more' if len(picked) > 5 else ''} are"
