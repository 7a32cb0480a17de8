import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbandit as jb
from jaxbandit import sets
from tests.learners.test_contract import BUILT_IN


@pytest.fixture(scope="module")
def game():
    every_set = [
        sets.Box(0, [1, 2]),
        sets.Budget(1, 20),
        sets.Ball([0, 0], 1),
        sets.Simplex(3),
        sets.Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1]),
        sets.FromBarrier(lambda x: -jnp.log(1 - x @ x), [0.0, 0.0]),
    ]
    assert {type(each).__name__ for each in every_set} == set(sets.__all__) - {"ActionSet"}
    return jb.games.Custom(lambda x: -(x**2).sum(axis=1), every_set, beta=2, reward_bound=5)


@pytest.mark.parametrize("learner", BUILT_IN, ids=repr)
def test_rollout_lowers_for_cuda_with_no_host_callback(x64, game, learner):
    trials = jax.jit(jax.vmap(lambda key: jb.rollout(game, learner, key, 2000).actions))
    exported = jax.export.export(trials, platforms=["cuda"])(jax.random.split(jax.random.key(0)))
    assert exported.platforms == ("cuda",)
    calls = re.findall(r"custom_call @(\w+)", exported.mlir_module())
    assert not [name for name in calls if "callback" in name or "lapack" in name]


@pytest.mark.parametrize(
    "make",
    [
        lambda: jb.games.Matrix.random(3),
        lambda: jb.games.Changing.cournot(3),
        lambda: jb.games.Shared.networked_cournot(3, 2),
        lambda: jb.games.Routing(jb.datasets.load_tntp()),
    ],
)
def test_the_wider_games_lower_for_cuda(x64, make):
    wider, learner = make(), jb.learners.FKM(0.01, 0.01)
    trial = jax.jit(lambda key: tuple(jb.rollout(wider, learner, key, 100)))
    module = jax.export.export(trial, platforms=["cuda"])(jax.random.key(0)).mlir_module()
    assert "stablehlo.while" in module and "callback" not in module


def test_rollout_exported_for_cpu_plays_the_same(x64):
    crowd = jb.games.Kelly.random(6, 2)
    trial = jax.jit(lambda key: jb.rollout(crowd, jb.learners.FKM(1e-3), key, 20).actions)
    key = jax.random.key(0)
    exported = jax.export.export(trial, platforms=["cpu", "cuda"])(key)
    np.testing.assert_allclose(exported.call(key), trial(key), atol=1e-6)
