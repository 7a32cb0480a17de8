"""Every action is feasible and finite, or the run stops and says where and why."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxbandit as jb
from jaxbandit.learners import FKM, Barrier, PowerLaw
from tests import reference, twins

FAMILIES = {
    "closed forms": ["box", "budget", "ball", "simplex"],
    "polytope": ["polytope"],
    "barrier": ["barrier"],
}


def assert_feasible(plain, played):
    """By the reference's own inequalities, up to the rounding of the sets' parameters."""
    rounding = 4 * np.finfo(played.dtype).eps
    for i, region in enumerate(plain.sets):
        actions = played[:, :, i, : region.dim].astype(float)
        assert region.slacks(actions).min() >= -rounding
        arms = actions - region.centre
        assert abs(arms - arms @ region.basis @ region.basis.T).max() <= 4 * rounding


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("kind", [Barrier, FKM])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.usefixtures("fully_optimised")
def test_long_runs_and_oversized_steps_stay_in_the_set(family, kind, dtype):
    # The targets lie far outside, and the level centres the rewards so that learning is fast.
    ours, plain = twins.chase(FAMILIES[family], reach=4.0, level=5.0)
    scale, exponent = 1 / (2 * sum(each.freedom for each in plain.sets) * plain.bound), 0.5
    if kind is FKM:
        scale, exponent = 1 / (3 * plain.beta), 1
    long = 2000 if (family, kind) == ("barrier", FKM) else 10**5

    def run(factor, rounds):
        # `simulate` checks every round itself; the recorded ones get a second opinion.
        record = np.unique(np.geomspace(1, rounds, 2000).round())
        learner = kind(PowerLaw(factor * scale, exponent))
        options = {"record": record, "keep_actions": True, "dtype": dtype}
        result = twins.simulate_unsolved(ours, learner, rounds, 1, **options)
        assert result.played.dtype == dtype
        assert_feasible(plain, result.played)
        return result

    equilibrium = twins.gradient_play_limit(plain, 0.8)
    for region, action in zip(plain.sets, equilibrium, strict=True):
        assert region.slacks(action[: region.dim]).min() < 1e-12
    distances = np.linalg.norm(run(1, long).played[0] - equilibrium, axis=(1, 2))
    assert distances[-100:].mean() < distances[0] / 2
    run(100, min(long, 5000))


@pytest.mark.parametrize(("dtype", "slack"), [("float64", 1e-10), ("float32", 1e-4)])
@pytest.mark.usefixtures("fully_optimised")
def test_many_players_can_learn_beside_their_budgets(dtype, slack):
    # With more players than coordinates, XLA lays out and rounds the prox's loops differently.
    game = jb.games.Custom(lambda x: (x - 0.1 * x**2).sum(axis=1), jb.sets.Budget(1, 5), 40)
    options = {"start": (1 - slack) / 5, "dtype": dtype, "keep_actions": True}
    played = twins.simulate_unsolved(game, Barrier(0.04, beta=0.2), 200, 3, **options).played
    spent = played.astype(float).sum(axis=-1)
    assert played.min() > 0
    assert spent.max() <= 1
    assert np.median(spent) > 1 - 100 * slack


@pytest.mark.usefixtures("fully_optimised")
def test_projections_of_far_points_stay_exact_in_a_fully_optimised_loop():
    # Kelly's tiny β makes FKM's steps huge, and XLA may round two copies of a step differently.
    ours, plain = twins.games()["kelly"]
    assert reference.replay(plain, reference.FKM(), twins.play(ours, FKM()).played[0]) < 1e-8


class Wanderer(jb.learners.Learner):
    """Plays 1/2, but `odd_action` in the first round in which its own draw is below `chance`."""

    odd_action: float
    chance: float = 0.02

    def init(self, player, start):
        return start

    def act(self, player, state, now):
        return jnp.where(now.direction[0] > 1 - self.chance, self.odd_action, state), None

    def update(self, player, state, now, memo, reward):
        return state


def root_rewards(x):
    return -((x - 0.5) ** 2).sum(axis=1) + 0 * jnp.sqrt(x[:, 0] - 0.1)


@pytest.mark.parametrize(
    ("odd_action", "cause", "words"),
    [
        (1.001, "action", "outside its set"),
        (np.nan, "action", "not finite"),
        (0.05, "reward", "NaN"),
    ],
)
def test_a_bad_action_or_reward_is_located(odd_action, cause, words):
    game = jb.games.Custom(root_rewards, jb.sets.Box([0, 0, 0], 1), players=2)
    options = {"rounds": 600, "trials": 3, "record": range(1, 601), "keep_actions": True}
    harmless = twins.simulate_unsolved(game, Wanderer(0.75, chance=0.004), **options).played[..., 0]
    round_, trial, player = np.argwhere(harmless.transpose(1, 0, 2) == 0.75)[0] + [1, 0, 0]
    with pytest.raises(jb.SimulationError, match=words) as caught:
        twins.simulate_unsolved(game, Wanderer(odd_action, chance=0.004), **options)
    error = caught.value
    assert (error.trial, error.round, error.player, error.cause) == (trial, round_, player, cause)
    assert f"trial {trial}, round {round_}, player {player}" in str(error)
    assert error.partial.rounds[-1] < round_


def test_an_unconverged_prox_is_located():
    learner = Barrier(step=lambda t: jnp.where(t == 137, 5.0, 1e-6), newton_steps=2)
    with pytest.raises(jb.SimulationError, match="trial 0, round 137.*did not converge") as caught:
        twins.play(twins.games()["cournot"].ours, learner)
    assert (caught.value.cause, caught.value.round) == ("prox", 137)
    assert caught.value.partial.decrement.max() < 1e-10
