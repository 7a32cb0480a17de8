"""Aggregative games against the built-in ones, their Custom twins, and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.sparse.linalg import eigsh, spsolve

import jaxbandit as jb
from jaxbandit._pytree import retraced
from jaxbandit.games import Aggregative, Cournot, Custom, Kelly
from jaxbandit.sets import Box, Budget


def profit(own, total, firm):
    return own[0] * (firm["a"] - firm["b"] * total[0] - firm["cost"])


def twin_of(market, **constants):
    firms = {"a": market.a, "b": market.b, "cost": market.costs}
    return Aggregative(profit, Box(0, 1), parameters=firms, **constants)


def neighbourly(own, total, pull):
    return own[0] * (pull + total[0]) - own[0] ** 2 / 2


def network(players, seed=0):
    """Uneven degrees, a hub, self-loops and one-way edges."""
    rng = np.random.default_rng(seed)
    graph = scipy.sparse.random_array((players, players), density=5 / players, rng=rng).tolil()
    graph[0, :] = 1 / players
    graph.setdiag(rng.random(players))
    return 0.05 * graph.tocsr(), rng.uniform(0.5, 1.5, players)


def test_it_plays_as_the_built_in_market():
    market = Cournot.random(12, b=0.8)
    ours = twin_of(market, beta=market.beta, reward_bound=market.reward_bound)
    options = {"rounds": 200, "trials": 2, "metrics": {"regret": jb.metrics.Regret()}}
    first, second = (jb.simulate(g, jb.learners.Barrier(), **options) for g in (ours, market))
    np.testing.assert_allclose(first.error, second.error, atol=1e-8)
    np.testing.assert_allclose(first.metrics["regret"], second.metrics["regret"], atol=1e-6)


@pytest.mark.parametrize("b", [1e-3, 1.0, 1e3])
def test_a_market_whose_condition_number_is_its_size(b):
    market = Cournot.random(20_000, b=b)
    found, truth = jb.equilibrium(twin_of(market)), jb.equilibrium(market).actions
    assert found.method == "fixed point on the total"
    assert np.linalg.norm(found.actions - truth) <= 1e-8 * (1 + np.linalg.norm(truth))


def test_an_auction_on_budget_sets():
    auction = Kelly.random(300, 3, budget=0.02)

    def winnings(own, total, gain):
        return jnp.sum(own * (gain * auction.supply / (auction.entry + total) - 1))

    found = jb.equilibrium(Aggregative(winnings, Budget(0.02, 3), parameters=auction.gains))
    np.testing.assert_allclose(found.actions, jb.equilibrium(auction).actions, atol=1e-8)


def test_a_crowd_that_coordinates_has_several_equilibria():
    game = Aggregative(lambda own, total: own[0] * (total[0] / 100 - own[0] / 2), Box(-1, 1), 200)
    with pytest.raises(jb.EquilibriumError, match="more than one"):
        jb.equilibrium(game)


@pytest.mark.parametrize("form", [scipy.sparse.coo_matrix, lambda graph: graph.toarray()])
def test_rewards_and_gradients_on_a_graph(form):
    (graph, pull), x = network(30), np.random.default_rng(1).random((30, 1))
    game = Aggregative(neighbourly, Box(0, 9), parameters=pull, graph=form(graph))
    total = (graph @ x)[:, 0]
    np.testing.assert_allclose(game.rewards(x), x[:, 0] * (pull + total) - x[:, 0] ** 2 / 2)
    expected = pull + total + (graph.diagonal() - 1) * x[:, 0]
    np.testing.assert_allclose(game.gradients(x)[:, 0], expected)


def test_a_network_is_solved_and_diagnosed_as_scipy_does():
    graph, pull = network(3000)
    game = Aggregative(neighbourly, Box(0, 9), parameters=pull, graph=graph)
    system = scipy.sparse.diags_array(1 - graph.diagonal()) - graph
    truth = spsolve(system.tocsc(), pull)
    np.testing.assert_allclose(jb.equilibrium(game).actions[:, 0], truth, atol=1e-8)
    found, beta = jb.diagnose(game, 2), eigsh(system + system.T, 1, which="SA")[0][0] / 2
    assert found.strongly_monotone and beta - 1e-9 <= found.beta <= 1.01 * beta


def test_one_convex_player_among_thousands_is_found():
    bend = np.ones(5000)
    bend[1234] = -0.01
    game = Aggregative(lambda x, total, c: -c * x[0] ** 2 - 0 * total[0], Box(0, 1), None, bend)
    found = jb.diagnose(game, 2)
    assert not found.monotone
    assert abs(found.counterexample[1] - found.counterexample[0]).argmax() == 1234


def test_the_nash_gap_and_regret_are_those_of_the_custom_twin():
    def reward(own, total, value):
        return value * jnp.log1p(total.sum()) - own @ own

    graph, values = abs(np.random.default_rng(0).normal(size=(4, 4))), np.arange(1.0, 5)
    games = [
        Aggregative(reward, Box(0, [1, 2]), parameters=values, graph=graph),
        Custom(lambda x: jax.vmap(reward)(x, graph @ x, values), Box(0, [1, 2]), 4),
    ]
    metrics = {"gap": jb.metrics.NashGap(), "regret": jb.metrics.Regret()}
    options = {"metrics": metrics, "record": [30], "equilibrium": False}
    ours, twin = (jb.simulate(game, jb.learners.FKM(0.01), 30, 1, **options) for game in games)
    for name in metrics:
        np.testing.assert_allclose(ours.metrics[name], twin.metrics[name], atol=1e-7)


@pytest.mark.parametrize(
    ("reward", "affine"),
    [
        (lambda x, s: x @ (3 - s) - jnp.exp(x).sum() + s[0] / 2, True),
        (lambda x, s: x[0] * jnp.maximum(3 - s[0], 0), False),
        (lambda x, s: x[0] * s[0] * s[0], False),
        (lambda x, s: x[0] / s[0], False),
        (lambda x, s: x[0] * s[0].astype(int), False),
    ],
)
def test_regret_drops_the_history_only_where_that_is_exact(reward, affine):
    assert retraced(Aggregative(reward, Box(1, 2), 3)).affine_in_others == affine


def test_parameters_may_be_a_table_and_may_index():
    table = pd.DataFrame({"name": ["a", "b"], "cost": [0.5, 1.0], "market": [1, 0]})
    game = Aggregative(
        lambda x, s, p: x[p["market"]] * (2 - p["cost"]), Box(0, [1, 1]), None, table
    )
    np.testing.assert_allclose(game.rewards([[0.1, 0.2], [0.3, 0.4]]), [0.3, 0.3])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"players": 3, "parameters": [1, 2]}, "first axis must run over the 3"),
        ({"players": 3, "parameters": 1, "graph": np.eye(2)}, "graph is for 2"),
        ({"parameters": [1, np.nan]}, "parameters holds NaN"),
        ({"parameters": 1, "graph": np.ones((2, 3))}, r"graph has shape \(2, 3\)"),
        ({"parameters": 1, "graph": scipy.sparse.eye(2) * np.inf}, "graph holds NaN"),
        ({"parameters": np.ones((2, 2))}, r"must return shape \(\)"),
        ({"parameters": 1}, "how many players"),
    ],
)
def test_bad_input_is_explained(arguments, words):
    with pytest.raises(ValueError, match=words):
        Aggregative(neighbourly, Box(0, 1), **arguments)


def test_users_can_read_a_games_sets():
    game = Custom(lambda x: x[:, 0], [Box(0, 1), Budget(2, 3), Box(1, 5)])
    assert [float(each.width[0]) for each in game.sets] == [1, 2, 4]
