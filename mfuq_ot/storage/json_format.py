"""Saving results and plans as versioned JSON."""

from __future__ import annotations

import base64
import dataclasses
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from .._arrays import frozen
from ..errors import InputError
from .atomic import replacing

FORMAT = "mfuq_ot"
# Format: version 2 added fields and kinds, all with defaults, so version 1 reads as it is.
VERSION = 2
# Format: an array of more values is written as little-endian doubles, in half the space.
LISTED_VALUES = 4096
# Format: the suffixes of documents, tables and pictures, under which no viewer would open JSON.
OTHER_SUFFIXES = "pdf html htm docx odt pptx tex md csv tsv xlsx xls ods png svg jpg jpeg eps"


_ESTIMATE = "value standard_error degrees_of_freedom bounds labels ends"
_ACCOUNTS = (
    "statistic cost evaluations speedup plan stop_reason trusted costs costs_measured reused "
    "correlations failures dropped_rows noise model_names model_notes output_names output_shape "
    "notes gains repeats failed_inputs mean variance"
)
# The format: the tag of each kind of object, and its keys. A change here needs a new `VERSION`.
KEYS = {
    "Plan": "groups counts weights variance cost evaluations replicas gap method",
    "Estimate": _ESTIMATE,
    "IntervalEnds": "levels low high",
    "Gain": "part factor note",
    "NoiseReport": "variance noise_free fine_loss cheap_loss",
    "Refinement": "level bias sampling_error total_error rate met",
    "Result": f"{_ACCOUNTS} {_ESTIMATE} covariance known_means norm_error refinement mean_point "
    "importance event",
    "SobolResult": f"{_ACCOUNTS} first_order total_order second_order aggregated_first_order "
    "aggregated_total_order aggregated_second_order input_names",
    "Propagation": f"{_ACCOUNTS} quantile_levels planned_quantiles predictions known far_tails",
    "Predictions": "replicas fold is_extra levels rungs centre modes free_components fold_rows "
    "longest dimension is_even learns_fine_model is_copied tails fine_noise cheap_noise "
    "by_every_fold extra_level extra_share is_sequential",
}


class Part:
    """An object that is saved under a `tag` of `KEYS`, whatever its class is called.

    A user's own subclass is saved under its name, with its public fields.
    """

    _classes: ClassVar[dict[str, type[Part]]] = {}
    _tag: ClassVar[str]

    def __init_subclass__(cls, tag: str | None = None) -> None:
        cls._tag = tag or cls.__name__
        Part._classes.setdefault(cls._tag, cls)

    def _to_saved(self) -> Mapping[str, Any]:
        """A value for each key. By default the keys are those of a dataclass's public fields."""
        names = (field.name for field in dataclasses.fields(self))  # type: ignore[arg-type]
        return {name: getattr(self, name) for name in names if not name.startswith("_")}

    @classmethod
    def _from_saved(cls, fields: dict[str, Any]) -> Self:
        return cls(**fields)


class Saved(Part):
    """Lets a dataclass be written to and read from JSON."""

    def to_json(self) -> str:
        """This object as JSON text."""
        return json.dumps({"format": FORMAT, "version": VERSION, **_encode(self)}, allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read what `to_json` wrote."""
        try:
            document = json.loads(text)
            if document.pop("format") != FORMAT:
                raise ValueError("it is of another format")
            version = document.pop("version")
            loaded = _decode(document) if version <= VERSION else None
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"This is not a saved {cls.__name__} ({error!r}). Pass what save() or to_json() "
                "wrote."
            ) from error
        if version > VERSION:
            raise InputError(
                f"This JSON has format version {version}, and this release reads up to {VERSION}. "
                "Upgrade mfuq_ot."
            )
        if not isinstance(loaded, cls):
            kind = type(loaded).__name__
            raise InputError(f"This JSON holds a {kind}, not a {cls.__name__}. Use {kind}.load.")
        return loaded

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this object to a JSON file."""
        if (suffix := Path(path).suffix)[1:].lower() in OTHER_SUFFIXES.split():
            raise InputError(
                f"The path {os.fspath(path)!r} ends in {suffix}, and save() writes JSON, which "
                "load() reads back. End it in .json. For text, write str(result) to a file; for "
                "pictures, see mfuq_ot.plot."
            )
        with replacing(path) as file:
            file.write(self.to_json())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file that `save` wrote."""
        return cls.from_json(Path(path).read_bytes())


def _encode(value: Any) -> Any:
    if isinstance(value, Part):
        saved = value._to_saved()
        keys = KEYS[value._tag].split() if value._tag in KEYS else saved
        return {"type": value._tag} | {key: _encode(saved[key]) for key in keys}
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.size > LISTED_VALUES:
        packed = base64.b64encode(value.astype("<f8").tobytes()).decode()
        return {"type": "packed array", "shape": value.shape, "base64": packed}
    if isinstance(value, np.ndarray):
        return {
            "type": "array",
            "dtype": "float" if value.dtype.kind == "f" else "int",
            "shape": value.shape,
            "values": [x if math.isfinite(x) else repr(x) for x in value.ravel().tolist()],
        }
    if isinstance(value, tuple | list):
        return [_encode(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": repr(value)}
    return value


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_decode, value))
    if not isinstance(value, dict):
        return value
    kind = value.pop("type")
    if kind == "float":
        return float(value["value"])
    if kind == "array":
        number = {"float": float, "int": int}[value["dtype"]]
        return frozen(list(map(number, value["values"])), number).reshape(value["shape"])
    if kind == "packed array":
        return np.frombuffer(base64.b64decode(value["base64"]), "<f8").reshape(value["shape"])
    return Part._classes[kind]._from_saved({name: _decode(item) for name, item in value.items()})
