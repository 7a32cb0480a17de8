"""The baselines against their NumPy twins, and the assertion that compares them."""

import jax
import numpy as np
import pytest

import jaxbandit as jb
from jaxbandit import learners, reference
from jaxbandit.learners import PowerLaw
from jaxbandit.testing import assert_same_play
from tests import twins

OURS = {"step": PowerLaw(0.01, 0.5), "radius": PowerLaw(0.3, 0.25)}
PLAIN = {"step": lambda t: 0.01 / t**0.5, "radius": lambda t: 0.3 / t**0.25}
COURNOT = jb.games.Cournot(4, 1, [0, 0.5, 1])


def normal(player, now):
    return player.action_set.tangent(jax.random.normal(now.key, (player.action_set.freedom,)))


def test_gaussian_sampling():
    assert_same_play(
        learners.GaussianSampling(**OURS, regularisation=PowerLaw(2)),
        reference.GaussianSampling(**PLAIN, regularisation=lambda t: 2 / t**0.5),
        twins.chase(["box", "simplex"]).ours,
        draw=normal,
    )


def test_optimistic_residual():
    pair = learners.OptimisticResidual(**OURS), reference.OptimisticResidual(**PLAIN)
    assert_same_play(*pair, twins.chase(["ball", "simplex"]).ours)


def test_extremum_seeking():
    pair = learners.ExtremumSeeking(**OURS), reference.ExtremumSeeking(**PLAIN)
    assert_same_play(*pair, twins.chase(["box", "budget"]).ours)


class Slipping(reference.ExtremumSeeking):
    """It keeps what it plays, and player 1 goes wrong in round 7."""

    played = []

    def act(self, player, state, now):
        action, memo = super().act(player, state, now)
        self.played.append(action)
        return action, memo

    def update(self, player, state, now, memo, reward):
        slip = 1e-6 * ((now.t, player.seat) == (7, 1))
        return super().update(player, state, now, memo, reward) - slip


def test_the_first_difference_is_named_and_the_draws_are_those_of_simulate():
    learner = learners.ExtremumSeeking(**OURS)
    with pytest.raises(AssertionError, match=r"round 8, for player 1.*update in round 7"):
        assert_same_play(learner, Slipping(**PLAIN), COURNOT, seed=3)
    simulated = twins.play(COURNOT, learner, 7, seed=3).played[0]
    np.testing.assert_allclose(np.reshape(Slipping.played[:21], (7, 3, 1)), simulated, atol=1e-12)


def test_a_twin_of_the_other_kind_is_pointed_to_replay():
    with pytest.raises(TypeError, match="reference.replay"):
        assert_same_play(learners.FKM(), reference.FKM(), COURNOT)
