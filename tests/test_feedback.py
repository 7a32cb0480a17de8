"""Noise, delays and skipped updates, as seen by a learner that writes down what it receives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxbandit as jb
from jaxbandit.feedback import Delay, Gaussian, StateDependent, Uniform

ROUNDS, PLAYERS = 400, 3
SENT = np.arange(1, ROUNDS + 1)


class Recorder(jb.learners.Learner):
    """Its action is its diary: for each round, the count, time, order and value of its arrivals.

    The first coordinate is the present round, which the game pays back times the player's number.
    """

    def init(self, player, start):
        return jnp.zeros((4, ROUNDS))

    def act(self, player, state, now):
        return jnp.append(now.t, state), now.t.astype(int)

    def update(self, player, state, now, memo, reward):
        return state.at[:, memo - 1].add(jnp.array([1, now.t, state[0].sum(), reward]))


def payment(x):
    return x[:, 0] * jnp.arange(1, PLAYERS + 1)


def diaries(seed=0, **options):
    """Count, delay, order and noise of the rewards of each round, each (players, rounds)."""
    game = jb.games.Custom(payment, jb.sets.Box(-1e4, np.full(1 + 4 * ROUNDS, 1e4)), PLAYERS)
    with jax.enable_x64(True):
        run = jb.rollout(game, Recorder(), jax.random.key(seed), ROUNDS + 1, record=[1], **options)
    assert run.status == 0
    pages = np.asarray(run.actions)[:, 1:].reshape(PLAYERS, 4, ROUNDS)
    count, time, order, reward = pages.transpose(1, 0, 2)
    return count, time - SENT, order, reward - np.arange(1, PLAYERS + 1)[:, None] * SENT


@pytest.mark.parametrize(
    ("noise", "law"),
    [
        (Uniform(0.3), stats.uniform(-0.3, 0.6)),
        (Gaussian(2), stats.norm(0, 2)),
        (
            StateDependent(lambda key, x: jax.random.uniform(key, (3,), minval=-1), 1),
            stats.uniform(-1, 2),
        ),
    ],
    ids=["uniform", "gaussian", "user"],
)
def test_noise_has_its_law_and_is_independent(noise, law):
    draws = np.concatenate([diaries(seed, noise=noise)[3] for seed in range(8)])
    assert stats.kstest(draws.ravel(), law.cdf).pvalue > 1e-4
    assert abs(draws).max() <= law.support()[1]
    lagged = np.concatenate([draws[:, 1:], draws[:, :-1]])
    assert abs(np.triu(np.corrcoef(lagged), 1)).max() < 5 / np.sqrt(ROUNDS)


@pytest.mark.parametrize("rounds", [0, 5, [2, 0, 7]])
def test_a_fixed_delay_delivers_each_reward_once_and_on_time(rounds):
    count, waited, _, noise = diaries(delay=Delay(rounds))
    delays = np.broadcast_to(np.reshape(rounds, (-1, 1)), count.shape)
    due = SENT + delays <= ROUNDS
    np.testing.assert_array_equal(count, due)
    np.testing.assert_array_equal(waited[due], delays[due])
    assert not noise[due].any()


def test_random_delays_are_uniform_bounded_and_delivered_oldest_first():
    bounds = [3, 1, 7]
    for bound, *diary in zip(bounds, *diaries(delay=Delay(bounds, random=True)), strict=True):
        count, waited, order, noise = (page[: ROUNDS - bound] for page in diary)
        assert (count == 1).all()
        assert not noise.any()
        assert set(waited) == set(range(bound + 1))
        assert stats.chisquare(np.bincount(waited.astype(int))).pvalue > 1e-4
        arrival = waited + SENT[: len(waited)]
        np.testing.assert_array_equal(np.argsort(order), np.argsort(arrival, kind="stable"))


def test_players_update_with_their_own_probability():
    never, sometimes, always = diaries(update_probability=[0, 0.3, 1])[0]
    assert not never.any()
    assert (always == 1).all()
    assert stats.binomtest(int(sometimes.sum()), ROUNDS, 0.3).pvalue > 1e-4
    count, waited, _, noise = diaries(update_probability=[0.5, 0.5, 0.5])
    assert not waited[count == 1].any()
    assert not noise[count == 1].any()
    assert stats.binomtest(int((count[0] == count[1]).sum()), ROUNDS).pvalue > 1e-4


@pytest.mark.parametrize(("noise", "sigma"), [(Uniform(4), 4), (Gaussian(2), 6)])
def test_the_default_step_allows_for_the_noise(noise, sigma):
    # The first perturbation's size depends on η₁ = 1 / (2 n (L + σ)) and on no reward.
    game = jb.games.Cournot(a=4, b=1, costs=[1], capacity=2)
    with jax.enable_x64(True):
        run = jb.rollout(game, jb.learners.Barrier(), jax.random.key(0), 1, noise=noise)
    step = 1 / (2 * (game.reward_bound + sigma))
    assert abs(np.asarray(run.actions).item() - 1) == pytest.approx((2 + 2 * step) ** -0.5)
