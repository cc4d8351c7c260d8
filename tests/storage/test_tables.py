"""Tables of earlier runs, as people and programs save them."""

import numpy as np
import openpyxl
import openturns as ot
import pandas as pd
import pytest
from scipy import stats
from support import assert_same, pair, straight, wavy

import mfuq_ot as mf

CLEAN = "id,Température,load\n1,0.5,1250.5\n2,-0.25,0.001\n"
SEMICOLONS = CLEAN.replace(",", ";")
VARIANTS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "dos code page": CLEAN.encode("cp850"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "spaces": CLEAN.replace(",", "   ").replace("\n", "\n  ").encode(),
    "decimal commas": SEMICOLONS.replace(".", ",").encode(),
    "thousands": SEMICOLONS.replace(".", ",").replace("1250", "1.250").encode(),
    "quoted commas": 'id,Température,load\n1,"0,5","1250,5"\n2,"-0,25","0,001"\n'.encode(),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n").encode(),
    "title": ("Runs, of Monday\n# id Température load\n\n" + CLEAN + "# the end\n").encode(),
    "excel's hint": ("sep=;\n" + SEMICOLONS).encode(),
    "numpy's header": ("# " + CLEAN.replace(",", " ")).encode(),
    "reordered": "LOAD , ID , TEMPÉRATURE,\n1250.5 , 1.0, 0.5,\n0.001, 2.0, -0.25,\n".encode(),
    "fortran": "id Température load\n1 5.0D-01 1.2505d+03\n2 -.25 1.0-003\n".encode(),
    "index column": ",id,Température,load\n0,1,0.5,1250.5\n1,2,-0.25,0.001".encode(),
    "a stray byte": CLEAN.encode() + b"# \xe9\n",
    "no last line end": CLEAN.rstrip().encode(),
    "dakota": (
        "%eval_id interface Température response_fn_1 \n1 NO_ID 0.5 1250.5 \n2 NO_ID -0.25 0.001 \n"
    ).encode(),
    "r's write.csv": '"","Température","load"\n"1",0.5,1250.5\n"2",-0.25,0.001\n'.encode(),
    "r's write.table": '"Température" "load"\n"7" 0.5 1250.5\n"9" -0.25 0.001\n'.encode(),
    "row names": "Température,load\nfirst,0.5,1250.5\nsecond,-0.25,0.001\n".encode(),
    "printed frame": "  Température load\n0  0.5 1250.5\n1 -0.25 0.001\n".encode(),
    "units": CLEAN.replace("ture", "ture [°C]").replace("load", "load (kN)").encode(),
    "units between blanks": CLEAN.replace("load", "load [kN]").replace(",", " ").encode(),
    "units through r": CLEAN.replace("load", "load..kN.").encode(),
    **{
        name: SEMICOLONS.replace("load", name).encode()
        for name in ("load/kN", "load in N", "load, kN", "load_kN", "load (N/(mm mm))")
    },
    "a mark for each column": "Température;load\n0,5;1250.5\n-0,25;0.001\n".encode(),
    "row of units": CLEAN.replace("load\n", "load\n-,°C,kN\n").encode(),
    "commas in the header only": ("# " + CLEAN[:20] + CLEAN[20:].replace(",", " ")).encode(),
    "two files joined": CLEAN.replace("\n2,", "\nid,Température,load\n2,").encode(),
}
NAMED = mf.Ensemble(
    [mf.Model(None)], stats.norm(), costs=[1], input_names=["Température"], output_names=["load"]
)


@pytest.mark.parametrize("name", VARIANTS)
def test_files_as_people_save_them(tmp_path, name):
    (tmp_path / "runs.csv").write_bytes(VARIANTS[name])
    runs = mf.read_runs(tmp_path / "runs.csv", NAMED)
    assert runs.inputs.tolist() == [[0.5], [-0.25]]
    assert runs.outputs[0].tolist() == [[1250.5], [0.001]]


def test_an_openturns_export_is_a_pilot(tmp_path):
    inputs = np.random.default_rng(0).normal(size=(25, 1))
    sample = ot.Sample(np.column_stack([straight(inputs), inputs, wavy(inputs)]))
    sample.setDescription(["straight", "x0", "result"])
    sample.exportToCSVFile(str(tmp_path / "runs.csv"))
    read = mf.read_runs(tmp_path / "runs.csv", pair())
    direct = mf.Runs(inputs, {0: wavy(inputs), "straight": straight(inputs)})
    assert_same(
        *(mf.estimate_mean(pair(), pilot=runs, budget=50, rng=0) for runs in (read, direct))
    )


def test_the_decimal_mark_can_be_given(tmp_path):
    (tmp_path / "runs.csv").write_text("Température;load\n1;1,250\n")
    assert [
        mf.read_runs(tmp_path / "runs.csv", NAMED, decimal=mark).outputs[0].item() for mark in ",."
    ] == [1.25, 1250]


def read(tmp_path, text, ensemble=NAMED):
    (tmp_path / "runs.csv").write_text(text.replace("T", "Température"), encoding="utf-8")
    return mf.read_runs(tmp_path / "runs.csv", ensemble)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *(
            (f"load,T\n1.1,0.1\n{error},0.9\n1.3,0.3\n", "line 3: .*#")
            for error in ("#N/A", "#DIV/0!", "#VALUE!", "#NAME?", "#NV", "#¡REF!", "######")
        ),
        ("T,runtime\n0.1,31\n", "line 1: no column is named 'load', only 'runtime'"),
        *(
            (f"T,{name}\n0.1,31\n", "line 1: no column is named 'load'")
            for name in ("load (std)", "load [coarse]", "load_max", "load_m", "load/area")
        ),
        ("interface T load\nHF 0.1 1\nHF 0.2 2\nLF 0.1 1.1\n", "line 4: .*several models"),
        ("T;load\n0,5;1\n0.25;2\n", "line 3: '0.25' .* not a number"),
        ("T,load (min),load (max)\n0.1,1,2\n", "line 1: two columns"),
        ("T,load\n#0.1,1\n", "line 1: there are no runs"),
        ("# T load\n0.1 1\n# load T\n2 0.2\n", "line 3: this header differs"),
        ('T,load,note\n0.1,1,"fine\n0.2,2,\n', "line 2: .*never closes"),
        ("T,load\n1,0,5\n2,0,7\n", "line 2: there are 3 cells"),
    ],
)
def test_nothing_is_guessed(tmp_path, text, message):
    with pytest.raises(mf.InputError, match=f"runs.csv, {message}"):
        read(tmp_path, text)


def test_a_lone_column_is_the_output_only_if_it_may_be(tmp_path):
    unnamed = mf.Ensemble([mf.Model(None)], stats.norm(), costs=[1])
    table = "Unnamed: 0,case,x0,{}\n0,a,0.5,7\n"
    assert read(tmp_path, table.format("stress"), unnamed).outputs[0].item() == 7
    with pytest.raises(mf.InputError, match="only 'wall time"):
        read(tmp_path, table.format("wall time [s]"), unnamed)
    for name in ("time", "Duration [s]", "n_iter", "peak memory", "run"):
        with pytest.warns(mf.MfuqWarning, match="line 1: the column .* is read as the output"):
            assert read(tmp_path, table.format(name), unnamed).outputs[0].item() == 7
    with pytest.warns(mf.MfuqWarning, match="the column 'X' is read"):
        read(tmp_path, "X,x0\n1,0.1\n2,0.2\n3,0.3\n", unnamed)
    shuffled = read(tmp_path, "X,x0,stress\n2,0.1,7\n3,0.2,8\n1,0.3,9\n", unnamed)
    assert shuffled.outputs[0].ravel().tolist() == [7, 8, 9]
    with pytest.warns(mf.MfuqWarning, match="line 1: the column 'result' is read as .*'load'"):
        assert read(tmp_path, "T,result\n0.5,7\n").outputs[0].item() == 7


@pytest.mark.parametrize("form", ["{:.18e}", "{:.4E}", "{:.6f}", "{:.0f}", "{!r}", "{:.10g}"])
@pytest.mark.parametrize("scale", [3e8, -7e4, 2e-5])
def test_a_file_cut_anywhere_in_its_last_number_gives_no_wrong_value(tmp_path, form, scale):
    values = (scale * (1 + np.random.default_rng(0).random(8) / 3)).tolist()
    cells = [form.format(value) for value in values]
    text = "T,load\n" + "\n".join(f"0.{k},{cell}" for k, cell in enumerate(cells))
    assert read(tmp_path, text).outputs[0][-1] == float(cells[-1])
    # This form drops final zeros, so a number as long as the shortest of the others may be whole.
    digits = min(len(cell.partition("e")[0].strip("-").replace(".", "")) for cell in cells[:-1])
    precision = 10.0 ** (1 - digits) if form == "{:.10g}" else 1e-12
    for missing in range(1, len(cells[-1])):
        try:
            found = read(tmp_path, text[:-missing]).outputs[0][-1]
        except mf.InputError as error:
            assert "line 9: the file stops at" in str(error)
        else:
            np.testing.assert_allclose(found, float(cells[-1]), rtol=precision)


def test_a_file_that_stops_where_a_buffer_does_is_cut(tmp_path):
    text = "T,load\n0.1,1.5\n0.2,2.25\n0.3,3.1"
    assert read(tmp_path, "#" * 4000 + "\n" + text).outputs[0][-1] == 3.1
    with pytest.raises(mf.InputError, match="line 5: the file stops at '3.1'"):
        read(tmp_path, "#" * (4095 - len(text.replace("T", "Température").encode())) + "\n" + text)


def test_a_column_that_shows_no_mark_is_ambiguous_between_columns_that_differ(tmp_path):
    two = mf.Ensemble([mf.Model(None)], [stats.norm()] * 2, costs=[1])
    with pytest.raises(mf.InputError, match="line 2: '1.250' is ambiguous.*one mark"):
        read(tmp_path, "x0;x1;y0\n0,5;1.250;0.25\n", two)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [("status", "done", "FAILED"), ("exit_code", 0, 139), ("converged", True, False)],
)
def test_a_number_beside_a_failed_status_is_warned_of(tmp_path, name, good, bad):
    assert len(read(tmp_path, f"T,load,{name}\n0.1,1,{good}\n0.2,0,{good}\n")) == 2
    with pytest.warns(mf.MfuqWarning, match=f"line 3: '{name}' is '{bad}'"):
        read(tmp_path, f"T,load,{name}\n0.1,1,{good}\n0.2,0,{bad}\n")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks_frames_and_samples(tmp_path):
    names, rows = ["Température", "load"], [[0.5, 1.125], [-0.25, 1e-300]]
    sample = ot.Sample(rows)
    sample.setDescription(names)
    book = workbook(tmp_path / "a.xlsx", notes=[["load"]], runs=[["Monday"], [], names, *rows])
    for source in (sample, pd.DataFrame(rows, columns=names).set_index(names[0]), book):
        runs = mf.read_runs(source, NAMED, decimal=",")  # which their numbers do not have
        assert np.hstack([runs.inputs, runs.outputs[0]]).tolist() == rows


def test_doubtful_workbooks_frames_and_samples(tmp_path):
    table = [["load", "Température"], [1.0, 0.5], ["#REF!", 0.7]]
    (tmp_path / "cut.xlsx").write_bytes(workbook(tmp_path / "a.xlsx", a=table).read_bytes()[:900])
    for source, message in [
        (tmp_path / "a.xlsx", "a.xlsx, sheet 'a', line 3: '#REF!' .* error of the spreadsheet"),
        (workbook(tmp_path / "b.xlsx", a=table, b=table), "sheets 'a' and 'b'"),
        (tmp_path / "cut.xlsx", "workbook that is cut"),
        (pd.DataFrame(table[1:], columns=table[0]), "The DataFrame, row 1: '#REF!'"),
        (ot.Sample(2, 2), "The Sample: no header names.*setDescription"),
        (np.zeros((2, 2)), "use Runs or Study.tell"),
    ]:
        with pytest.raises(mf.MfuqError, match=message):
            mf.read_runs(source, NAMED)
