"""The JSON format is a table of tags and keys, which does not follow from the classes."""

import dataclasses
import json

import numpy as np
import pytest

import mfuq_ot as mf
from mfuq_ot.storage.json_format import KEYS, Part

ARRAYS = {name: np.ones(1) for name in ("value", "standard_error", "degrees_of_freedom")}


@pytest.mark.parametrize("tag", sorted(set(KEYS) - {"Predictions"}))
def test_every_public_field_has_a_key(tag):
    fields = {field.name for field in dataclasses.fields(Part._classes[tag])}
    assert {name for name in fields if not name.startswith("_")} <= set(KEYS[tag].split())


def test_a_renamed_class_with_a_new_field_writes_the_same_file():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Renamed(mf.Estimate, tag="Estimate"):
        basis: str = "runs"

    assert json.loads(Renamed(**ARRAYS).to_json()) == json.loads(mf.Estimate(**ARRAYS).to_json())


def test_a_users_subclass_is_saved_with_its_own_fields():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class WithUnit(mf.Estimate):
        unit: str

    assert WithUnit.from_json(WithUnit(**ARRAYS, unit="kN").to_json()).unit == "kN"
