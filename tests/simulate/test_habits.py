"""JAX's habits and settings, pandas, fresh functions, and rewards that call LAPACK."""

import gc
import subprocess
import sys
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest

import jaxbandit as jb
from jaxbandit._xla import cache, fallback, tuning
from jaxbandit.games import Cournot, Custom
from jaxbandit.learners import FKM, GradientPlay
from jaxbandit.sets import Box

MARKET = Cournot(4, 1, [0, 0.5, 1])


@pytest.mark.parametrize(
    "setting",
    [
        jax.disable_jit,
        jax.checking_leaks,
        lambda: jax.debug_nans(True),
        lambda: jax.debug_infs(True),
        lambda: jax.numpy_rank_promotion("raise"),
        lambda: jax.numpy_dtype_promotion("strict"),
        lambda: jax.transfer_guard("disallow"),
        lambda: jax.default_device("cpu"),
        lambda: jax.default_device(jax.devices()[0]),
    ],
)
def test_a_jax_setting_changes_nothing(setting):
    def play():
        agent = jb.Agent(Box(0, 1), FKM(0.1), seed=0)
        agent.tell(agent.ask()[0])
        return jb.simulate(MARKET, FKM(), rounds=3, trials=2).error, agent.ask()

    with setting():
        flagged = play()
    for ours, usual in zip(flagged, play(), strict=True):
        np.testing.assert_allclose(ours, usual, rtol=1e-9)


@pytest.mark.parametrize("key", [jax.random.key, jax.random.PRNGKey])
def test_a_key_is_a_seed(key):
    by_key, by_number = (jb.simulate(MARKET, FKM(), 3, 2, seed) for seed in (key(7), 7))
    np.testing.assert_array_equal(by_key.actions, by_number.actions)
    with pytest.raises(ValueError, match="^seed"):
        jb.simulate(MARKET, FKM(), seed=jax.random.split(key(0), 3))


def random_peaks(key, x):
    return -((x[:, 0] - jax.random.uniform(key, (2,), np.float32)) ** 2)


def test_keys_may_be_in_games_and_states(tmp_path):
    keys = [jax.random.key(k) for k in range(2)]
    games = jb.games.Batch(
        Custom(jax.tree_util.Partial(random_peaks, k), Box(0, 1), 2) for k in keys
    )
    learner = GradientPlay(optax.noisy_sgd(0.1, key=0))
    jb.save(jb.simulate(games, learner, 10, keep_state=True), tmp_path / "half.npz")
    resumed = jb.simulate(games, learner, 20, resume=jb.load(tmp_path / "half.npz"))
    np.testing.assert_array_equal(resumed.actions, jb.simulate(games, learner, 20).actions)
    peaks = [jax.random.uniform(key, (2,)) for key in keys]
    np.testing.assert_allclose(resumed.equilibrium[..., 0], peaks, atol=1e-7)
    agent = jb.Agent(Box(0, 1), learner, seed=0)
    agent.tell(agent.ask())
    agent.save(tmp_path / "agent.npz")
    assert jb.Agent.load(tmp_path / "agent.npz", learner=learner).ask() == agent.ask()


COSTS = pd.Series([0.0, 1.0])


@pytest.mark.parametrize(
    "rewards",
    [
        lambda x: x[:, 0] - COSTS,
        lambda x: COSTS * x[:, 0],
        lambda x: jnp.maximum(x[:, 0], COSTS),
        lambda x: (x * COSTS.to_frame()).sum(axis=1),
    ],
)
def test_pandas_in_a_reward_is_named(rewards):
    with pytest.raises(ValueError, match="pandas.*to_numpy"):
        Custom(rewards, Box(0, 1), 2)


def test_dropped_functions_are_released_and_the_users_cache_is_kept(monkeypatch):
    monkeypatch.setattr(cache, "_MOST_OWNERS", 1)
    traces, released = [], []
    own = jax.jit(lambda x: traces.append(x) or x)
    for peak in (0.25, 0.5):
        game = Custom(lambda x, peak=peak: -((x[:, 0] - peak) ** 2), Box(0, 1), 2)
        np.testing.assert_allclose(jb.simulate(game, FKM(0.1), 3, 1).equilibrium, peak, atol=1e-8)
        released.append(weakref.ref(game.function))
        own(1.0)
    gc.collect()
    assert [each() is None for each in released] == [True, False]
    assert len(traces) == 1


def test_a_lost_compiler_option_costs_one_warning(monkeypatch):
    monkeypatch.setattr(fallback, "_reasons", [])
    monkeypatch.setattr(fallback, "_warned", False)
    usual = jb.simulate(MARKET, FKM(), 3, 2).actions
    lost = tuning.Tuning((("xla_cpu_no_such_option", True),))
    monkeypatch.setattr(tuning.Tuning, "for_cpu", lambda *_, **__: lost)
    with pytest.warns(RuntimeWarning, match="same results, more slowly") as caught:
        untuned = jb.simulate(MARKET, FKM(), 3, 2).actions
    assert len(caught) == 1
    np.testing.assert_allclose(untuned, usual)


def run_script(script):
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done


def test_a_lost_internal_name_costs_one_warning():
    done = run_script("""
import jax.experimental.layout
del jax.experimental.layout.with_layout_constraint
import jaxbandit as jb
print(jb.simulate(jb.games.Kelly.random(4, 2), jb.learners.FKM(1e-3), 5, 1).error[0, -1])
""")
    usual = jb.simulate(jb.games.Kelly.random(4, 2), FKM(1e-3), 5, 1).error[0, -1]
    assert float(done.stdout) == pytest.approx(usual, rel=1e-6)
    assert done.stderr.count("RuntimeWarning") == 1


def test_rewards_that_call_lapack_do_not_deadlock():
    done = run_script("""
import jax.numpy as jnp, numpy as np, jaxbandit as jb
def rewards(x):
    matrices = 2 * jnp.eye(12) + x[:, :, None] * x[:, None, :]
    return jnp.linalg.slogdet(matrices)[1] - jnp.linalg.eigvalsh(matrices + 1)[:, -1]
game = jb.games.Custom(rewards, jb.sets.Box(0, np.ones(12)), 400)
options = {"equilibrium": False, "record": [10], "metrics": {"own": lambda game, x: rewards(x)}}
result = jb.simulate(game, jb.learners.FKM(0.01), 10, 4, **options)
print(abs(result.metrics["own"][0, 0] - game.rewards(result.actions[0])).max())
""")
    assert float(done.stdout) < 1e-12
