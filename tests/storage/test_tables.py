"""Tables of earlier runs, as people and programs save them."""

import numpy as np
import openturns as ot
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
