"""Users' own games beside the built-in ones, and at scale."""

import functools
import itertools
import time
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import scipy.sparse

import jaxbandit as jb
from experiments.speed.comparisons import Line, check_same, ratio_line
from experiments.speed.measure import in_new_process, side_by_side
from jaxbandit._kernel.seating import seatings
from jaxbandit.games import Aggregative, Cournot
from jaxbandit.learners import Adaptive, Barrier, Orthogonal


def _profit(own: jax.Array, total: jax.Array, firm: Any) -> jax.Array:
    return own[0] * (firm["a"] - firm["b"] * total[0] - firm["cost"])


def _twin(market: Cournot) -> Aggregative:
    firms = {"a": market.a, "b": market.b, "cost": market.costs}
    constants: Any = {"beta": market.beta, "reward_bound": market.reward_bound}
    return Aggregative(_profit, jb.sets.Box(0, 1), parameters=firms, **constants)


def against_the_built_in(repeats: int) -> Iterator[Line]:
    for players, rounds in [(100, 20_000), (100_000, 200)]:
        market = Cournot.random(players, b=10 / players)
        jobs = (
            functools.partial(jb.simulate, game, Barrier(), rounds, progress=False)
            for game in (_twin(market), market)
        )
        ours, built_in = side_by_side(repeats, *jobs)
        check_same(ours.output.actions, built_in.output.actions)
        work = f"Aggregative Cournot, 10 × {players:,}"
        yield ratio_line(work, "time / built-in", ours, built_in)
    gaps = []
    for seed, b in enumerate([1e-5, 1e-3, 1.0]):
        market = Cournot.random(10**6, b=b, seed=seed)
        found, truth = (jb.equilibrium(game).actions for game in (_twin(market), market))
        gaps.append(float(np.linalg.norm(found - truth) / (1 + np.linalg.norm(truth))))
    work, measure = "Aggregative Cournot, 10⁶ players", "equilibrium's worst error, of 3 markets"
    yield Line(work, measure, max(gaps), ", ".join(f"{gap:.0e}" for gap in gaps))


def _effort(own: jax.Array, total: jax.Array, value: jax.Array) -> jax.Array:
    return value * jax.numpy.log1p(own[0] + 0.1 * total[0]) - own[0] ** 2 / 2


def network(players: int, seed: int = 0) -> Aggregative:
    """A local public good on three random cycles, so that every player has six neighbours."""
    rng = np.random.default_rng(seed)
    orders = np.array([rng.permutation(players) for _ in range(3)])
    ends = orders.ravel(), np.roll(orders, 1, axis=1).ravel()
    graph = scipy.sparse.coo_array((np.ones(3 * players), ends), shape=(players, players))
    values = rng.uniform(0.5, 3, players)
    constants = {"beta": 0.1, "reward_bound": 4.5}  # By Gershgorin's discs, and above 3 log 4.2.
    return Aggregative(_effort, jb.sets.Box(0, 2), None, values, graph + graph.T, **constants)


def on_a_graph(repeats: int) -> Iterator[Line]:
    def run(players: int) -> Any:
        return in_new_process(
            f"import jaxbandit as jb\nfrom {__name__} import network\n"
            f"jb.simulate(network({players}), jb.learners.Adaptive(), 200, 2).error\n"
        )

    runs = {label: run(10**power) for label, power in [("10⁴", 4), ("10⁵", 5), ("10⁶", 6)]}
    for (fewer, small), (more, large) in itertools.pairwise(runs.items()):
        work = f"graph of degree 6, {fewer} to {more} players, with the solve"
        yield ratio_line(work, "growth in time", large, small)
        growth = large.peak_gigabytes / small.peak_gigabytes
        figures = f"{large.peak_gigabytes:.3g} GB / {small.peak_gigabytes:.3g} GB"
        yield Line(work, "growth in peak memory", growth, figures)


def in_crowds(repeats: int) -> Iterator[Line]:
    """The two forms of `Orthogonal` whose blocks do not grow with the players."""
    market, total = Cournot.random(1000), jb.feedback.Total()
    for work, game, learner, reveal in [
        ("Cournot, 10 × 1000, total revealed", market, Orthogonal(), total),
        (
            "graph of degree 6, 10 × 1000, reusing codes",
            network(1000),
            Orthogonal(reuse_codes=True),
            None,
        ),
    ]:
        run = functools.partial(jb.simulate, game, rounds=2000, equilibrium=False, progress=False)
        jobs = functools.partial(run, learner, reveal=reveal), functools.partial(run, Adaptive())
        ours, adaptive = side_by_side(repeats, *jobs, clock=time.process_time)
        yield ratio_line(work, "Orthogonal / Adaptive, CPU time", ours, adaptive)


def colouring(repeats: int) -> Iterator[Line]:
    """Once each, since the solve is long."""
    game = network(10**6)
    jobs = (
        functools.partial(seatings, [game]),
        functools.partial(jb.equilibrium, game, progress=False),
    )
    ours, solve = side_by_side(0, *jobs, clock=time.process_time)
    work = f"graph of degree 6, 10⁶ players, {ours.output[0].places} colours"
    yield ratio_line(work, "colouring / solve, CPU time", ours, solve)


def first_own_result(repeats: int) -> Iterator[Line]:
    own = "Custom(lambda x: x[:, 0] * (10 * jnp.exp(-x.sum() / 6) - 1), jb.sets.Box(0, 8), 3)"
    scripts = (
        "import jax.numpy as jnp, jaxbandit as jb\n"
        f"jb.simulate(jb.games.{game}, jb.learners.Adaptive(), 20_000, 10).error\n"
        for game in (own, "Cournot.random(3)")
    )
    times = side_by_side(repeats // 2, *(functools.partial(in_new_process, s) for s in scripts))
    yield ratio_line("the README's game", "first result / built-in's", times[0], times[1])


def live(repeats: int) -> Iterator[Line]:
    agent, rounds = jb.Agent(jb.sets.Box(1, 6), seed=0), 5000
    player = jb.learners.Player(jb.sets.Box(1, 6), 1)
    touch = jax.jit(lambda state, reward: jax.tree.map(lambda x: x + reward, state))

    def asks() -> None:
        for _ in range(rounds):
            price = agent.ask()[0]
            agent.tell(price * (12 - 2 * price))

    def calls() -> None:
        with jax.enable_x64(True):
            state = Adaptive().init(player, jax.numpy.full(1, 3.0))
            for _ in range(rounds):
                state = touch(state, 1.0)
            jax.block_until_ready(state)

    ours, bare = side_by_side(repeats, asks, calls)
    yield ratio_line(f"Agent, {rounds:,} rounds", "ask and tell / bare jitted call", ours, bare)


def external(repeats: int) -> Iterator[Line]:
    """The price of leaving the compiled program in every round, with a function that is free."""
    rounds, touch = 20_000, jax.jit(lambda x: x + 1)
    games = [
        jb.games.External(lambda x: x[..., 0], jb.sets.Box(0, 1), 10, batched=True),
        jb.games.Custom(lambda x: x[:, 0], jb.sets.Box(0, 1), 10),
    ]

    def calls() -> None:
        actions = np.zeros((10, 10, 1), np.float32)
        for _ in range(rounds):
            actions = np.asarray(touch(actions))

    options: Any = {"equilibrium": False, "progress": False}
    runs = (functools.partial(jb.simulate, g, Adaptive(), rounds, **options) for g in games)
    outside, traced, bare = side_by_side(repeats, *runs, calls)
    added, each = outside.seconds - traced.seconds, 1e6 / rounds
    figures = f"{added * each:.3g} / {bare.seconds * each:.3g} µs a round"
    yield Line("External, 10 × 10", "added time / bare jitted call", added / bare.seconds, figures)
