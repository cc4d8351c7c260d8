"""Ask and tell, with arrays and with files."""

import csv

import numpy as np
import pytest
from scipy import stats
from support import assert_same, ensemble_of, pair, straight, wavy

import mfuq_ot as mf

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
