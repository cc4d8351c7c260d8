"""The literal keys of a store. A change that fails these tests is a new format."""

import gzip
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from mfuq_ot.execution.runner import RunCounts
from mfuq_ot.sampling.designs import Design
from mfuq_ot.sampling.stages import Request, Stage
from mfuq_ot.storage.stage_format import stage_from_json, stage_to_json
from mfuq_ot.storage.stored_models import StoredModel

STORES = sorted((Path(__file__).parents[1] / "data").glob("store-2-*.sqlite.gz"))

STAGE = Stage(
    number=3,
    design=Design(swapped=((), (0, 1)), sampling="sobol", is_nested=True),
    requests=(
        Request(
            group=(0, 2),
            replicas=(1, 4),
            first_ids=(10, 50),
            rows=20,
            batch_rows=16,
            first_row=32,
            seed=(3, 5),
            kept_batches=2,
        ),
    ),
    calibrates=False,
    given=(2,),
    considered=(0, 1, 2),
    final_for_target="a target",
    costs=((0, 1.0), (2, 0.25)),
    is_copy=True,
    round_of="a question",
)
STAGE_TEXT = (
    '{"number": 3, "design": {"swapped": [[], [0, 1]], "sampling": "sobol", "is_nested": true}, '
    '"requests": [{"group": [0, 2], "replicas": [1, 4], "first_ids": [10, 50], "rows": 20, '
    '"batch_rows": 16, "first_row": 32, "seed": [3, 5], "kept_batches": 2}], '
    '"calibrates": false, "given": [2], "considered": [0, 1, 2], "final_for_target": "a target", '
    '"costs": [[0, 1.0], [2, 0.25]], "is_copy": true, "round_of": "a question"}'
)


def test_the_keys_of_a_stage():
    assert stage_to_json(STAGE) == STAGE_TEXT
    assert stage_from_json(STAGE_TEXT) == STAGE


def test_a_stage_without_the_optional_keys():
    stored = json.loads(STAGE_TEXT)
    del stored["is_copy"], stored["round_of"]
    del stored["design"]["sampling"], stored["design"]["is_nested"]
    stage = stage_from_json(json.dumps(stored))
    assert (stage.is_copy, stage.round_of) == (False, "")
    assert stage.design == Design(swapped=((), (0, 1)), sampling="random", is_nested=False)


def test_the_keys_of_a_model():
    model = StoredModel(
        name="model 1",
        given_name=None,
        inputs=[0, 2],
        stochastic=True,
        version="v2",
        mark="0a1b2c3d",
        digests=["first", "second"],
        was_edited=False,
    )
    text = (
        '{"name": "model 1", "given_name": null, "inputs": [0, 2], "stochastic": true, '
        '"version": "v2", "mark": "0a1b2c3d", "digests": ["first", "second"], "was_edited": false}'
    )
    assert json.dumps(model.to_stored()) == text
    assert StoredModel.from_stored(json.loads(text)) == model


def test_the_keys_of_the_run_counts():
    text = (
        '{"seconds": [1.5, 0.5], "timed": [6.0, 1.0], "tried": 7, "failed": 2, "repeats": 3, '
        '"shape": [4]}'
    )
    counts = RunCounts(2)
    counts.restore(1, json.loads(text))
    assert json.dumps(counts.of_model(1)) == text


@pytest.mark.parametrize("packed", STORES, ids=lambda path: path.name)
def test_a_released_store_is_written_back_byte_for_byte(packed, tmp_path):
    path = tmp_path / "store.sqlite"
    path.write_bytes(gzip.decompress(packed.read_bytes()))
    with closing(sqlite3.connect(path)) as database:
        stages = [text for (text,) in database.execute("SELECT description FROM stages")]
        (models,) = database.execute("SELECT value FROM meta WHERE key = 'models'").fetchone()
    assert stages
    assert [stage_to_json(stage_from_json(text)) for text in stages] == stages
    entries = [StoredModel.from_stored(entry).to_stored() for entry in json.loads(models)]
    assert json.dumps(entries) == models
