"""Ask and tell, with arrays and with files."""

import csv
import os
import resource
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings, strategies
from scipy import stats
from support import assert_same, ensemble_of, pair, straight, wavy

import mfuq_ot as mf
from mfuq_ot.storage import lock

FUNCTIONS = {"fine": wavy, "coarse": straight}


def outside(**options):
    return mf.Ensemble(
        [mf.Model(None, name=name) for name in FUNCTIONS], stats.norm(), costs=[1, 0.01], **options
    )


def test_runs_come_back_in_any_order_in_parts_and_to_other_objects(tmp_path):
    def study():
        return mf.Study(outside(), budget=80, rng=0, store=tmp_path / "s")

    rng, first = np.random.default_rng(0), study()
    while pending := first.ask():
        for name, runs in pending.items():
            some = rng.permutation(len(runs))[: len(runs) // 2 + 5]
            study().tell(runs.ids[some], FUNCTIONS[name](runs.inputs[some]))
    assert_same(study().result(), mf.estimate_mean(pair(), budget=80, rng=0))
    assert study().result().stop_reason == "budget"


def test_python_runs_the_models_that_it_can_call():
    study = mf.Study(
        ensemble_of([mf.Model(None), straight], [1, 0.01], 2), "sobol", budget=300, rng=0
    )
    with pytest.raises(mf.InputError, match="cannot call model 0.*ask"):
        study.run()
    assert study.preview() is None
    while pending := study.ask():
        (runs,) = pending.values()
        study.tell(runs.ids, wavy(runs.inputs))
    direct = mf.estimate_sobol(ensemble_of([wavy, straight], [1, 0.01], 2), budget=300, rng=0)
    np.testing.assert_array_equal(study.result().first_order.value, direct.first_order.value)


def test_bad_ids_take_nothing_and_a_failed_run_loses_nothing():
    study = mf.Study(outside(), budget=80, rng=0)
    fine, coarse = study.ask().values()
    study.tell(fine.ids[0], 1.0)
    for ids, message in [
        ([fine.ids[1], 10**6], "id 1000000 is unknown"),
        (fine.ids[[1, 1]], "repeated"),
        (fine.ids[:2], "told already"),
        ([fine.ids[1], coarse.ids[0]], "another model"),
        (fine.ids[1:4], "shape"),
    ]:
        with pytest.raises(mf.InputError, match=message):
            study.tell(ids, [1.0, 2.0])
    assert len(study.ask()["fine"]) == len(fine) - 1
    with pytest.raises(mf.ModelError, match="NaN"):
        study.tell(fine.ids[1:4], [1.0, np.nan, 2.0])
    assert study.ask()["fine"].ids[:2].tolist() == fine.ids[[2, 4]].tolist()


def fill_in(path, function):
    header, *rows = csv.reader(path.read_text().splitlines())
    path.write_text(
        "\n".join(
            map(
                ",".join,
                [
                    header,
                    *([i, x, repr(float(function(np.array([float(x)]))))] for i, x, _ in rows),
                ],
            )
        )
    )


def test_a_whole_study_through_files(tmp_path):
    study = mf.Study(outside(), budget=40, rng=0)
    while files := study.ask_files(tmp_path):
        for name, path in files.items():
            assert study.tell_file(path) == 0
            fill_in(path, FUNCTIONS[name])
            assert study.ask_files(tmp_path)[name] == path  # and it is not written over
            assert study.tell_file(path) > 0
    assert_same(study.result(), mf.estimate_mean(pair(), budget=40, rng=0))


def test_names_stay_text_in_files(tmp_path):
    ensemble = mf.Ensemble(
        [mf.Model(None, name="../a/b")],
        stats.norm(),
        costs=[1],
        input_names=["=1+1"],
        output_names=['a,"b"'],
    )
    study = mf.Study(ensemble, budget=10, rng=0)
    (path,) = study.ask_files(tmp_path).values()
    assert path.parent == tmp_path
    assert next(csv.reader(path.read_text().splitlines())) == ["id", "'=1+1", 'a,"b"']
    path.write_text(path.read_text().replace(",\n", ",1.5\n"))
    assert study.tell_file(path) == len(path.read_text().splitlines()) - 1 > 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,y0\n1,0.5\n999999,0.5\n", "line 3: the id 999999 is unknown"),
        ("id,y0\n1,0.5\n\n1,0.6\n", "line 4: the id 1 is repeated"),
        ("id,y0\n1,0.5\n,0.6\n", "line 3: the id is missing"),
        ("x0,y0\n1,0.5\n", "line 1: no header names the column.s. 'id'"),
        ("id;y0\n1;1,250\n", "line 2: '1,250' is ambiguous.*decimal="),
        ("id,y0\n1,0,5\n", "line 2: there are 3 cells"),
        ("id;y0\n1;0,5\n2;0.25\n", "line 3: '0.25'.*not a number"),
        ("id,y0\n1,0.5\nTotal,0.5\n", "line 3: 'Total' sums up"),
        ("id,y0\n1,done\n", "line 2: 'done'"),
        ("id,a,b\n1,0.5,0.5\n", "line 1: it is ambiguous"),
        ("id,y0,Y0\n1,0.5,0.5\n", "two columns"),
        ("id,y0,result\n1,,0.5\n", "line 2: the output 'y0' is empty in every row"),
        ("y0,id\n0.5,1\n#VALUE!,2\n", "line 3: '#VALUE!'"),
        ("id,runtime\n1,31\n", "line 1: no column is named 'y0'"),
        ("id,x0,y0\n1,77,0.5\n", "line 2: x0 is 77"),
    ],
)
def test_a_doubtful_file_gets_its_name_and_line(tmp_path, text, message):
    study = mf.Study(outside(), budget=80, rng=0)
    waiting = len(study.ask()["fine"])
    (tmp_path / "out.csv").write_text(text)
    with pytest.raises(mf.InputError, match=f"out.csv.*{message}"):
        study.tell_file(tmp_path / "out.csv")
    assert len(study.ask()["fine"]) == waiting


def solver_study(law=None, names=("a", "b", "stress"), **options):
    ensemble = mf.Ensemble(
        [mf.Model(None, name="solver")],
        law or [stats.uniform(), stats.norm(2e5, 1e4)],
        costs=[1],
        input_names=names[:2],
        output_names=names[2:],
    )
    return mf.Study(ensemble, **{"budget": 24, "pilot": 12, "rng": 0, "method": "mc"} | options)


def assert_holds_sums(study, rows):
    runs = study.fine_runs()
    assert len(runs) == rows
    np.testing.assert_array_equal(runs.outputs[0][:, 0], runs.inputs.sum(axis=1))


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("id;a;b;stress", "{i};{a:.2f};{b:.3g};{y!r}"),
        ("id,a [m],b [Pa],stress [Pa]", "{i},{a:.1f},{b:.0f},{y!r}"),
        ("# id,stress", "{i} {y!r}"),
        ("%eval_id interface a b response_fn_1", "{k} NO_ID {a:.10g} {b:.10g} {y!r} "),
        ('"b" "a" "stress"', '"{k}" {b:.6g} {a:.3f} {y!r}'),
    ],
)
def test_a_file_is_told_again_as_it_fills_up_over_the_stages(tmp_path, header, line):
    lines, path = [header], tmp_path / "done.txt"
    while pending := solver_study(store=tmp_path / "s").ask():
        runs = pending["solver"]
        some = list(zip(runs.ids, runs.inputs.tolist()))[::-1][:7]
        lines += [line.format(i=i, k=100 - i, a=a, b=b, y=a + b) for i, (a, b) in some]
        path.write_text("\n".join(lines) + "\n")
        assert solver_study(store=tmp_path / "s").tell_file(path) == len(some)
    assert_holds_sums(solver_study(store=tmp_path / "s"), 24)


def test_a_row_that_is_told_again_must_be_the_same_run(tmp_path):
    study, path = solver_study(), tmp_path / "done.csv"
    a = study.ask()["solver"].inputs[0, 0]
    path.write_text("id,stress\n1,1.23456\n1,1.23456\n")
    assert study.tell_file(path) == 1
    path.write_text("id,stress\n1,1.235\n")
    assert study.tell_file(path) == 0
    with pytest.warns(mf.MfuqWarning, match="done.csv, line 1: .*no new run.* 11 "):
        study.tell_file(path)
    for text, message in [
        ("id,stress\n2,5\n1,1\n", "line 3: the id 1 is repeated with 1, .* as 1.23456"),
        (f"id,a,stress\n1,{a + 0.3},1.23456\n", "line 2: a is"),
        ("a,b,stress\n0.123456,200001,1\n", "line 2: there is no id, and no run"),
        ("a,b,stress\n1,2e5,1\n", "line 2: these inputs fit the ids"),
    ]:
        path.write_text(text)
        with pytest.raises(mf.InputError, match=message):
            study.tell_file(path)
    assert len(study.ask()["solver"]) == 11


def test_a_cut_last_line_stays_pending_until_it_is_whole(tmp_path):
    study, path = solver_study(), tmp_path / "done.txt"
    runs = study.ask()["solver"]
    np.savetxt(path, np.c_[runs.ids, runs.inputs.sum(axis=1)], header="id stress")
    whole = path.read_text()
    path.write_text(whole[:-8])
    with pytest.warns(mf.MfuqWarning, match="done.txt, line 13: the file stops at"):
        assert study.tell_file(path) == 11
    path.write_text(whole)
    assert study.tell_file(path) == 1
    assert_holds_sums(study, 12)


def test_a_file_of_one_cut_row_is_compared_with_the_runs_before(tmp_path):
    study, path = solver_study(), tmp_path / "done.csv"
    study.ask()
    path.write_text("id,stress\n1,3.369000e+08")
    assert study.tell_file(path) == 1
    path.write_text("id,stress\n2,3.412")
    with pytest.warns(mf.MfuqWarning, match="line 2: the file stops at '3.412'.*stays pending"):
        assert study.tell_file(path) == 0
    (first := solver_study()).ask()
    with pytest.warns(mf.MfuqWarning, match="line 2: .*no other run shows"):
        assert first.tell_file(path) == 1
    path.write_text("id,stress\n3,2.718")
    assert first.tell_file(path) == 1


def test_a_series_of_outputs_by_id_and_a_failed_status():
    study = solver_study(on_failure="drop")
    runs = study.ask()["solver"]
    frame = pd.DataFrame({"stress": runs.inputs.sum(axis=1)}, pd.Index(runs.ids, name="id"))
    assert study.tell_file(frame.stress[:10]) == 10
    assert_holds_sums(study, 10)
    with pytest.warns(mf.MfuqWarning, match="row 1: 'status' is 'timeout', .* of 1 such"):
        study.tell_file(frame[10:].assign(stress=[np.nan, 0.0], status="timeout"))


def test_a_table_of_results_that_has_none_is_warned_of(tmp_path):
    study = solver_study()
    study.ask()
    (tmp_path / "done.csv").write_text("id,stress\n1,\n2,\n")
    with pytest.warns(mf.MfuqWarning, match="done.csv, line 1: .* empty in every row"):
        assert study.tell_file(tmp_path / "done.csv") == 0


def test_without_ids_the_model_must_be_clear():
    study = mf.Study(outside(), budget=80, rng=0)
    fine, coarse = study.ask().values()
    frame = pd.DataFrame({"x0": fine.inputs[:, 0], "y0": 1.0})
    assert study.tell_file(frame[:3], model="coarse") == 3
    assert study.tell_file(frame[:5].rename(columns={"y0": "fine"})) == 5
    assert [len(one) for one in study.ask().values()] == [len(fine) - 5, len(coarse) - 3]


@pytest.mark.parametrize("b", [stats.norm(2e5 + 50, 1), stats.norm(2e5, 2)])
def test_another_studys_batch_file_is_not_handed_out(tmp_path, b):
    solver_study([stats.uniform(), stats.norm(2e5, 1)]).ask_files(tmp_path)
    with pytest.raises(mf.InputError, match="holds other runs"):
        solver_study([stats.uniform(), b]).ask_files(tmp_path)


@settings(max_examples=60)
@given(
    strategies.lists(
        strategies.text("aB1é #%;,|\t\n\r\"'=-.[]", min_size=1), min_size=3, max_size=3
    )
)
def test_whatever_is_written_is_read_back(tmp_path_factory, names):
    folder = tmp_path_factory.mktemp("jobs")
    try:
        study = solver_study(names=names)
        (path,) = study.ask_files(folder).values()
    except mf.InputError as error:
        assume("names" not in str(error))
        raise
    assert study.ask_files(folder)["solver"] == path
    text = path.read_bytes().decode()
    for a, b in study.ask()["solver"].inputs.tolist():
        text = text.replace(f"{b!r},\n", f"{b!r},{a + b!r}\n")
    path.write_bytes(text.encode())
    assert study.tell_file(path) == 12
    assert_holds_sums(study, 12)


def test_a_full_disk_leaves_no_broken_file(tmp_path):
    study, result = solver_study(), mf.estimate_mean(pair(), budget=30, method="mc", rng=0)
    result.save(tmp_path / "result.json")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200, limits[1]))
    try:
        with pytest.raises(OSError, match="solver-1-12.csv"):
            study.ask_files(tmp_path)
        with pytest.raises(OSError, match="result.json"):
            result.save(tmp_path / "result.json")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert os.listdir(tmp_path) == ["result.json"]
    assert_same(mf.Result.load(tmp_path / "result.json"), result)


@pytest.mark.parametrize("is_shared", [False, True])
def test_jobs_that_tell_at_once_wait_their_turn(tmp_path, is_shared):
    study = solver_study(store=tmp_path / "s")
    runs = study.ask()["solver"]

    def job(k):
        own = study if is_shared else solver_study(store=tmp_path / "s")
        own.tell(runs.ids[k], runs.inputs[k].sum())

    with ThreadPoolExecutor(12) as pool:
        list(pool.map(job, range(12)))
    assert_holds_sums(study, 12)


def test_a_study_that_stays_open_is_not_waited_for_long(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "OTHER_HOLDER_WAIT", 0.05)
    with solver_study(store=tmp_path / "s"), pytest.raises(mf.StoreError, match="in use"):
        solver_study(store=tmp_path / "s").ask()
