import inspect
import pydoc

import pytest
from scipy import stats
from support import pair

import mfuq_ot as mf
from mfuq_ot import problems
from mfuq_ot.study.keywords import Options

LEVELS = [mf.Model(lambda x, h=4.0**-k: (1 + h) * (2 + x[0]), cost=4**k) for k in range(4)]
CALLS = {
    mf.estimate_mean: ([pair()], {"budget": 40}),
    mf.estimate_variance: ([pair()], {"budget": 40}),
    mf.estimate_probability: ([pair(), 2.0], {"budget": 40}),
    mf.estimate_sobol: ([problems.ishigami().ensemble], {"budget": 150, "recipe": "owen"}),
    mf.run_pilot: ([pair()], {}),
    mf.estimate_refined: ([LEVELS, stats.norm()], {"tolerance": 0.5}),
    mf.Study: ([pair()], {"budget": 40}),
}
each_function = pytest.mark.parametrize("function", CALLS, ids=lambda one: one.__name__)


@each_function
def test_help_shows_the_keywords_with_their_defaults(function):
    text = pydoc.plain(pydoc.render_doc(function))
    assert "on_failure: 'str' = 'raise'" in text
    assert "retries: 'int' = 0" in text
    left_out = {
        mf.run_pilot: {"budget", "tolerance", "relative_tolerance", "pilot", "rounds"},
        mf.estimate_refined: {
            "covariance",
            "fine_runs",
            "forbidden",
            "max_evaluations",
            "budget_unit",
            "rounds",
        },
    }
    shown = set(inspect.signature(function).parameters)
    assert set(Options.__annotations__) - shown == left_out.get(function, set())


@each_function
def test_passing_the_defaults_that_are_shown_changes_nothing(function):
    arguments, options = CALLS[function]
    bound = inspect.signature(function).bind(*arguments, rng=0, **options)
    bound.apply_defaults()
    results = [function(*bound.args, **bound.kwargs), function(*arguments, rng=0, **options)]
    spelled_out, plain = (one.run() if function is mf.Study else one for one in results)
    assert spelled_out.to_json() == plain.to_json()


@each_function
def test_an_unknown_keyword_gets_a_suggestion(function):
    arguments, options = CALLS[function]
    with pytest.raises(mf.InputTypeError, match="no keyword 'seed'. Did you mean 'rng'"):
        function(*arguments, seed=0, **options)


@pytest.mark.parametrize(
    ("options", "owner"), [({"threshold": 0}, "probability"), ({"second_order": True}, "sobol")]
)
def test_a_keyword_of_another_statistic_names_that_statistic(options, owner):
    with pytest.raises(mf.InputTypeError, match=f"estimate the statistic '{owner}'"):
        mf.Study(pair(), "mean", budget=40, **options)
