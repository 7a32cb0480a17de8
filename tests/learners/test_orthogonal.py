import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbandit as jb
from experiments.learners import hard_dozen
from jaxbandit._random import Stream, salts, trial_words
from jaxbandit.feedback import Delay, Uniform
from jaxbandit.learners import FKM, Adaptive, Orthogonal, Player, Round
from jaxbandit.learners._codes import Clock, code
from jaxbandit.sets import Box
from tests import twins

COURNOT = jb.games.Cournot(4, 1, np.linspace(0, 0.4, 5))


def error(learner, game=COURNOT, rounds=3000, **options):
    return jb.simulate(game, learner, rounds, 4, record=[rounds], **options).error.mean()


@pytest.mark.usefixtures("x64")
def test_codes_are_orthogonal_and_change_sign_by_block():
    player, words = Player(Box(np.zeros(12), 1), 12), jnp.asarray(trial_words(0, 0))
    salt = salts(words, jnp.arange(12, dtype=jnp.uint32))
    rounds = jax.vmap(lambda t: code(player, Round(t, Stream(words, t.astype("uint32")), salt)))
    rows = np.array(jax.jit(rounds)(jnp.arange(1.0, 29))) * 12**0.5
    with_ones = np.column_stack([rows[:13], np.full(13, 0.5**0.5)])
    np.testing.assert_allclose(with_ones.T @ with_ones, 6.5 * np.eye(13), atol=1e-13)
    np.testing.assert_array_equal(rows[13], rows[0])
    np.testing.assert_array_equal(rows[14:], -rows[:14])


def test_the_clock_is_exact_where_float32_is_not():
    player, late = Player(Box(np.zeros(3), 1), 3), 2**24 + 1
    now = Round(jnp.float32(late), Stream(trial_words(0, 0), jnp.uint32(late)), None)
    assert Clock.at(player, now) == divmod(late - 1, 5)


def test_ill_conditioned_and_rotating_games_end_within_a_millionth():
    for game in (hard_dozen.condition_1000_in_12(), hard_dozen.rotation_of_two()):
        # Both are linear, with their equilibrium inside.
        with jax.enable_x64(True):
            gradients = lambda x, game=game: game.gradients(x[:, None])[:, 0]  # noqa: E731
            zero = jnp.zeros(game.shape[0])
            truth = -np.linalg.solve(jax.jit(jax.jacfwd(gradients))(zero), jax.jit(gradients)(zero))
        assert error(Orthogonal(), game, 20_000, equilibrium=truth[:, None]) < 1e-6


def test_equilibria_on_the_faces_of_coupled_sets():
    game, plain = twins.chase(["budget", "ball"])
    truth = twins.gradient_play_limit(plain, 0.5)
    assert error(Orthogonal(), game, equilibrium=truth) < 1e-6


def symmetric_peak(level, x):
    return level - x[:, 0] ** 2


def test_a_start_at_the_equilibrium_is_soon_regained():
    centred = jb.games.Cournot(4, 1, [0, 0, 0], capacity=2)
    assert error(Orthogonal(), centred, 600) < 1e-6


@pytest.mark.parametrize("level, start", [(0.0, 0), (5.0, 0), (5.0, 0.5), (100.0, 0)])
def test_probes_stay_narrow_on_a_symmetric_peak(level, start):
    peak = jb.games.Custom(jax.tree_util.Partial(symmetric_peak, level), Box(-1, 1), 3)
    assert error(Orthogonal(), peak, start=start, equilibrium=0) < 1e-6


def test_a_steep_corner_does_not_trap_it_in_a_cycle():
    auctions = jb.games.Kelly.random(20, 2, max_entry=1, trials=20)
    assert jb.simulate(auctions, Orthogonal(), 5000, record=[5000]).error.max() < 1e-4


def rewards_in(scale, shift, unit, origin, x):
    x = (x - origin) / unit
    return shift - scale * jnp.sum((x - np.array([0.3, 1.4])) ** 2 + x * x[::-1], axis=1)


def test_play_does_not_depend_on_units():
    def play(scale=1.0, shift=0.0, unit=(1.0, 1.0), origin=(0.0, 0.0)):
        unit, origin = np.array(unit), np.array(origin)
        rewards = jax.tree_util.Partial(rewards_in, scale, shift, unit, origin)
        game = jb.games.Custom(rewards, Box(origin, origin + unit), 2)
        return (twins.play(game, Orthogonal(), 1000).played[0] - origin) / unit

    for change in (
        {"scale": 1e6},
        {"scale": 1e-6},
        {"shift": 100.0},
        {"unit": (50, 0.01), "origin": (-70, 0.03)},
    ):
        np.testing.assert_allclose(play(**change), play(), atol=1e-6)


def test_noise_costs_no_more_than_it_costs_adaptive():
    for size in (1e-3, 1):
        assert error(Orthogonal(), noise=Uniform(size)) < 2 * error(Adaptive(), noise=Uniform(size))
    assert error(Orthogonal(), noise=Uniform(1e-9)) < error(Adaptive(), noise=Uniform(1e-9)) / 100


def test_a_player_that_ignores_the_codes_is_noticed():
    stranger = FKM(step=jb.learners.PowerLaw(0.1, 1), radius=0.05)
    among = [error([stranger, *[kind()] * 4]) for kind in (Orthogonal, Adaptive)]
    assert among[0] < 2 * among[1]


def test_random_delays_only_lengthen_the_blocks():
    assert error(Orthogonal(), delay=Delay([0, 1, 4, 2, 4], random=True)) < 1e-6


def test_missed_updates_are_refused_and_short_runs_get_a_warning():
    with pytest.raises(ValueError, match="whole block.*Adaptive"):
        error(Orthogonal(), update_probability=0.9)
    with pytest.warns(RuntimeWarning, match="too short.*at least 280 rounds, or use Adaptive"):
        error(Orthogonal(), rounds=279)


def test_live_agents_outlast_a_wild_reward_and_a_restart(tmp_path):
    agents = [jb.Agent(Box(0, 3), Orthogonal(), total_dim=2, seat=i, seed=i) for i in range(2)]
    for day in range(1, 901):
        x = np.array([agent.ask()[0] for agent in agents])
        for agent, reward in zip(agents, x * (4 - x.sum() - [0, 1]), strict=True):
            agent.tell(-1e300 if day in (41, 122) else reward)
        if day == 203:
            agents[1].save(tmp_path / "agent.npz")
            agents[1] = jb.Agent.load(tmp_path / "agent.npz")
    np.testing.assert_allclose(x, [5 / 3, 2 / 3], atol=1e-6)


def test_after_the_blocks_it_follows_a_drift_as_closely_as_adaptive():
    def profit(x, t):
        return x[:, 0] * (4 + jnp.sin(1e-4 * t) - x.sum() - np.linspace(0, 0.4, 5))

    game = jb.games.Changing(profit, jb.sets.Box(0, 1), 5)
    errors = [
        jb.simulate(game, kind(tracking=True), 30_000, 20, record=[20_000, 30_000]).error.mean()
        for kind in (jb.learners.Orthogonal, jb.learners.Adaptive)
    ]
    assert errors[0] < 1.3 * errors[1]
