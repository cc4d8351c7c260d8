"""Which models of an ensemble are those that a store holds runs of."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..models.member import Member
from .model_fingerprint import Fingerprint

# Calibration: the stored runs that a model must reproduce for all its stored runs to be used.
REPEATED_RUNS = 3
# Limit: the latest fingerprints of a model that a store keeps, beside its first.
KEPT_DIGESTS = 16


@dataclass(frozen=True)
class StoredModel:
    """What a store knows of one of its models.

    Attributes
    ----------
    name, given_name : str, and str or None
        As it is printed, and as the user gave it.
    inputs, stochastic, version
        As in `Model`.
    mark : str
        Stands for its version if it has none, so that a user can still claim its runs.
    digests : list of str
        The fingerprints under which it has given the stored runs.
    was_edited : bool
        Whether its code or data changed, and only repeated runs speak for its being the same.
    """

    name: str
    given_name: str | None
    inputs: list[int]
    stochastic: bool
    version: str | None
    mark: str
    digests: list[str]
    was_edited: bool

    @classmethod
    def of(cls, member: Member, fingerprint: Fingerprint, number: int) -> StoredModel:
        mark = hashlib.sha256(f"{number} {fingerprint.digest}".encode()).hexdigest()[:8]
        return cls(
            name=member.name,
            given_name=member.given_name,
            inputs=list(member.inputs),
            stochastic=member.stochastic,
            version=member.version,
            mark=mark,
            digests=[fingerprint.digest],
            was_edited=False,
        )

    def to_stored(self) -> dict[str, Any]:
        """The model's entry in a store. The keys are the file's format, and never change."""
        return {
            "name": self.name,
            "given_name": self.given_name,
            "inputs": list(self.inputs),
            "stochastic": self.stochastic,
            "version": self.version,
            "mark": self.mark,
            "digests": list(self.digests),
            "was_edited": self.was_edited,
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> StoredModel:
        return cls(
            name=stored["name"],
            given_name=stored["given_name"],
            inputs=stored["inputs"],
            stochastic=stored["stochastic"],
            version=stored["version"],
            mark=stored["mark"],
            digests=stored["digests"],
            was_edited=stored["was_edited"],
        )

    def known_by(self, digest: str) -> StoredModel:
        if digest in self.digests:
            return self
        digests = [*self.digests, digest]
        return replace(self, digests=digests[:1] + digests[1:][-KEPT_DIGESTS:])


class Repeat(NamedTuple):
    """The outcome of repeating stored runs: how many were, and what speaks against sameness."""

    runs: int
    objection: str | None = None


class Match(NamedTuple):
    """The store's number for a model and its updated entry; or, with no number, why not."""

    number: int | None
    entry: StoredModel | None = None
    objection: str = ""


# Takes a model, a stored model's number, how many runs to repeat, and whether its code changed.
Repeater = Callable[[Member, int, int, bool], Repeat]


def match_models(
    stored: Sequence[StoredModel],
    members: Sequence[Member],
    fingerprints: Sequence[Fingerprint],
    repeat: Repeater,
) -> list[Match]:
    """A match for each model. If the fine model has none, nothing else is tried."""
    fine = _match_fine(members[0], fingerprints[0], stored[0], repeat)
    if fine.number is None:
        return [fine]
    free = dict(list(enumerate(stored))[1:])
    matches, cheap = {0: fine}, list(zip(members, fingerprints))[1:]
    # Matches that need no run go first, so that fewer stored models are left to try by running.
    for member, fingerprint in cheap:
        names_are_reliable = _names_are_reliable(member, stored, members)
        for number, model in reversed(free.items()):
            if _is_shown_same(model, member, fingerprint, names_are_reliable=names_are_reliable):
                matches[member.index] = Match(number, _updated(model, member, fingerprint))
                del free[number]
                break
    for member, fingerprint in cheap:
        if member.index not in matches:
            matches[member.index] = match = _by_repeating(member, fingerprint, free, repeat)
            free.pop(match.number or 0, None)
    return [matches[member.index] for member in members]


def _match_fine(
    member: Member, fingerprint: Fingerprint, model: StoredModel, repeat: Repeater
) -> Match:
    is_versioned = member.version is not None and member.version == model.version
    is_same = _is_shown_same(model, member, fingerprint, names_are_reliable=True)
    if is_same or (is_versioned and not _conflict(model, member)):
        return Match(0, _updated(model, member, fingerprint))
    return _by_repeating(member, fingerprint, {0: model}, repeat)


def _conflict(model: StoredModel, member: Member) -> str | None:
    """What rules out that they are the same, whatever their runs."""
    if list(member.inputs) != model.inputs:
        return f"it takes the inputs {list(member.inputs)}, and the stored one {model.inputs}"
    if member.stochastic != model.stochastic:
        return f"it has stochastic={member.stochastic}, and the stored one {model.stochastic}"
    if None not in (member.version, model.version) and member.version != model.version:
        return f"its version is {member.version!r}, and the stored one's {model.version!r}"
    return None


def _is_shown_same(
    model: StoredModel, member: Member, fingerprint: Fingerprint, *, names_are_reliable: bool
) -> bool:
    """Whether the version, the code or an outside program's name shows the model to be the same."""
    if _conflict(model, member):
        return False
    has_name = names_are_reliable and model.name == member.name
    is_known = fingerprint.digest in model.digests
    is_opaque = fingerprint.is_opaque or fingerprint.reads_command_line or member.external
    if member.version == model.mark:
        return True
    if member.version is not None and member.version == model.version:
        return has_name or (is_known and not is_opaque)
    if member.external:
        return has_name or (member.index == 0 and model.given_name == member.given_name)
    return is_known and not is_opaque


def _names_are_reliable(
    member: Member, stored: Sequence[StoredModel], members: Sequence[Member]
) -> bool:
    """Whether its name tells a model apart. One made from a position moves if models join."""
    if member.name != f"model {member.index}":
        return True
    versions = [other.version for other in stored[1:]], [other.version for other in members[1:]]
    is_unique = member.version is not None and all(v.count(member.version) < 2 for v in versions)
    return is_unique or len(stored) == len(members)


def _by_repeating(
    member: Member, fingerprint: Fingerprint, candidates: dict[int, StoredModel], repeat: Repeater
) -> Match:
    def likelihood(number: int) -> tuple[bool, bool, int]:
        model = candidates[number]
        return fingerprint.digest in model.digests, model.name == member.name, number

    objections = []
    for number in sorted(candidates, key=likelihood, reverse=True):
        model = candidates[number]
        is_edited = bool(model.digests) and fingerprint.digest not in model.digests
        objection = _conflict(model, member)
        if objection is None and member.external:
            objection = f"it is an outside program, and the stored one is named {model.name!r}"
        if objection is None:
            # The command line is no sign of change by itself, so one run checks it.
            only_command_line = fingerprint.digest in model.digests and not fingerprint.is_opaque
            wanted = 1 if only_command_line else REPEATED_RUNS
            runs, objection = repeat(member, number, wanted, is_edited)
            if objection is None and (runs or number == 0 or model.name == member.name):
                model = replace(model, was_edited=model.was_edited or (is_edited and runs > 0))
                return Match(number, _updated(model, member, fingerprint, by_word=False))
        objections.append(objection)
    return Match(None, objection=next(filter(None, objections), ""))


def _updated(
    model: StoredModel, member: Member, fingerprint: Fingerprint, *, by_word: bool = True
) -> StoredModel:
    was_edited = model.was_edited and not (by_word and member.version is not None)
    model = replace(model, name=member.name, given_name=member.given_name, was_edited=was_edited)
    model = replace(model, version=model.version if member.version is None else member.version)
    return model if member.external else model.known_by(fingerprint.digest)
