import jax.numpy as jnp
import numpy as np
import pytest

import jaxbandit as jb
from jaxbandit import reference
from jaxbandit._simulate.pace import Pace
from jaxbandit.games import Changing, OnlinePricing
from jaxbandit.learners import FKM, Adaptive, Orthogonal
from jaxbandit.sets import Box

COSTS, QUICK = np.array([0, 0.2, 0.4]), FKM(0.01, 0.05)


def demand(t):
    return 3 + np.sin(t / 20)


def truth(t):
    return ((demand(t) + COSTS.sum()) / 4)[..., None, None] - COSTS[:, None]


def relative_error(actions, target):
    norm = np.linalg.norm
    return norm(actions - target, axis=(-2, -1)) / (1 + norm(target, axis=(-2, -1)))


GAME = Changing(lambda x, t: x[:, 0] * (3 + jnp.sin(t / 20) - x.sum() - COSTS), Box(0, 2), 3)


def test_the_error_and_the_dynamic_regret_follow_each_round():
    metrics = {"regret": jb.metrics.DynamicRegret(), "average": jb.metrics.Average()}
    result = jb.simulate(GAME, QUICK, 80, 2, keep_actions=True, metrics=metrics)
    t, played = result.rounds, result.played
    np.testing.assert_allclose(result.error, relative_error(played, truth(t)), atol=1e-8)
    means = played.cumsum(axis=1) / t[:, None, None]
    np.testing.assert_allclose(result.curve("average"), relative_error(means, truth(t)), atol=1e-8)
    np.testing.assert_allclose(result.equilibrium[0], truth(t[-1]), atol=1e-8)
    np.testing.assert_allclose(result.start_error, relative_error(1, truth(t[0])), atol=1e-8)

    x = played[..., 0]
    margin = demand(t)[:, None] - COSTS - (x.sum(axis=2, keepdims=True) - x)
    best = np.clip(margin / 2, 0, 2)
    regret = (best * (margin - best) - x * (margin - x)).cumsum(axis=1)
    np.testing.assert_allclose(result.metrics["regret"], regret, atol=1e-8)

    plain = reference.Game(
        lambda x, t: x[:, 0] * (demand(t) - x.sum() - COSTS), [reference.box(0, 2)] * 3, online=True
    )
    assert reference.replay(plain, reference.FKM(lambda t: 0.01, lambda t: 0.05), played[0]) < 1e-8


def test_one_round_is_a_game_of_its_own():
    np.testing.assert_allclose(jb.equilibrium(GAME.at(30)).actions, truth(np.array(30)), atol=1e-8)
    with pytest.raises(jb.EquilibriumError, match=r"game\.at\(t\)"):
        jb.equilibrium(GAME)
    with pytest.raises(ValueError, match=r"function of \(actions, t\)"):
        Changing(lambda x: x[:, 0], Box(0, 1), 2)


def test_a_round_without_one_equilibrium_is_named():
    game = Changing(lambda x, t: (t < 10) * -(x[:, 0] ** 2), Box(-1, 1), 2)
    missing = jb.simulate(game, QUICK, 10, 1, record=[5, 10], metrics={}).error_missing
    assert "round 10" in missing and "more than one" in missing


def test_resumed_tuned_and_swept_runs_keep_the_moving_target(tmp_path):
    whole = jb.simulate(GAME, QUICK, 60, 2, record=[20, 60])
    first = jb.simulate(GAME, QUICK, 20, 2, record=[20], keep_state=True)
    resumed = jb.simulate(GAME, QUICK, 60, record=[20, 60], resume=first)
    np.testing.assert_allclose(resumed.error, whole.error, atol=1e-8)
    for rounds in (20, 60):
        options = {"rounds": rounds, "trials": 2, "folder": tmp_path, "extend": True}
        table = jb.sweep(
            lambda: GAME, {"step": [0.01]}, {"fkm": lambda step: FKM(step, 0.05)}, **options
        )
    np.testing.assert_allclose(table.error, whole.error[:, -1], atol=1e-8)


def test_ctrl_c_between_records_measures_from_that_round(monkeypatch):
    def stop_at_33(pace, done):
        if done:
            raise KeyboardInterrupt
        return pace.through(0, np.array([10]), 33)

    monkeypatch.setattr(Pace, "segment", stop_at_33)
    with pytest.warns(RuntimeWarning, match="Interrupted"):
        result = jb.simulate(GAME, QUICK, 60, 2, record=[10, 60])
    assert result.rounds.tolist() == [10, 33]
    expected = relative_error(result.actions, truth(np.array(33)))
    np.testing.assert_allclose(result.error[:, -1], expected, atol=1e-8)


@pytest.mark.usefixtures("fully_optimised")
class TestTracking:
    def test_it_returns_after_a_jump_in_demand(self):
        game = Changing(lambda x, t: x[:, 0] * (3 + (t > 20_000) - x.sum() - COSTS), Box(0, 2), 3)
        rounds = [20_000, 20_001, 30_000]
        error = jb.simulate(game, Adaptive(tracking=True), 30_000, 30, record=rounds).error
        before, at_once, later = error.mean(axis=0)
        assert at_once > 5 * before and later < 2 * before

    @pytest.mark.parametrize("kind", [Adaptive, Orthogonal])
    def test_it_forecasts_the_seasons(self, kind):
        games = OnlinePricing.random(3, trials=6)
        plain, tracking = (
            jb.simulate(games, kind(tracking), record=[20_000]).metrics["regret"].mean()
            for tracking in (False, True)
        )
        assert tracking < plain / 3

    def test_a_live_agent_ignores_units_survives_a_wild_reward_and_is_stored(self, tmp_path):
        def play(agent, rounds, level=0, scale=1):
            for _ in range(rounds):
                x = agent.ask()[0]
                agent.tell(level + scale * (agent.rounds % 3 - (x - 0.3) ** 2))
            return x

        agent, scaled = (jb.Agent(Box(0, 1), Adaptive(tracking=True), seed=0) for _ in range(2))
        assert play(agent, 100) == pytest.approx(play(scaled, 100, 1e3, 1e-2), abs=1e-6)
        agent.save(tmp_path / "agent.npz")
        assert play(jb.Agent.load(tmp_path / "agent.npz"), 50) == play(agent, 50)
        play(agent, 1, level=1e12)
        assert play(agent, 3000) == pytest.approx(0.3, abs=0.1)
