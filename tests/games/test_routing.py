import dataclasses

import numpy as np
import pytest

import jaxbandit as jb
from jaxbandit import reference
from jaxbandit.games import Routing
from tests import twins

BRAESS = jb.datasets.load_tntp()


def town(seed, side=3, pairs=6, first_thru_node=1):
    """A grid of two-way streets, with two that are doubled, one of no length and odd powers."""
    rng, nodes = np.random.default_rng(seed), np.arange(1, side**2 + 1).reshape(side, side)
    one, other = (
        np.r_[nodes[:-1].ravel(), nodes.T[:-1].ravel()],
        np.r_[nodes[1:].ravel(), nodes.T[1:].ravel()],
    )
    tails, heads = np.r_[one, other, one[:2]], np.r_[other, one, other[:2]]
    ends = np.array([rng.choice(nodes.ravel(), 2, replace=False) for _ in range(pairs)])
    size = len(tails)
    return type(BRAESS)(
        tails, heads, rng.uniform(1, 3, size), rng.uniform(1, 3, size) * (np.arange(size) > 0),
        rng.uniform(0.1, 1, size), rng.choice([1, 2.5, 4], size), *ends.T, rng.uniform(1, 5, pairs),
        first_thru_node,
    )  # fmt: skip


def all_paths(network, node, goal, seen=()):
    if node == goal:
        yield ()
    elif not seen or node >= network.first_thru_node:
        for link in np.flatnonzero((network.tails == node) & ~np.isin(network.heads, seen)):
            for rest in all_paths(network, network.heads[link], goal, (*seen, node)):
                yield link, *rest


def test_braess_short_cut_slows_everyone():
    without = dataclasses.replace(BRAESS, free_time=[0, 45, 45, 1000, 0])
    for network, atomic, time in [
        (BRAESS, False, 80),
        (without, False, 65),
        (BRAESS, True, 64.6875),
    ]:
        game = Routing(network, atomic)
        flows = game.link_flows(jb.equilibrium(game).actions)
        assert flows @ network.times(flows) / 4000 == pytest.approx(time)


@pytest.mark.parametrize("atomic", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_no_path_in_the_whole_network_is_better(seed, atomic):
    network = town(seed, first_thru_node=1 + seed % 2)
    game = Routing(network, atomic, least_paths=1 + seed % 3)
    own = np.zeros((game.shape[0], len(network.tails)))
    for i, (paths, shares) in enumerate(zip(game.paths, jb.equilibrium(game).actions, strict=True)):
        for path, share in zip(paths, shares, strict=False):
            own[i, list(path)] += share * network.demand[i]
    load = own.sum(axis=0) / network.capacity
    slope = network.delay * network.power * load ** (network.power - 1) / network.capacity
    costs = network.free_time + network.delay * load**network.power + atomic * own * slope
    for i, ends in enumerate(zip(network.origins, network.destinations, strict=True)):
        every = list(all_paths(network, *ends))
        assert set(game.paths[i]) <= set(every)
        least = min(costs[i, list(path)].sum() for path in every)
        assert own[i] @ costs[i] / network.demand[i] == pytest.approx(least, rel=1e-8)


@pytest.mark.parametrize("atomic", [False, True])
def test_rewards_gradients_and_play_match_the_numpy_twin(atomic):
    network = town(0, pairs=3)
    game = Routing(network, atomic)
    plain = reference.routing(network, game.paths, atomic)
    x = plain.pad([region.centre for region in plain.sets])
    np.testing.assert_allclose(game.rewards(x), plain.rewards(x, 1), rtol=1e-12)
    result = twins.play(game, jb.learners.FKM(1e-5, 0.05), 30, metrics={})
    twin = reference.FKM(lambda t: 1e-5, lambda t: 0.05)
    assert reference.replay(plain, twin, result.played[0]) < 1e-8
    flows = game.link_flows(result.played)
    np.testing.assert_allclose(flows[0, -1], game.link_flows(result.actions[0]))
    if not atomic:
        times = [
            [network.times(game.link_flows(x))[list(p)].sum() for p in own] for own in game.paths
        ]
        np.testing.assert_allclose(-game.gradients(x), plain.pad(times), rtol=1e-10)


def test_zones_are_not_passed_through_and_a_lone_path_is_played():
    network = dataclasses.replace(BRAESS, first_thru_node=4)
    game = Routing(network)
    assert game.paths == [[(1, 4)]]
    result = jb.simulate(game, jb.learners.FKM(0.1, 0.1), 5, 1)
    assert result.error.max() == result.metrics["nash_gap"].max() == 0
    with pytest.raises(ValueError, match="from node 1 to node 2, but no path"):
        Routing(dataclasses.replace(BRAESS, first_thru_node=5))


def test_sioux_falls_matches_the_best_known_flows(paper_data):
    folder = paper_data / "roads"
    network = jb.datasets.load_tntp(
        folder / "SiouxFalls_net.tntp", folder / "SiouxFalls_trips.tntp"
    )
    game, best = Routing(network), np.loadtxt(folder / "SiouxFalls_flow.tntp", skiprows=1)[:, 2]
    found = jb.equilibrium(game)
    flows = game.link_flows(found.actions)
    np.testing.assert_allclose(flows, best, rtol=1e-8)
    beckmann = flows @ (network.free_time + network.delay * (flows / network.capacity) ** 4 / 5)
    assert beckmann == pytest.approx(4231335.28710744, rel=1e-10)
    assert game.shape[0] == 528 and not found.unique
