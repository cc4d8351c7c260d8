"""A method asked for by name keeps its numbers, and a store of format 1 goes on as it began."""

import pytest
import released
from released import assert_as_released, run, unpack


@pytest.mark.parametrize("name", released.STUDIES)
def test_a_seeded_study_gives_the_released_numbers(name):
    assert_as_released(run(name), name)


@pytest.mark.parametrize("name", released.STORED)
def test_a_store_of_format_1_gives_its_numbers_and_goes_on_as_it_began(name, tmp_path):
    path = unpack(name, tmp_path)
    assert_as_released(run(name, store=path, method=None), name)
    for _ in range(2):  # the first call extends the store, and the second reads that
        assert_as_released(run(name, 3, store=path, method=None), f"{name}, extended")


def test_a_store_of_format_1_takes_the_runs_that_it_handed_out(tmp_path):
    study = released.waiting_study(unpack("waiting", tmp_path))
    assert_as_released({"ids": study.ask()["solver"].ids}, "waiting ids")
    assert_as_released(released.finish(study), "waiting")
