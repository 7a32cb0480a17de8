"""The sets' geometry, sampling, prox and projection, against the reference and SciPy."""

from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

import jaxbandit as jb
from tests import reference, twins

pytestmark = pytest.mark.usefixtures("x64")

# Long vectors take other code paths for sums and thresholds.
LONG = {
    "long budget": lambda: (jb.sets.Budget(2.0, 15), reference.budget(2.0, 15)),
    "long simplex": lambda: (jb.sets.Simplex(14), reference.simplex(14)),
}


@pytest.fixture(params=[*twins.KINDS, *LONG])
def pair(request):
    return LONG[request.param]() if request.param in LONG else twins.sets()[request.param]


def scattered(region, count):
    rng = np.random.default_rng(0)
    spread = rng.choice([0.02, 0.5, 3], size=(count, 1))
    return region.centre + spread * rng.normal(size=(count, region.dim))


def interior(region, count):
    """Points from mid-set to within a thousandth of the boundary."""
    edges = np.array([region.project(point) for point in scattered(region, count)])
    return edges + np.geomspace(0.5, 1e-3, count)[:, None] * (region.centre - edges)


def test_centre_inner_ball_and_membership(pair):
    ours, region = pair
    assert (ours.dim, ours.freedom) == (region.dim, region.freedom)
    np.testing.assert_allclose(ours.centre, region.centre, atol=1e-12)
    for found, expected in zip(ours.inscribed_ball(), region.inner_ball, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12)
    arms = (scattered(region, 300) - region.centre) @ region.basis @ region.basis.T
    points = region.centre + arms
    np.testing.assert_array_equal(ours.contains(points), region.slacks(points).min(axis=1) >= 0)
    assert not ours.contains(np.full(ours.dim, np.nan))


def test_projection_matches_scipy(pair):
    ours, region = pair
    points = scattered(region, 40)
    found = np.asarray(jax.jit(jax.vmap(ours.project))(points))
    np.testing.assert_allclose(found, [region.project(point) for point in points], atol=1e-9)

    def lift(y):
        return region.centre + region.basis @ y

    for point, nearest in zip(points[:10], found, strict=False):
        solved = minimize(
            lambda y, point=point: np.sum((lift(y) - point) ** 2) / 2,
            np.zeros(region.freedom),
            jac=lambda y, point=point: region.basis.T @ (lift(y) - point),
            constraints={"type": "ineq", "fun": lambda y: region.slacks(lift(y))},
            tol=1e-13,
        )
        np.testing.assert_allclose(nearest, lift(solved.x), atol=1e-6)


def test_samples_fill_the_dikin_ellipsoid_and_the_prox_is_exact(pair):
    ours, region = pair
    weight, basis = 0.7, region.basis

    def probe(x, gain):
        offsets, duals = jax.vmap(ours.curvature(x, weight).sample)(jnp.eye(ours.freedom))
        return offsets, duals, *ours.prox(x, gain * duals[0], weight, steps=80)

    points, gains = interior(region, 12), np.resize([0.05, -0.5, 3, -8], 12)
    outputs = jax.device_get(jax.jit(jax.vmap(probe))(points, gains))
    for x, gain, offsets, duals, moved, decrement in zip(points, gains, *outputs, strict=True):
        gradient, hessian = region.derivatives(x)
        factor, identity = basis.T @ offsets.T, np.eye(ours.freedom)
        np.testing.assert_allclose(
            factor.T @ region.along(hessian, weight) @ factor, identity, atol=1e-8
        )
        np.testing.assert_allclose(duals @ offsets.T, identity, atol=1e-9)
        exact = region.minimise(gain * duals[0] + weight * x + gradient, weight, x)
        np.testing.assert_allclose(moved, exact, atol=1e-9)
        assert decrement < 1e-10


def test_bounds_may_differ_by_player():
    faces, limits = twins.FACES, np.array([[0, 0, 3, 4, 1], [1, 0.5, 2, 3, 1]])
    cases = [
        (jb.sets.Box([[0], [1]], 3), [reference.box(0, 3), reference.box(1, 3)]),
        (jb.sets.Budget([1, 2], 2), [reference.budget(1, 2), reference.budget(2, 2)]),
        (jb.sets.Budget([1, 2], 13), [reference.budget(1, 13), reference.budget(2, 13)]),
        (jb.sets.Ball([0, 1], [1, 2]), [reference.ball([0, 1], r) for r in (1, 2)]),
        (jb.sets.Ball([[0], [5]], 1), [reference.ball([c], 1) for c in (0, 5)]),
        (jb.sets.Polytope(faces, limits), [reference.polytope(faces, b) for b in limits]),
    ]
    for ours, regions in cases:
        product = jb.games.Custom(lambda x: x[:, 0], ours).sets
        np.testing.assert_allclose(product.centre, [each.centre for each in regions], atol=1e-12)
        far = np.full(product.shape, 9.0)
        nearest = [each.project(far[0]) for each in regions]
        np.testing.assert_allclose(jax.jit(product.project)(far), nearest, atol=1e-12)


def test_a_polytope_with_repeated_faces_and_a_crowded_corner():
    rows = np.array([[1, 0, 1], [-1, 0, 1], [0, 1, 1], [0, -1, 1], [0, 0, -1], [2, 0, 2]])
    limits = np.array([1, 1, 1, 1, 0, 2])
    region = reference.polytope(rows, limits)
    points = scattered(region, 200) + [0, 0, 2]
    found = jax.jit(jax.vmap(jb.sets.Polytope(rows, limits).project))(points)
    np.testing.assert_allclose(found, [region.project(point) for point in points], atol=1e-9)


@pytest.mark.parametrize("depth", [1e-1, 1e-5, 1e-10])
def test_a_balls_newton_direction_is_exact_beside_its_face(depth):
    rng, exact = np.random.default_rng(0), np.vectorize(Fraction)
    ball = jb.sets.Ball(np.zeros(4), 1)
    for weight in (0.0, 1e3, 1e12 * rng.random(4)):
        x, z = (each / np.linalg.norm(each) for each in rng.normal(size=(2, 4)))
        curvature = ball.curvature(jnp.asarray((1 - depth) * x), weight)
        pull = curvature.sample(z)[1]
        d, s, v = (exact(np.broadcast_to(each, 4)) for each in (*curvature, pull))
        truth = d * (v - s * (d * s * v).sum() / (1 + (d * s * s).sum()))
        move, squared = curvature.solve(pull)
        np.testing.assert_allclose(move, truth.astype(float), rtol=0, atol=1e-15)
        assert squared == pytest.approx(float(truth @ v), rel=1e-9)
