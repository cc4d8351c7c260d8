import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import special
from support import curve, ensemble_of, mass, with_names

import mfuq_ot as mf
from mfuq_ot import plot


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def result():
    def model(x):
        return np.column_stack([x[:, 0], np.maximum(x[:, 0], 0)])

    named = with_names(model, 1, ["$_{$", "excess"])
    return mf.propagate(ensemble_of([named], [1]), budget=48, rng=0)


def test_the_cdf_is_the_outputs(result):
    x, y = plot.cdf(result).lines[0].get_data()
    np.testing.assert_allclose(y, special.ndtr(x), atol=0.01)


def test_a_histogram_keeps_an_atom_apart(result):
    ax = plot.histogram(result, output="excess")
    (place,), (probability,) = ax.containers[0].markerline.get_data()
    assert (place, probability) == pytest.approx((0, 0.5), abs=0.05)
    assert ax.patches[0].get_data().values.sum() + probability == pytest.approx(1, abs=0.01)


def test_predictions_lie_on_the_diagonal(result):
    np.testing.assert_allclose(*plot.predictions(result).lines[0].get_data(), atol=0.02)


def test_the_report_draws_names_as_text(result):
    figure = plot.report(result)
    figure.canvas.draw()
    assert [ax.has_data() for ax in figure.axes] == [False, *[True] * 5]  # the first is a table


def test_a_fan_follows_the_curves_quantiles():
    ensemble = ensemble_of([curve(20)], [1], 2, inner_product=mass(20))
    field, t = mf.propagate(ensemble, budget=32, rng=0), np.linspace(0, 1, 20)
    x, y = plot.fan(field, outputs=slice(5, None), coordinates=t[5:]).lines[0].get_data()
    np.testing.assert_allclose([x, y], [t[5:], 1 + t[5:]], atol=0.01)
    with pytest.raises(mf.InputError, match="no curve"):
        plot.fan(field, coordinates=np.ones((20, 2)))


def test_another_result_is_refused(result):
    with pytest.raises(mf.InputTypeError, match="Pass what propagate returned"):
        plot.cdf(result.sobol())
    with pytest.raises(mf.InputTypeError, match="estimate_sobol or propagate"):
        plot.sobol(result.mean)
    assert plot.sobol(result).has_data()
