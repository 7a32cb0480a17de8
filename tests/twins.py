"""Sets and games built twice from the same numbers: in jaxbandit, and in the NumPy reference."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

import jaxbandit as jb
from tests import reference


class Twins(NamedTuple):
    ours: object
    plain: object


FACES = np.array([[-1, 0], [0, -1], [1, 2], [3, 1], [1, -1.5]])


def cut_disc_barrier(x):
    return -jnp.log(1 - (x[0] - 0.2) ** 2 - x[1] ** 2) - jnp.log(0.6 - x[0] - x[1])


def _twins(ours, plain, *numbers):
    return Twins(ours(*numbers), plain(*numbers))


@functools.cache
def sets():
    """Every kind of set. Two of a kind have one shape, so they form a group with unequal bounds."""
    return {
        "box": _twins(jb.sets.Box, reference.box, [-1, 0.5], [0.5, 2.5]),
        "other box": _twins(jb.sets.Box, reference.box, [0, -1], [1, 0]),
        "budget": _twins(jb.sets.Budget, reference.budget, 1.5, 3),
        "other budget": _twins(jb.sets.Budget, reference.budget, 2.5, 3),
        "ball": _twins(jb.sets.Ball, reference.ball, [0.3, -0.2, 0.5], 0.8),
        "other ball": _twins(jb.sets.Ball, reference.ball, [0, 0, 0], 1.3),
        "simplex": _twins(jb.sets.Simplex, reference.simplex, 3),
        "polytope": _twins(jb.sets.Polytope, reference.polytope, FACES, [0, 0, 3, 4, 1]),
        "other polytope": _twins(jb.sets.Polytope, reference.polytope, FACES, [1, 0.5, 2, 3, 1]),
        "barrier": Twins(
            jb.sets.FromBarrier(cut_disc_barrier, inside=[0, 0]),
            reference.cut_ball([0.2, 0], 1, [[1, 1]], [0.6]),
        ),
    }


KINDS = ["box", "budget", "ball", "simplex", "polytope", "barrier"]


def _chase_rewards(targets, level, x):
    others = (x.sum(axis=0) - x) / len(x)
    return level - ((x - targets) ** 2).sum(axis=1) / 2 - 0.2 * (x * others).sum(axis=1)


def chase(names=None, reach=1.5, level=4.0):
    """Each player chases a target `reach` from its centre, and is pushed about by the others."""
    ours, regions = zip(*(sets()[name] for name in names or sets()), strict=True)
    plain = reference.Game(None, list(regions), beta=0.8, weights=1 + np.arange(len(ours)) / 20)
    rng = np.random.default_rng(0)
    arms = [region.basis @ rng.normal(size=region.freedom) for region in regions]
    offsets = plain.pad([reach * arm / np.linalg.norm(arm) for arm in arms])
    targets = plain.pad([region.centre for region in regions]) + offsets
    plain.rewards = lambda x, t: _chase_rewards(targets, level, x)
    plain.bound = level + (reach + 2) ** 2 / 2
    rewards = jax.tree_util.Partial(_chase_rewards, targets, level)
    constants = {"beta": plain.beta, "weights": plain.weights, "reward_bound": plain.bound}
    return Twins(jb.games.Custom(rewards, ours, **constants), plain)


def _potential(xp, x):
    return 3 - ((x - 0.4) ** 2).sum() - xp.log(1 + xp.exp(x.sum()))


def _drifting_reward(xp, x, t):
    return 5 - ((x - xp.sin(t * np.array([0.3, 0.02]))) ** 2).sum() - 0.1 * xp.exp(x[0])


@functools.cache
def games():
    """Every kind of game, small and lopsided."""
    rng = np.random.default_rng(1)
    samples = rng.normal(size=(37, 6)) * (rng.random((37, 6)) < 0.6)
    samples[3] = 0
    labels = np.sign(samples @ rng.normal(size=6) + rng.normal(size=37))
    logistic = reference.logistic(samples, labels, 0.05, 0.6)
    slopes = np.array([[-2, 0.5, 0.3], [0.9, -1.5, -0.2], [0.1, 0.6, -1]])
    seasons = np.array([[[-1, 0.3], [0.1, -2]], [[-2, -0.4], [0.5, -1]], [[-1.5, 0], [0.6, -1]]])
    demand = np.array([[5, 6], [7, 3], [4, 4.5]])
    bidders = [1.0, 2.5, 1.6], [2.0, 1.2], [0.3, 0.6], [1.0, 0.4, 2.0]
    square, disc = sets()["other box"], sets()["ball"]
    make = jb.games
    built = {
        "cournot": _twins(make.Cournot, reference.cournot, 4, 0.8, [0.2, 1, 3.5], [1, 2, 1.5]),
        "kelly": _twins(make.Kelly, reference.kelly, *bidders),
        "pricing": _twins(make.Pricing, reference.pricing, slopes, [6, 4, 5], [4, 1.5, 5]),
        "zero-sum": _twins(make.ZeroSum, reference.zero_sum, rng.random((3, 3)), 0.3, 1.5),
        "rectangular": _twins(make.ZeroSum, reference.zero_sum, rng.normal(size=(2, 10)), 0.3),
        "logistic": Twins(make.Logistic(samples, labels, 0.05, 0.6), logistic),
        "sparse": Twins(
            make.Logistic(scipy.sparse.csr_array(samples), labels, 0.05, 0.6), logistic
        ),
        "potential": Twins(
            make.Potential(
                functools.partial(_potential, jnp), disc.ours, 2, beta=2, reward_bound=6
            ),
            reference.Game(lambda x, t: np.full(2, _potential(np, x)), [disc.plain] * 2, 2),
        ),
        "online": Twins(
            make.Online(
                functools.partial(_drifting_reward, jnp), square.ours, beta=2, reward_bound=5
            ),
            reference.Game(
                lambda x, t: _drifting_reward(np, x[0], t)[None], [square.plain], 2, online=True
            ),
        ),
        "online pricing": _twins(
            make.OnlinePricing, reference.online_pricing, seasons, demand, [3, 2], 7
        ),
    }
    return {
        name: Twins(ours, dataclasses.replace(plain, bound=float(ours.reward_bound)))
        for name, (ours, plain) in built.items()
    }


GAMES = [
    *["cournot", "kelly", "pricing", "zero-sum", "rectangular", "logistic", "sparse", "potential"],
    *["online", "online pricing"],
]


def sample_profiles(plain, count, seed=0):
    """Feasible profiles at several distances from the centre, many of them on the boundary."""
    rng = np.random.default_rng(seed)

    def action(region):
        return region.project(region.centre + rng.choice([0.2, 1, 9]) * rng.normal(size=region.dim))

    return np.array([plain.pad([action(region) for region in plain.sets]) for _ in range(count)])


def gradient_play_limit(plain, step):
    """Projected gradient ascent on the reference, until it stands still."""
    x = plain.pad([region.centre for region in plain.sets])
    for _ in range(5000):
        targets = zip(plain.sets, x + step * plain.gradients(x), strict=True)
        x, before = plain.pad([region.project(y[: region.dim]) for region, y in targets]), x
        if abs(x - before).max() < 1e-13:
            return x
    raise AssertionError("The reference did not settle.")


def simulate_unsolved(*arguments, **options):
    """`simulate` without its equilibrium, whose solver would double the time spent compiling."""
    return jb.simulate(*arguments, equilibrium=False, **options)


def play(game, learner, rounds=500, **options):
    """One trial, with every round recorded."""
    options |= {"keep_actions": True, "record": range(1, rounds + 1)}
    return simulate_unsolved(game, learner, rounds, 1, **options)
