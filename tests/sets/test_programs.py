"""What the sets' compiled programs may contain, and JAX's strict settings."""

import gc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.backend import get_backend

import jaxbandit as jb
from jaxbandit._pytree import retraced
from jaxbandit.sets._threshold import _by_sorting
from tests import twins

pytestmark = pytest.mark.usefixtures("x64")


def everything(action_set, x, z):
    weight = jnp.ones(())
    offset, dual = action_set.explore(x, weight, z)
    return (
        action_set.contains(jnp.stack([x, x + 100]), strictly=True),
        action_set.confine(x),
        action_set.project(x),
        action_set.project(x + 3 * action_set.tangent(z)),
        action_set.barrier_gradient(x),
        action_set.prox(x, 0.1 * dual, weight, 2)[0],
        offset,
    )


def centre_and_direction(action_set):
    return jnp.asarray(action_set.centre), jnp.eye(action_set.freedom)[0]


@pytest.mark.parametrize("kind", twins.KINDS)
def test_no_operation_promotes_implicitly_or_calls_lapack(kind):
    ours = twins.sets()[kind].ours
    inputs = centre_and_direction(ours)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        text = jax.jit(everything).lower(ours, *inputs).as_text()
    assert "lapack" not in text
    assert "triangular_solve" not in text


@pytest.mark.parametrize("kind", ["box", "budget", "ball", "simplex"])
def test_a_short_fixed_prox_is_written_out_and_equals_the_loop(kind):
    ours = twins.sets()[kind].ours
    x, z = centre_and_direction(ours)

    def prox(steps):
        return ours.prox(x, 0.5 * ours.tangent(z), 0.7, steps)[0]

    text = str(jax.make_jaxpr(lambda: prox(3))())
    assert "while[" not in text
    assert "scan[" not in text
    assert text.count("cond[") == text.count("platform_index[")  # Settled when compiling.
    np.testing.assert_allclose(*jax.jit(lambda steps: (prox(3), prox(steps)))(3), rtol=1e-13)


@pytest.mark.parametrize("ours", [jb.sets.Budget(1, 40), jb.sets.Simplex(40)])
def test_long_projections_have_no_loop_on_a_gpu(ours):
    text = jax.jit(ours.project).trace(ours.centre).lower(lowering_platforms=("cuda",)).as_text()
    assert "while" not in text
    assert "optimization_barrier" in text


def test_the_threshold_by_sorting_leaves_the_total():
    points = np.random.default_rng(0).normal(size=(30, 40)) * np.geomspace(1e-3, 10, 30)[:, None]
    levels = jax.jit(jax.vmap(_by_sorting, (0, None)))(points, 1.5)
    np.testing.assert_allclose(np.maximum(points - levels[:, None], 0).sum(axis=1), 1.5)


@pytest.mark.parametrize(
    "ours",
    [jb.sets.Budget(1, 15), jb.sets.Ball([0, 0], 1), twins.sets()["polytope"].ours],
    ids=repr,
)
def test_derivatives_of_projections_match_differences(ours):
    rng = np.random.default_rng(0)
    points = ours.centre + rng.normal(size=(8, ours.dim)) * np.linspace(0, 2, 8)[:, None]
    changes = jax.tree.map(lambda leaf: 1e-6 * rng.normal(size=leaf.shape), (ours, points))

    @jax.jit
    @jax.value_and_grad
    def score(length):
        moved, starts = jax.tree.map(lambda x, dx: x + length * dx, (ours, points), changes)
        return jnp.sin(jax.vmap(moved.project)(starts)).sum()

    np.testing.assert_allclose(score(0.0)[1], (score(1.0)[0] - score(-1.0)[0]) / 2, rtol=1e-6)


def test_no_unused_branch_divides_0_by_0():
    fixed = jb.sets.Box([0, 1], 1)
    with jax.disable_jit(), jax.debug_nans(True):
        for ours in (jb.sets.Ball([0, 0], 1), twins.sets()["polytope"].ours):
            np.testing.assert_array_equal(ours.confine(jnp.asarray(ours.centre)), ours.centre)
        assert not fixed.barrier_gradient(jnp.asarray(fixed.centre)).any()


def test_sets_by_player_need_no_rank_promotion():
    by_player = [
        jb.sets.Box(0, [[1], [3]]),
        jb.sets.Budget([1, 3], 1),
        jb.sets.Ball([0], [1, 3]),
        jb.sets.Polytope([[1], [-1]], [[1, 0], [3, 0]]),
    ]
    with jax.numpy_rank_promotion("raise"):
        found = jax.jit(lambda sets, x: [each.contains(x) for each in sets])(
            by_player, np.full(1, 2.0)
        )
    np.testing.assert_array_equal(found, [[False, True]] * 4)


def test_a_barrier_follows_a_changed_global_and_leaves_no_program():
    def disc_of(radii):
        return lambda x: -jnp.log(radii[0] ** 2 - x @ x)

    radii = [1.0]
    disc = jb.sets.FromBarrier(disc_of(radii), [0.1, 0])
    game = jb.games.Custom(lambda x: x[:, 0], [disc, disc])
    radii[0] = 3.0
    np.testing.assert_allclose(retraced(game).sets.width, np.full((2, 2), 3 * 2**0.5))
    gc.collect()
    before = len(get_backend().live_executables())
    jb.sets.FromBarrier(disc_of([2.0]), [0.1, 0])
    gc.collect()
    assert len(get_backend().live_executables()) <= before


def test_a_barrier_far_from_0_is_not_called_unbounded():
    far = jb.sets.FromBarrier(
        lambda x: -jnp.log(x[0] - 1e10) - 2 * jnp.log(1e10 + 1 - x[0]), [1e10 + 0.1]
    )
    assert far.centre[0] - 1e10 == pytest.approx(1 / 3, abs=1e-4)
