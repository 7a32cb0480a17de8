import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt

import jaxbandit as jb

GAME = jb.games.Cournot(a=4, b=1, costs=[0.5, 1], capacity=2)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def result():
    metrics = {"regret": lambda game, x: 1 + x[:, 0]}
    return jb.simulate(GAME, jb.learners.Barrier(), 50, keep_actions=True, metrics=metrics)


def test_convergence_draws_the_mean_its_band_and_a_guide(result):
    ax = jb.plot.convergence({"mine": result}, slope=-0.5)
    curve, guide = ax.lines
    np.testing.assert_allclose(curve.get_ydata(), result.error.mean(axis=0))
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(np.percentile(result.error, 90, axis=0).max())
    assert np.divide(*np.diff(np.log(guide.get_xydata()), axis=0)[0][::-1]) == pytest.approx(-0.5)
    assert (ax.get_xscale(), ax.get_yscale(), ax.get_xlabel()) == ("log", "log", "round")
    assert [text.get_text() for text in ax.get_legend().texts] == ["mine", "slope -0.5"]


def test_a_second_call_on_the_same_axes_takes_a_new_colour(result):
    ax = jb.plot.convergence(result)
    assert jb.plot.convergence([result], ax=ax) is ax
    assert ax.lines[0].get_color() != ax.lines[1].get_color()


def test_regret_averages_over_players(result):
    ax = jb.plot.regret(result)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 1 + result.played.mean(axis=(0, 2, 3)))
    with pytest.raises(ValueError, match=r"metrics\.Regret"):
        jb.plot.regret(result, metric="other")


def test_path_draws_the_set_and_true_dikin_ellipsoids(result):
    ax = jb.plot.path(result, GAME, trial=1, ellipsoids=1)
    np.testing.assert_allclose(abs(ax.patches[0].get_xy() - 1).max(axis=1), 1, atol=1e-6)
    x, rim = result.played[1, 0, :, 0], ax.lines[0].get_xydata()
    np.testing.assert_allclose((rim - x) ** 2 @ (1 / x**2 + 1 / (2 - x) ** 2), 1)
    np.testing.assert_array_equal(ax.lines[1].get_xydata(), result.played[1, :, :, 0])
    with pytest.raises(ValueError, match="region of the plane"):
        jb.plot.path(result, GAME, player=0)


def test_heatmap_shows_cell_means():
    table = pd.DataFrame({"n": [1, 1, 2, 2], "b": [5, 5, 5, 6], "error": [1.0, 3.0, 4.0, 8.0]})
    ax = jb.plot.heatmap(table, "n", "b")
    assert ax.images[0].get_array().tolist() == [[2, 4], [None, 8]]
    with pytest.raises(ValueError, match="Did you mean 'error'"):
        jb.plot.heatmap(table, "n", "b", "eror")
