"""The learners' gradient estimates and step schedules."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from jaxbandit._random import Stream, salts, trial_words
from jaxbandit.learners import FKM, Barrier, Player, PowerLaw, Round
from tests import reference, twins

DRAWS = 100_000


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("kind", twins.KINDS)
def test_the_estimators_are_unbiased_on_quadratic_rewards(kind):
    ours, region = twins.sets()[kind]
    rng = np.random.default_rng(0)
    root, slope = rng.normal(size=(region.dim, region.dim)), 3 * rng.normal(size=region.dim)
    x = (region.centre + region.project(region.centre + 1 + np.arange(region.dim))) / 2
    player, words = Player(ours, ours.freedom, beta=1.0), jnp.asarray(trial_words(0, 0))
    barrier, fkm = Barrier(step=0.01), FKM(radius=0.05)

    def reward(y):
        return slope @ (y - x) - ((root @ (y - x)) ** 2).sum() / 2 + 0.1

    def estimates(count):
        salt = salts(words, jnp.arange(ours.freedom, dtype=jnp.uint32))
        now = Round(jnp.asarray(50.0), Stream(words, count), salt)
        action, (_, dual) = barrier.act(player, barrier.init(player, jnp.asarray(x)), now)
        query, factor = fkm.act(player, jnp.asarray(x), now)
        return ours.freedom * reward(action) * dual, reward(query) * factor

    draws = jax.device_get(jax.jit(jax.vmap(estimates))(np.arange(DRAWS, dtype=np.uint32)))
    centre, radius = region.inner_ball
    for samples, pivot in zip(draws, [x, x - 0.05 * (x - centre) / radius], strict=True):
        along, truth = samples @ region.basis, (slope - root.T @ root @ (pivot - x)) @ region.basis
        allowed = 4.5 * along.std(axis=0) / np.sqrt(DRAWS)
        assert (abs(along.mean(axis=0) - truth) < allowed).all()
        assert allowed.max() < 0.1 * np.linalg.norm(truth)


def test_optax_schedules_count_from_zero_and_functions_from_one():
    ours, plain = twins.games()["cournot"]
    expected = reference.Barrier(lambda t: 0.05 - 0.04 * min(t - 1, 30) / 30)
    schedules = [
        optax.linear_schedule(0.05, 0.01, transition_steps=30),
        lambda t: 0.05 - 0.04 * jnp.minimum(t - 1, 30) / 30,
    ]
    for schedule in schedules:
        played = twins.play(ours, Barrier(step=schedule), rounds=60).played[0]
        assert reference.replay(plain, expected, played) < 1e-10


def test_a_number_is_a_constant_step_and_beta_overrides_the_games():
    ours, plain = twins.games()["cournot"]
    played = twins.play(ours, Barrier(step=0.02, beta=3), rounds=60).played[0]
    stiffer = reference.Game(plain.rewards, plain.sets, beta=3)
    assert reference.replay(stiffer, reference.Barrier(lambda t: 0.02), played) < 1e-10
    assert PowerLaw(3, 0.25)(16) == 1.5
