"""Results as HTML and as JSON."""

import json

import pytest
from support import (
    assert_same,
    ensemble_of,
    straight,
    wavy,
)

import mfuq_ot as mf
from mfuq_ot import problems

ISHIGAMI = problems.ishigami()


def test_names_stay_text_in_html():
    name = "<script>x</script>"
    result = mf.estimate_mean(
        ensemble_of(
            [mf.Model(wavy, name=name, vectorized=True), straight], [1, 0.01], output_names=["a&b"]
        ),
        budget=50,
        rng=0,
    )
    assert name in str(result)
    assert "<script>" not in result._repr_html_()
    assert "<td>a&amp;b</td>" in result._repr_html_()
    assert "<table>" in result.plan._repr_html_()


def test_results_and_plans_survive_json(tmp_path):
    result = mf.estimate_variance(problems.monomials(noise=0.01).ensemble, budget=100, rng=0)
    result.save(tmp_path / "result.json")
    loaded = mf.Result.load(tmp_path / "result.json")
    assert_same(result, loaded)
    assert (str(loaded), loaded.to_json()) == (str(result), result.to_json())
    assert mf.Plan.from_json(result.plan.to_json()).groups == result.plan.groups
    indices = mf.estimate_sobol(ISHIGAMI.ensemble, budget=200, second_order=True, rng=0)
    assert str(mf.SobolResult.from_json(indices.to_json())) == str(indices)
    with pytest.raises(mf.InputError, match="Upgrade"):
        mf.Result.from_json(json.dumps(json.loads(result.to_json()) | {"version": 3}))
    with pytest.raises(mf.InputError, match="holds a Result"):
        mf.Plan.from_json(result.to_json())


@pytest.mark.parametrize("name", ["report.pdf", "Report.HTML", "runs.v2.csv", "a.xlsx", "a.png"])
def test_json_is_not_written_under_the_name_of_another_format(name, tmp_path):
    plan = mf.allocate([[1.0]], [1.0], budget=10)
    with pytest.raises(mf.InputError, match=r"End it in \.json"):
        plan.save(tmp_path / name)
    assert not list(tmp_path.iterdir())
    plan.save(tmp_path / "plan.dat")
    assert mf.Plan.load(tmp_path / "plan.dat").cost == plan.cost
