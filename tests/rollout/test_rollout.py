"""`rollout` is a pure function that users can transform."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import jaxprs_in_params
from jax.tree_util import Partial

import jaxbandit as jb
from jaxbandit.learners import FKM, Barrier, PowerLaw
from tests import reference, twins
from tests.compilations import compilations

pytestmark = pytest.mark.usefixtures("x64")

ROUNDS = 40
COSTS, SLOPES = np.array([0.2, 1, 0.5]), np.array([[-2, 0.5], [0.3, -1]])


def bowl(peak, x):
    return 9 - ((x - peak) ** 2).sum(axis=1)


# Each makes a game from a traced number, and the reference's game from its value.
BUILDERS = {
    "cournot": (
        lambda v: jb.games.Cournot(4 * v, v, COSTS, capacity=v),
        lambda v: reference.cournot(4 * v, v, COSTS, capacity=v),
    ),
    "kelly": (
        lambda v: jb.games.Kelly([1, v], [2, v], entry=v / 4, budget=v),
        lambda v: reference.kelly([1, v], [2, v], np.full(2, v / 4), v),
    ),
    "pricing": (
        lambda v: jb.games.Pricing(v * SLOPES, [5, 4]),
        lambda v: reference.pricing(v * SLOPES, [5, 4]),
    ),
    "zero-sum": (
        lambda v: jb.games.ZeroSum(SLOPES[:1], mu=v, budget=v),
        lambda v: reference.zero_sum(SLOPES[:1], v, v),
    ),
    "logistic": (
        lambda v: jb.games.Logistic(v * SLOPES, [1, -1], mu=v, radius=v),
        lambda v: reference.logistic(v * SLOPES, np.array([1, -1]), v, v),
    ),
    "custom": (
        lambda v: jb.games.Custom(Partial(bowl, v), jb.sets.Ball([0, 0], v), 2, beta=v),
        lambda v: reference.Game(lambda x, t: bowl(v, x), [reference.ball([0, 0], v)] * 2, v),
    ),
}


@pytest.mark.parametrize("name", BUILDERS)
def test_vmap_over_keys_game_parameters_and_steps(name):
    build, build_plain = BUILDERS[name]

    def run(key, value, scale):
        return jb.rollout(build(value), Barrier(PowerLaw(scale, value / 2)), key, ROUNDS)

    values, scales = np.array([0.8, 1.3]), np.array([0.002, 0.01])
    runs = jax.jit(jax.vmap(run))(jax.random.split(jax.random.key(0), 2), values, scales)
    assert not runs.status.any()
    for value, scale, played in zip(values, scales, np.asarray(runs.played), strict=True):
        learner = reference.Barrier(lambda t, scale=scale, value=value: scale / t ** (value / 2))
        assert reference.replay(build_plain(value), learner, played) < 1e-8


def test_the_key_alone_fixes_a_trial_and_new_numbers_do_not_recompile():
    game, keys = jb.games.Cournot(4, 1, COSTS), jax.random.split(jax.random.key(1), 2)
    first, second = keys
    together = jax.vmap(lambda key: jb.rollout(game, FKM(), key, ROUNDS).played)(keys)
    alone = jb.rollout(game, FKM(), second, ROUNDS, record=[7, 20])
    np.testing.assert_allclose(alone.played, np.asarray(together)[1, [6, 19]], atol=1e-12)
    np.testing.assert_allclose(alone.actions, together[1, -1], atol=1e-12)
    assert (together[0] != together[1]).any()
    with compilations() as compiled:
        jb.rollout(jb.games.Cournot(5, 2, 2 * COSTS), FKM(), first, 99, record=[1, 50])
    assert not compiled


def test_a_failure_is_reported_in_the_status():
    game = jb.games.Online(lambda x, t: jnp.log(23.0 - t) - x @ x, jb.sets.Box(0, 1), beta=2)
    run = jb.rollout(game, FKM(), jax.random.PRNGKey(0), ROUNDS, metrics={})
    assert (run.status, run.failed_round) == (2, 23)


def primitives(program, through=None):
    """The names of a program's operations, looking inside those in `through` (None: all)."""
    for equation in program.eqns:
        yield equation.primitive.name
        if through is None or equation.primitive.name in through:
            for inner in jaxprs_in_params(equation.params):
                yield from primitives(inner, through)


def test_a_trial_is_one_scan_with_no_callback():
    options = {
        "noise": jb.feedback.Gaussian(0.1),
        "delay": jb.feedback.Delay(2, random=True),
        "metrics": {"regret": jb.metrics.Regret()},
    }
    game = twins.games()["kelly"].ours
    trace = jax.make_jaxpr(lambda key: jb.rollout(game, Barrier(), key, 1000, **options))
    program = trace(jax.random.key(0)).jaxpr
    outermost = primitives(program, ["jit", "custom_jvp_call"])
    assert [name for name in outermost if name in ("scan", "while")] == ["scan"]
    assert not [name for name in primitives(program) if "callback" in name or "debug" in name]
