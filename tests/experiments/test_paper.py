"""The paper's experiments: the settings, the departures and the published Cournot rows."""

import functools

import jax
import numpy as np
import pytest
from scipy.optimize import root

import jaxbandit as jb
from experiments.paper import logistic
from experiments.paper.altered import AlteredKelly, DiagonalBarrier
from experiments.paper.departures import Departure, one_at_a_time, protocols
from experiments.paper.references import gradients, reference_points
from experiments.paper.runs import confine_if_needed
from experiments.paper.settings import ROWS

# Its equilibrium is not at capacity, and the published figures are against another point.
ODD_ROW = "N=100 a=10 b=0.10"
COURNOT = [row for row in ROWS if row.game == "cournot" and row.setting != ODD_ROW]


@pytest.mark.parametrize("row", COURNOT, ids=lambda row: row.setting)
def test_the_librarys_learners_give_the_published_cournot_rows(row):
    batch = row.batch(trials=10, seed=0)
    barrier = jb.learners.Barrier(step=jb.learners.PowerLaw(1 / (2 * row.parameters["N"]), 0.5))
    for learner, published in ((jb.learners.FKM(), row.fkm_mean), (barrier, row.barrier_mean)):
        result = jb.simulate(batch, learner, row.rounds, start=0.2, record=[row.rounds])
        assert result.error.mean() == pytest.approx(published, rel=0.25)


def test_rows_build_the_games_that_they_name():
    assert (len(ROWS), len(COURNOT)) == (40, 15)
    games = {row.setting: row.batch(trials=2)[1] for row in ROWS}
    cournot, kelly = games["N=50 a=20 b=0.10"], games["N=20 S=5 d_max=0.5"]
    assert (cournot.shape, cournot.a, cournot.b) == ((50, 1), 20, 0.1)
    assert kelly.shape == (20, 5) and kelly.entry.max() <= 0.5
    assert (games["n=20 B=0.5"].shape, games["n=20 B=0.5"].budget) == ((2, 20), 0.5)


@pytest.mark.parametrize("game", ["cournot", "kelly", "zero-sum", "logistic"])
def test_each_variant_differs_from_its_protocol_in_one_departure(game):
    both, variants = protocols(game), one_at_a_time(game)
    for name, variant in variants.items():
        base = next(protocol for label, protocol in both.items() if name.startswith(label))
        assert len(variant ^ base) == (name not in both)
    assert all(frozenset({each}) in variants.values() for each in both["as published"])


def test_the_altered_auction_charges_every_bid():
    game = AlteredKelly([1, 2], [3], 0.5, 1.0, share_of_others=1.0, declared_beta=7.0)
    # The shares are 3 × (0.2, 0.3) / 1, and both pay 0.5.
    np.testing.assert_allclose(game.rewards(np.array([[0.2], [0.3]])), [0.1, 1.3])
    assert game.beta == 7 and game.reward_bound >= abs(game.rewards(np.array([[0.0], [1]]))).max()


@pytest.mark.parametrize("game", [jb.games.Kelly.random(3, 2), jb.games.ZeroSum.random(4)])
def test_the_reference_solvers_gradients_match_differences(game, x64):
    x, tiny = np.random.default_rng(0).uniform(0.05, 0.2, game.shape), 1e-6
    for index in np.ndindex(game.shape):
        step = np.zeros(game.shape)
        step[index] = tiny
        change = (game.rewards(x + step) - game.rewards(x - step))[index[0]] / (2 * tiny)
        assert gradients(game, x)[index] == pytest.approx(change, abs=1e-7)


def test_reference_points_match_closed_forms():
    # With half the Hessian, two like firms solve a − c = 3 (b / 2) x.
    cournot = jb.games.Cournot(a=4, b=1, costs=[1, 1], capacity=5)
    np.testing.assert_allclose(reference_points(jb.games.Batch([cournot])), 2)
    # Without the matrix, the start 0.1 / 3 decays at the rate 2μ for a time of 1000 × 0.001.
    uncoupled = jb.games.ZeroSum(np.zeros((2, 2)), mu=0.01)
    expected = 0.1 / 3 * np.exp(-0.02)
    np.testing.assert_allclose(reference_points(jb.games.Batch([uncoupled])), expected, rtol=1e-5)


def test_diagonal_sampling_and_its_prox_match_the_equations(x64):
    x, z, reward, t = np.array([0.3, 0.6]), np.array([0.6, -0.8]), -4.0, 4.0
    step, weight = 0.25, 0.25 * (t + 1) / 2
    learner = DiagonalBarrier(jb.learners.PowerLaw(0.5, 0.5), beta=1.0)
    player = jb.learners.Player(jb.sets.Budget(1.0, 2), total_dim=4, weight=2.0)
    now = type("Now", (), {"t": t, "direction": z})

    @jax.jit
    def play(x):
        action, memo = learner.act(player, x, now)
        return action, learner.update(player, x, now, memo, reward)

    def barrier_gradient(y):
        return 1 / (1 - y.sum()) - 1 / y

    scale = (1 / x**2 + 1 / 0.1**2 + weight) ** -0.5
    pull = step * 2 * reward * z / scale
    action, moved = map(np.asarray, play(x))
    np.testing.assert_allclose(action, x + scale * z)
    solved = root(
        lambda y: weight * (y - x) + barrier_gradient(y) - barrier_gradient(x) - pull, moved
    )
    assert solved.success and player.action_set.contains(solved.x, strictly=True)
    np.testing.assert_allclose(moved, solved.x, rtol=1e-8)


def test_an_overspending_play_is_reported_and_confined():
    game, learner = jb.games.ZeroSum.random(2), DiagonalBarrier(jb.learners.PowerLaw(0.01))
    simulate = functools.partial(jb.simulate, game, rounds=20, keep_actions=True)
    # With a slack of 0.02, a play can move the total by nearly 0.02 √2.
    result, first = confine_if_needed(functools.partial(simulate, start=0.49), learner)
    assert first == 1
    assert 1 - 1e-12 < result.played.sum(axis=-1).max() <= 1
    assert confine_if_needed(functools.partial(simulate, start=0.05), learner)[1] is None


def test_the_label_departure_is_the_formula_for_zero_one_labels(x64):
    rng = np.random.default_rng(0)
    data = logistic.DataSet("toy", rng.normal(size=(9, 3)), rng.choice([-1.0, 1.0], 9))
    x = rng.uniform(-0.3, 0.3, 3)
    chance = 1 / (1 + np.exp(-data.samples @ x))
    likelihood = data.labels * np.log(chance) + (1 - data.labels) * np.log(1 - chance)
    game = logistic.make_game(data, frozenset({Departure.BOX, Departure.LABELS}))
    np.testing.assert_allclose(game.rewards(x[:, None]), likelihood.mean() - 0.001 * x @ x)
