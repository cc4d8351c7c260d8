"""The default estimator keeps its digits while the package is restructured."""

import json
import os

import pins
import pytest

# A learner's choice between two close candidates follows the processor's rounding.
pytestmark = pytest.mark.skipif("MFUQ_PINS" not in os.environ, reason="digits of one processor")


@pytest.mark.parametrize("name", json.loads(pins.PINS.read_text()))
def test_a_seeded_study_gives_the_pinned_result(name):
    pins.assert_pinned(pins.run(name), json.loads(pins.PINS.read_text())[name])
