"""Opening a store for a study: never mixing two distributions, two seeds or two models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NoReturn

from ..core.settings import Settings
from ..errors import StoreError
from ..models.resolved import ResolvedEnsemble
from ..storage.distribution_fingerprint import describe_distribution, is_same_distribution
from ..storage.model_fingerprint import Fingerprint, fingerprint
from ..storage.store import Store
from ..storage.stored_models import Repeater, StoredModel, match_models


def fingerprints_of(ensemble: ResolvedEnsemble) -> list[Fingerprint]:
    adapters = (member.adapter for member in ensemble.members)
    return [fingerprint(adapter.describe(), is_opaque=adapter.is_opaque) for adapter in adapters]


def start_store(store: Store, ensemble: ResolvedEnsemble, settings: Settings) -> None:
    """Describe the study in a store that has no stage yet."""
    study = {
        "entropy": str(settings.entropy),
        "seed": str(settings.seed),
        "distribution": describe_distribution(ensemble.sampler),
        "given runs": [] if settings.given is None else settings.given.digests,
    }
    members = ensemble.members
    models = map(StoredModel.of, members, fingerprints_of(ensemble), range(len(members)))
    store.put("study", study)
    store.put("models", [model.to_stored() for model in models])


def open_store(
    store: Store, ensemble: ResolvedEnsemble, settings: Settings, repeat: Repeater
) -> tuple[list[int], tuple[str, ...]]:
    """The store's number for each model, and notes on the store. A refusal writes nothing."""
    study, distribution = store.get("study"), describe_distribution(ensemble.sampler)
    _check_study(store, study, settings)
    if not is_same_distribution(study["distribution"], distribution, ensemble.sampler):
        remedy = "pass the distribution that it was started with"
        _refuse(store, "holds runs from another distribution", remedy)
    stored = [StoredModel.from_stored(entry) for entry in store.get("models")]
    fingerprints = fingerprints_of(ensemble)
    matches = match_models(stored, ensemble.members, fingerprints, repeat)
    if matches[0].number is None:
        _refuse_fine_model(store, ensemble, stored[0], matches[0].objection)

    numbers, entries = [], list(stored)
    for member, digest, (number, entry, _) in zip(ensemble.members, fingerprints, matches):
        if number is None or entry is None:
            number, entry = len(entries), StoredModel.of(member, digest, len(entries))
            entries.append(entry)
        entries[number] = entry
        numbers.append(number)
    if entries != stored:
        store.put("models", [entry.to_stored() for entry in entries])
    note_fingerprints(store, ensemble, numbers)
    if "first draws" in study["distribution"]:
        store.put("study", study | {"distribution": distribution})
    return numbers, _notes(store, entries, numbers)


def are_unchanged(store: Store, ensemble: ResolvedEnsemble, numbers: Sequence[int]) -> bool:
    """Whether the models still have fingerprints that the store knows."""
    stored, each = store.get("models"), zip(ensemble.members, fingerprints_of(ensemble), numbers)
    return all(
        member.external or member.version is not None or present.digest in stored[n]["digests"]
        for member, present, n in each
    )


def note_fingerprints(store: Store, ensemble: ResolvedEnsemble, numbers: Sequence[int]) -> None:
    """After runs: what the models did to their own state, such as a counter, is no change."""
    stored = [StoredModel.from_stored(entry) for entry in store.get("models")]
    entries = list(stored)
    for member, present, number in zip(ensemble.members, fingerprints_of(ensemble), numbers):
        if not member.external:
            entries[number] = stored[number].known_by(present.digest)
    if entries != stored:
        store.put("models", [entry.to_stored() for entry in entries])


def _check_study(store: Store, study: dict[str, Any], settings: Settings) -> None:
    if settings.given is not None and settings.given.digests != study["given runs"]:
        remedy = "leave pilot= and fine_runs= out, or pass the runs that it was started from"
        _refuse(store, "was not started from these earlier runs", remedy)
    is_same_seed = str(settings.seed) == study["seed"] or str(settings.entropy) == study["entropy"]
    if settings.is_seeded and not is_same_seed:
        _refuse(store, "was started with another rng", "pass the same seed, or rng=None")


def _refuse_fine_model(
    store: Store, ensemble: ResolvedEnsemble, stored: StoredModel, objection: str
) -> NoReturn:
    member = ensemble.members[0]
    remedy = "restore the model, and see that it can run"
    if (list(member.inputs), member.stochastic) == (stored.inputs, stored.stochastic):
        remedy += (
            ". If you know that it is still the same model, say so with Model(..., "
            f"version={stored.version or stored.mark!r})"
        )
    reason = f"{member.label} has changed, or cannot be shown to be the same, since {objection}"
    _refuse(store, f"holds runs of another fine model: {reason}", remedy)


def _refuse(store: Store, reason: str, remedy: str) -> NoReturn:
    raise StoreError(
        f"The store {store.path} {reason}. It was left untouched. To keep its runs, {remedy}. For "
        "a new study, choose another path. This error's `runs` holds the stored fine runs."
    )


def _notes(store: Store, models: list[StoredModel], numbers: list[int]) -> tuple[str, ...]:
    notes, counts = [], store.get("counts") or {}
    for number, model in enumerate(models):
        runs = counts.get(str(number), {}).get("tried", 0)
        if number not in numbers and runs:
            notes.append(
                f"The store also holds {runs:,} runs of a cheap model {model.name!r} that has "
                "changed or is no longer in the ensemble. They are neither used nor charged. If "
                "one of the models is still that one, say so with Model(..., "
                f"version={model.version or model.mark!r})."
            )
        elif number in numbers and model.was_edited:
            notes.append(
                f"The code or data of {model.name!r} changed after some of its runs were stored. "
                "Repeated runs gave the stored values, so all are used, but a change confined to "
                "other inputs would go unseen. If there is one, start another store. If not, "
                "Model(..., version=...) says so and ends this note."
            )
    return tuple(notes)
