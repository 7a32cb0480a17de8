"""Rewards from Python code that is never traced."""

import math
import os
import signal

import jax
import numpy as np
import optax
import pytest
from scipy import integrate
from typer.testing import CliRunner

import jaxbandit as jb
from jaxbandit._cli import app
from jaxbandit.games import Custom, External
from jaxbandit.learners import FKM, TwoPoint
from jaxbandit.sets import Box

SET = Box(0, 2)


def profit(x):
    return x[..., 0] * (4 - x.sum(axis=-2))


def in_python(x):
    return [integrate.quad(lambda _: 4 - math.fsum(x[:, 0]), 0, own)[0] for own in x[:, 0]]


@pytest.mark.parametrize("function, batched", [(in_python, False), (profit, True)])
def test_it_plays_as_the_traced_game_does(function, batched):
    options = {"noise": jb.feedback.Uniform(0.1), "delay": jb.feedback.Delay(2), "equilibrium": 1}
    ours, traced = (
        jb.simulate(game, FKM(0.02), 30, 3, **options)
        for game in (External(function, SET, 3, batched=batched), Custom(profit, SET, 3))
    )
    np.testing.assert_allclose(ours.error, traced.error, rtol=1e-9)


def test_it_is_called_once_for_each_trial_and_query_in_order():
    seen = []
    game = External(lambda x: seen.append(x) or profit(x), SET, 300)
    result = jb.simulate(game, TwoPoint(1e-4, 0.1), 9, 7, dtype="float32", keep_actions=True)
    seen = np.reshape(seen, (9, 2, 7, 300, 1))
    assert seen.dtype == np.float32 and "no gradients" in result.error_missing
    np.testing.assert_array_equal(seen[:, 0].swapaxes(0, 1), result.played)
    np.testing.assert_allclose(abs(seen[:, 0] - seen[:, 1]), 0.2, atol=1e-5)


class Simulator:
    def __init__(self, event):
        self.calls, self.event = 0, event

    def __call__(self, x):
        self.calls += 1
        if self.calls == 2 * 99 + 2:  # Round 100 of trial 1.
            return self.event()
        return profit(x)


def interrupt():
    raise KeyboardInterrupt


def test_an_exception_comes_with_its_round_and_the_partial_result():
    game = External(Simulator(lambda: {}["licence"]), SET, 2)
    with pytest.raises(jb.SimulationError, match="trial 1, round 100: .*KeyError") as caught:
        jb.simulate(game, FKM(0.02), 500, 2)
    assert isinstance(caught.value.__cause__, KeyError)
    assert 78 < (reached := caught.value.partial.rounds[-1]) < 100
    again = jb.simulate(game, FKM(0.02), reached, 2)
    np.testing.assert_array_equal(caught.value.partial.actions, again.actions)


@pytest.mark.parametrize(
    "event", [interrupt, lambda: os.kill(os.getpid(), signal.SIGINT) or [2, 2]]
)
def test_ctrl_c_returns_the_rounds_so_far(event):
    with pytest.warns(RuntimeWarning, match="Interrupted"):
        result = jb.simulate(External(Simulator(event), SET, 2), FKM(0.02), 10**6, 2)
    assert result.interrupted and 78 < result.rounds[-1] < 200


def test_slips_are_explained():
    with pytest.raises(jb.SimulationError, match=r"round 1: .*shape \(2,\).*returned None"):
        jb.simulate(External(lambda x: None, SET, 2), FKM(0.02), 5, 1)
    with pytest.raises(TypeError, match="no gradients"):
        jb.simulate(External(profit, SET, 2), jb.learners.GradientPlay(optax.sgd(0.1)), 5, 1)
    with pytest.raises(ValueError, match="games.External"):
        Custom(in_python, SET, 2)


def test_it_is_compared_swept_saved_and_run_from_a_file(tmp_path):
    game = External(profit, SET, 3)
    study = jb.compare(game, {"a": FKM(0.02), "b": FKM(0.01)}, 20, 3, equilibrium=1)
    table = jb.sweep(lambda: game, {}, {"a": FKM(0.02)}, folder=tmp_path / "s", rounds=20, trials=3)
    assert list(table.status) == ["done"] * 3
    jb.save(study.results["a"], tmp_path / "a.npz")
    assert jb.load(tmp_path / "a.npz").config["game"] == "External(profit)"
    file = tmp_path / "my_game.py"
    file.write_text(
        "import jaxbandit as jb\n"
        "game = jb.games.External(lambda x: -abs(x[:, 0] - 1), jb.sets.Box(0, 2), 2)\n"
    )
    done = CliRunner().invoke(app, ["run", str(file), "--rounds", "20"])
    assert done.exit_code == 0 and "no gradients" in done.output


@pytest.mark.parametrize("call", [jax.pure_callback, jax.experimental.io_callback])
def test_jaxs_own_callbacks_keep_the_runs_precision(call):
    def through_numpy(x):
        how = {"vmap_method": "broadcast_all"} if call is jax.pure_callback else {}
        return call(
            lambda x: profit(np.asarray(x)), jax.ShapeDtypeStruct((600,), x.dtype), x, **how
        )

    ours, traced = (
        jb.simulate(Custom(f, SET, 600), FKM(1e-6), 20, 8, equilibrium=False)
        for f in (through_numpy, profit)
    )
    np.testing.assert_allclose(ours.actions, traced.actions, rtol=1e-11)


def test_a_pure_run_raises_the_exception_and_the_next_one_is_whole():
    calls = []

    def failing_once(x):
        calls.append(x)
        if len(calls) == 7:
            raise KeyError("no such market")
        return profit(x)

    def play():
        game = External(failing_once, SET, 2)
        return jax.block_until_ready(jb.rollout(game, FKM(0.1, 0.1), jax.random.key(0), rounds=20))

    with pytest.raises(jax.errors.JaxRuntimeError, match="no such market"):
        play()
    assert play().status == 0
    assert len(calls) == 27
