"""Steps and radii that end at 0."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxbandit as jb
from jaxbandit import learners

ENDING = optax.linear_schedule(0.1, 0.0, 100)


def played(team, rounds=130):
    game = jb.games.Cournot(len(team) + 1, 1, np.linspace(0, 0.5, len(team)))
    metrics = {"iterate": jb.metrics.Iterate(lambda game, x: x)}
    run = jb.simulate(
        game, team, rounds, 1, record=range(1, rounds + 1), metrics=metrics, equilibrium=False
    )
    return run.metrics["iterate"][0, :, :, 0]


def test_iterates_stop_when_a_step_or_radius_reaches_zero():
    def just_below(t):
        return jnp.maximum(0.1 - 0.001 * t, -1e-17)

    warmed_up = optax.warmup_cosine_decay_schedule(0, 0.1, 10, 100)
    team = [
        learners.FKM(step=ENDING),
        learners.FKM(step=0.001, radius=just_below),
        learners.ResidualFKM(step=0.01, radius=ENDING),
        learners.TwoPoint(step=0.01, radius=warmed_up),
        learners.Barrier(step=just_below),
        learners.HazanLevy(step=warmed_up),
    ]
    iterates = played(team)
    assert (np.ptp(iterates[:100], axis=0) > 1e-3).all()
    assert np.ptp(iterates[105:], axis=0).max() < 1e-12


@pytest.mark.parametrize("schedule", [lambda t: 0.1 - 0.01 * t, lambda t: -1e-20 + 0 * t])
def test_a_negative_schedule_is_an_error(schedule):
    with pytest.raises(jb.SimulationError, match="step and radius"):
        jb.simulate(jb.games.Cournot.random(2), learners.FKM(step=schedule), 20, 1)


@pytest.mark.parametrize("learner", [learners.Adaptive(), learners.FKM(ENDING, lambda t: 0 * t)])
def test_no_unused_branch_makes_a_nan(learner):
    with jax.disable_jit(), jax.debug_nans(True):
        agent = jb.Agent(jb.sets.Box([0, 1], [1, 1]), learner, seed=0)
        for _ in range(6):
            action = agent.ask()
            agent.tell(0.0)
    assert action[1] == 1
