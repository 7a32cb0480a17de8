"""What a round compiles to on a CPU. The benchmark has the times."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbandit as jb
from jaxbandit._kernel.options import Options
from jaxbandit._simulate.job import Job
from jaxbandit._simulate.placement import Placement
from jaxbandit._xla import tuning
from jaxbandit.games import Kelly
from jaxbandit.learners import Adaptive


def test_adaptives_review_keeps_the_players_adjacent():
    job = Job.of(Kelly.random(30, 3), Adaptive(), Options(100, 1, equilibrium=False))
    with job.precision():
        text = Placement(job, None, "trials").compiled(0).as_text()
    loops = [line.partition(" while(")[0] for line in text.splitlines() if " while(" in line]
    layouts = {found for loop in loops for found in re.findall(r"f64\[30,3\]\{([\d,]+)", loop)}
    assert len(loops) >= 3 and layouts == {"0,1"}


@pytest.mark.parametrize("bad, fault", [(1, jnp.inf), (137, jnp.nan), (900, -jnp.inf)])
def test_a_run_checked_by_the_segment_names_the_round_and_player(bad, fault):
    def rewards(when, value, x, t):
        return jnp.where((t == when) & (jnp.arange(70) == 41), value, -(x[:, 0] ** 2))

    function = jax.tree_util.Partial(rewards, np.array(bad), np.array(fault))
    game = jb.games.Changing(function, jb.sets.Box(-1, 1), 70, beta=2, reward_bound=1)
    job = Job.of(game, jb.learners.Barrier(), Options(1000, 3, equilibrium=False))
    assert not Placement(job, None, "trials").checks_every_round
    with pytest.raises(jb.SimulationError) as caught:
        jb.simulate(game, jb.learners.Barrier(), 1000, 3, equilibrium=False)
    error = caught.value
    assert (error.trial, error.round, error.player, error.cause) == (0, bad, 41, "reward")
    assert error.partial is None if bad == 1 else np.isfinite(error.partial.actions).all()


def test_trials_in_turns_play_as_under_one_vmap(monkeypatch):
    games = jb.games.Cournot.random(100, trials=5)
    in_turns = jb.simulate(games, jb.learners.FKM(), 50)
    monkeypatch.setattr(tuning, "_LONG_ROW", 10**9)
    together = jb.simulate(games, jb.learners.FKM(), 50, keep_actions=True)  # Compiles anew.
    np.testing.assert_allclose(in_turns.error, together.error, rtol=1e-10)


def test_a_repeated_call_notices_numbers_changed_in_place():
    game = jb.games.Cournot(4, 1, [0, 0], capacity=5)
    jb.simulate(game, jb.learners.FKM(), 1, 1).arrays()["equilibrium"][:] = 9
    game.costs[:] = 1
    for played, each in [(game, 1), (jb.games.Cournot(4, 1, [0, 0], capacity=5), 4 / 3)]:
        np.testing.assert_allclose(jb.simulate(played, jb.learners.FKM(), 1, 1).equilibrium, each)
