"""The grid covers learners and options, and the folder's records come back as tables and plots."""

import jax
import numpy as np
import optax
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxbandit as jb
from jaxbandit._simulate.run import Run
from jaxbandit.feedback import Delay, Uniform
from jaxbandit.games import Cournot
from jaxbandit.learners import FKM, GradientPlay

SMALL = {"rounds": 300, "trials": 4}


def market(b=1.0):
    return Cournot(a=4, b=b, costs=[0.1, 0.5, 0.9])


def test_games_learners_and_options_vary_under_one_vmap(tmp_path, monkeypatch):
    runs, start = [], Run.__init__
    monkeypatch.setattr(Run, "__init__", lambda run, *given: runs.append(start(run, *given)))
    table = jb.sweep(
        market,
        {"b": [1, 2], "step": [0.1, 0.3], "sigma": [0.1, 1]},
        {"fkm": lambda step, b: FKM(step / b)},
        noise=lambda sigma: Uniform(sigma),
        folder=tmp_path,
        **SMALL,
    )
    assert len(runs) == 1 and list(table)[:5] == ["b", "step", "sigma", "learner", "trial"]
    curves = jb.load_curves(tmp_path)
    assert list(curves) == ["b", "step", "sigma", "learner", "trial", "round", "error"]
    assert curves[curves["round"] == 300].error.tolist() == table.error.tolist()
    for (b, step, sigma), rows in curves.groupby(["b", "step", "sigma"]):
        plain = jb.simulate(market(b), FKM(step / b), noise=Uniform(sigma), **SMALL)
        np.testing.assert_allclose(rows.error, plain.error.ravel(), rtol=1e-10)


def test_a_parameter_with_an_options_name_sets_it():
    grid = {"rounds": [20, 50], "delay": [2], "noise": [0.5]}
    table = jb.sweep(market, grid, {"fkm": lambda rounds: FKM(1 / rounds)}, trials=2)
    for rounds, rows in table.groupby("rounds"):
        plain = jb.simulate(
            market(), FKM(1 / rounds), rounds, 2, delay=Delay(2), noise=Uniform(0.5)
        )
        np.testing.assert_allclose(rows.error, plain.error[:, -1], rtol=1e-10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"learners": {"f": lambda stp: FKM(stp)}}, "function of 'stp'.*Did you mean 'step'"),
        ({"learners": {"f": FKM()}}, "no parameter 'step'.*lambda step"),
        ({"learners": {"f": lambda step: None}}, "must be a learner"),
        ({"noise": lambda sigma: Uniform(sigma)}, "noise is a function of 'sigma'"),
        ({"grid": {"step": [1], "rounds": [5]}, "rounds": 7}, "rounds is in the grid, and is also"),
        ({"grid": {"step": pd.DataFrame({"a": [1]})}}, "is a DataFrame"),
        ({"workers": 0}, "workers must be at least 1"),
        ({"executor": "slurm"}, "must have a submit method"),
    ],
)
def test_bad_arguments(change, message):
    usual = {"make_game": market, "grid": {"step": [1]}, "learners": {"f": lambda step: FKM(step)}}
    with pytest.raises((ValueError, TypeError), match=message):
        jb.sweep(**usual | change)


def test_the_equilibrium_may_be_given_or_left_out(tmp_path):
    def sweep(folder, equilibrium):
        arguments = market, {"b": [1, 2]}, {"fkm": FKM()}
        return jb.sweep(*arguments, **SMALL, folder=tmp_path / folder, equilibrium=equilibrium)

    own = sweep("own", lambda b: np.full(3, 0.25 / b))
    actions = jb.load(tmp_path / "own" / own.file[4]).actions
    expected = np.linalg.norm(actions - 0.125, axis=(1, 2)) / (1 + 0.125 * 3**0.5)
    np.testing.assert_allclose(own.error[4:], expected)
    for other in (None, False, lambda b: np.full(3, 0.3 / b)):
        with pytest.raises(ValueError, match="different sweep.*equilibrium"):
            sweep("own", other)
    assert sweep("solved", None).equals(sweep("solved", True))
    without = sweep("without", False)
    assert without.error.isna().all() and set(without.status) == {"done"}


def test_keys_and_pandas_objects_go_anywhere(tmp_path):
    def make_game(costs, key):
        return Cournot(4, 1 + float(jax.random.uniform(key)), costs)

    class Shaken(FKM):
        key: jax.Array | None = None

        def init(self, player, start):
            return start * jax.random.uniform(self.key, minval=0.5).astype(start.dtype)

    firms = pd.DataFrame({"cost": [0.1, 0.5, 0.9], "start": [0.2, 0.3, 0.4]}, index=list("xyz"))
    keys, noisy = jax.random.split(jax.random.key(0)), GradientPlay(optax.noisy_sgd(0.05, key=0))
    arguments = {
        "make_game": make_game,
        "grid": {"costs": [firms.cost], "key": keys},
        "learners": {"noisy": noisy, "shaken": lambda key: Shaken(key=key)},
        "start": firms[["start"]],
        "folder": tmp_path,
        "trials": 2,
    }
    jb.sweep(**arguments, rounds=10)
    table = jb.sweep(**arguments, rounds=30, extend=True)
    game = make_game(firms.cost, keys[1])
    for learner, errors in ((noisy, table.error[4:6]), (Shaken(key=keys[1]), table.error[6:])):
        plain = jb.simulate(game, learner, 30, 2, start=firms.start)
        np.testing.assert_allclose(errors, plain.error[:, -1], rtol=1e-10)
    arguments["learners"]["shaken"] = Shaken(key=jax.random.key(5))
    with pytest.raises(ValueError, match="learner.key changed"):
        jb.sweep(**arguments, rounds=30)


def test_scaling_fits_each_series():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"n": n, "power": power, "learner": "a", "trial": trial}
        | {"error": np.nan if (n, trial) == (10, 3) else n**power * rng.uniform(0.9, 1.1)}
        for n in (10, 100, 1000)
        for power in (0.5, -1)
        for trial in range(20)
    )
    ax = jb.plot.scaling(table, "n", ax=Figure().add_subplot())
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    for bars, (power, rows) in zip(ax.containers, table.groupby("power", sort=False), strict=True):
        means = rows.groupby("n").error.mean()
        slope = np.polyfit(np.log(means.index), np.log(means), 1)[0]
        assert (
            bars.get_label().replace("−", "-").startswith(f"power={power:g}: slope {slope:.2f} [")
        )
        np.testing.assert_allclose(bars.lines[0].get_ydata(), means)
        ends = np.array(bars.lines[2][0].get_segments())[:, :, 1]
        np.testing.assert_allclose(np.ptp(ends, axis=1), 4 * rows.groupby("n").error.sem(), 0.2)
    with pytest.raises(ValueError, match="positive number for 'power'"):
        jb.plot.scaling(table, "power")
