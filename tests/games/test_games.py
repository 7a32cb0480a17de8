"""The games' rewards, constants and fast paths, against the reference."""

import jax
import numpy as np
import pytest

import jaxbandit as jb
from jaxbandit.games import Game
from tests import twins


@pytest.fixture(params=twins.GAMES)
def pair(request):
    return twins.games()[request.param]


def test_rewards_from_numpy_input_keep_their_precision(pair):
    for profile in twins.sample_profiles(pair.plain, 1):
        expected = pair.plain.rewards(profile, 1)
        np.testing.assert_allclose(pair.ours.rewards(profile), expected, rtol=1e-12, atol=1e-14)


def test_beta_and_weights_satisfy_the_monotonicity_inequality(pair):
    ours, plain = pair
    assert ours.beta == pytest.approx(plain.beta, rel=1e-12)
    np.testing.assert_allclose(ours.weights, plain.weights)
    profiles = twins.sample_profiles(plain, 60)
    for t in (1, 8, 15) if plain.online else (1,):
        fields = np.array([plain.gradients(profile, t) for profile in profiles])
        moves, changes = profiles[:, None] - profiles, fields[:, None] - fields
        weighted = ((moves * changes).sum(axis=-1) * ours.weights).sum(axis=-1)
        assert (weighted <= -ours.beta * (moves**2).sum(axis=(-2, -1)) + 1e-12).all()


def test_the_reward_bound_holds_and_is_not_idle(pair):
    profiles = twins.sample_profiles(pair.plain, 300)
    largest = max(abs(pair.plain.rewards(x, t)).max() for t, x in enumerate(profiles, start=1))
    assert largest <= pair.ours.reward_bound * (1 + 1e-12) <= 10 * largest


@pytest.mark.usefixtures("x64")
def test_fast_deviations_and_gradients_match_the_generic_ones(pair):
    ours, plain = pair
    own, profile = twins.sample_profiles(plain, 2, seed=3)

    @jax.jit
    def evaluate(game, own, profile):
        deviations = game.deviation_rewards(own, profile)
        return deviations, Game.deviation_rewards(game, own, profile), game.gradients(profile)

    fast, generic, gradients = evaluate(ours, own, profile)
    players = np.arange(len(own))
    alone = [plain.rewards(np.where(players[:, None] == i, own, profile), 1)[i] for i in players]
    np.testing.assert_allclose([fast, generic], [alone, alone], atol=1e-12)
    np.testing.assert_allclose(gradients, plain.gradients(profile), atol=1e-12)


@pytest.mark.parametrize("kind", ["Cournot", "Kelly", "Pricing", "ZeroSum", "OnlinePricing"])
def test_a_random_instance_depends_on_seed_and_trial_alone(kind):
    def numbers(game):
        return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(game)])

    draw = getattr(jb.games, kind).random
    few, many = draw(4, trials=2, seed=5), draw(4, trials=6, seed=5)
    np.testing.assert_array_equal(numbers(few[1]), numbers(many[1]))
    assert (numbers(few[0]) != numbers(few[1])).any()
    assert (numbers(few[0]) != numbers(draw(4, seed=6))).any()
    assert all(game.beta > 0 for game in many)
