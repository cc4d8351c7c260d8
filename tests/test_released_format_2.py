"""What was stored in format 2 opens whole, and a study that was left half done goes on."""

import json

import numpy as np
import pytest
import released_format_2 as released
from released_format_2 import STORES, main_estimate, study, unpack
from support import wavy

import mfuq_ot as mf

NUMBERS = json.loads(released.NUMBERS.read_text())
FINISHED = [name for name, (*_, steps) in STORES.items() if steps is None]
# No emulator is fitted to read these, so their digits do not depend on the processor.
UNFITTED = {"event", "screened", "far quantile", "handed over", "pick-freeze"}
SAVED = {
    "event": mf.Result,
    "refined": mf.Result,
    "pick-freeze": mf.SobolResult,
    "far quantile": mf.Propagation,
    "noisy report": mf.Propagation,
}


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_store_gives_its_answer_with_no_run(name, tmp_path):
    (reopened, fine), recorded = study(name, unpack(name, tmp_path)), NUMBERS[name]
    result = reopened.run()
    assert not fine.points
    assert result.plan.method == recorded["method"]
    assert result.evaluations.tolist() == recorded["evaluations"]
    allowed = np.array(recorded["standard_error"]) * (1e-6 if name in UNFITTED else 1.0)
    assert np.all(np.abs(main_estimate(result).value - recorded["value"]) <= allowed)


@pytest.mark.parametrize("name", ["report", "two rounds", "exploring", "pick-freeze"])
def test_a_store_goes_on_and_repeats_no_run(name, tmp_path):
    larger = {"budget": 2 * STORES[name][2]["budget"]} if name in FINISHED else {}
    reopened, fine = study(name, unpack(name, tmp_path), **larger)
    stored = reopened.fine_runs()
    result = reopened.run()
    assert len(stored) == NUMBERS[name]["stored runs"] < result.evaluations[0]
    assert len(fine.points) == result.evaluations[0] - len(stored)
    assert set(stored.outputs[0].ravel()) <= set(reopened.fine_runs().outputs[0].ravel())
    estimate = main_estimate(result)
    both_errors = np.hypot(estimate.standard_error, NUMBERS[name]["standard_error"])
    assert np.all(np.abs(estimate.value - NUMBERS[name]["value"]) <= 4 * both_errors)


def test_a_store_takes_the_runs_that_it_handed_out(tmp_path):
    waiting = released.waiting_study(unpack("waiting", tmp_path))
    runs = waiting.ask()["solver"]
    assert {"ids": runs.ids.tolist(), "inputs": runs.inputs[:, 0].tolist()} == NUMBERS["waiting"]
    while pending := waiting.ask():
        waiting.tell(pending["solver"].ids, wavy(pending["solver"].inputs))
    assert waiting.result().evaluations[0] == 50
    assert waiting.result().value == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_result_is_written_again_as_it_was(name, tmp_path):
    path = unpack(name, tmp_path, "result")
    assert json.loads(SAVED[name].load(path).to_json()) == json.loads(path.read_text())


@pytest.mark.parametrize("name", ["far quantile", "noisy report"])
def test_a_saved_report_works_its_figures_out_again_within_their_errors(name, tmp_path):
    report = mf.Propagation.load(unpack(name, tmp_path, "result"))
    again = report.quantile(report.quantile_levels), report.expectation(lambda outputs: outputs)
    for worked_out, saved in zip(again, (report.planned_quantiles, report.mean)):
        assert np.all(np.abs(worked_out.value - saved.value) <= saved.standard_error)
    assert "first order" in repr(report)
