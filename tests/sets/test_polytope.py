"""Polytopes in awkward units and places, and the factors of dense Hessians."""

import itertools
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from scipy.spatial import HalfspaceIntersection

import jaxbandit as jb
from jaxbandit.sets._triangular import from_hessian, from_rows
from tests import reference

pytestmark = pytest.mark.usefixtures("x64")

DISGUISES = ["rows", "units", "far", "loose", "rows units far loose"]


def disguised(rng, how):
    """A plain polytope about 0, and its image under x → origin + units x with two more faces."""
    rows = np.vstack([-np.eye(3), np.ones(3), rng.normal(size=(3, 3))])
    limits = rng.uniform(0.2, 1, len(rows))
    units = 10 ** rng.uniform(-6, 6, 3) if "units" in how else np.ones(3)
    origin = units * rng.normal(size=3) * (1e7 if "far" in how else 1)
    loose = 10 ** rng.uniform(8, 30, 2) if "loose" in how else [20, 30]
    matrix = np.vstack([rows, [[1, 0, 0], [0, -1, 1]]]) / units
    bounds = np.append(limits, loose) + matrix @ origin
    scales = 10 ** rng.uniform(-12, 12, len(matrix)) if "rows" in how else np.ones(len(matrix))
    ours = jb.sets.Polytope(matrix * scales[:, None], bounds * scales)
    return ours, rows, limits, units, origin


@pytest.mark.parametrize("how", DISGUISES)
def test_the_survey_sees_through_scales_and_shifts(how):
    rng = np.random.default_rng(0)
    for _ in range(4):
        ours, rows, limits, units, origin = disguised(rng, how)
        corners = HalfspaceIntersection(np.column_stack([rows, -limits]), np.zeros(3)).intersections
        np.testing.assert_allclose(ours.width / units, np.ptp(corners, axis=0), rtol=1e-6)
        terms = ours.matrix * units / (ours.bounds - ours.matrix @ ours.centre)[:, None]
        np.testing.assert_allclose(terms.sum(axis=0), 0, atol=1e-5)
        middle, radius = ours.inscribed_ball()
        normals = ours.matrix / np.linalg.norm(ours.matrix, axis=1, keepdims=True)
        assert ours.contains(middle + 0.999 * radius * normals).all()
        if "units" not in how:
            assert radius == pytest.approx(reference.polytope(rows, limits).inner_ball[1], rel=1e-4)
        assert radius > 0.1 * units.min()


def exact_projection(matrix, bounds, point):
    """In rational arithmetic: the one set of faces whose multipliers and slacks are positive."""
    matrix, bounds, point = (np.vectorize(Fraction)(each) for each in (matrix, bounds, point))
    gram, excess = matrix @ matrix.T, matrix @ point - bounds
    for count in range(len(point) + 1):
        for held in map(list, itertools.combinations(range(len(matrix)), count)):
            system = np.column_stack([gram[held][:, held], excess[held]])
            for k in range(count):
                if system[k, k] == 0:
                    break
                system[k] /= system[k, k]
                others = np.arange(count) != k
                system[others] -= np.outer(system[others, k], system[k])
            else:
                if (system[:, -1] >= 0).all() and (gram[:, held] @ system[:, -1] >= excess).all():
                    return (point - system[:, -1] @ matrix[held]).astype(float)
    raise AssertionError


@jax.jit
def projected_and_confined(polytope, points):
    nearest = jax.vmap(polytope.project)(points)
    return nearest, jax.vmap(lambda x: polytope.confine(x, deep=True))(nearest)


@pytest.mark.parametrize("how", DISGUISES)
def test_projections_are_exact_in_every_coordinates_own_unit(how):
    rng = np.random.default_rng(1)
    ours, _, _, units, origin = disguised(rng, how)
    points = origin + units * rng.normal(size=(6, 3)) * np.geomspace(0.3, 1e4, 6)[:, None]
    nearest, confined = jax.device_get(projected_and_confined(ours, points))
    exact = [exact_projection(ours.matrix, ours.bounds, point) for point in points]
    tolerance = 1e-5 if "far" in how else 1e-9
    np.testing.assert_allclose((nearest - exact) / units, 0, atol=tolerance)
    np.testing.assert_allclose((confined - exact) / units, 0, atol=tolerance)
    assert ours.contains(confined, strictly=True).all()


def test_many_far_points_reach_a_crowded_corner_in_float32():
    # JAX 0.10.2 miscompiles some sums of this size. The set is the unit ball of the 1-norm.
    signs = np.array(list(itertools.product([-1, 1], repeat=4)))
    ours = jb.sets.Polytope(np.vstack([signs, 3 * signs[:3]]), [1] * 16 + [3] * 3)
    points = np.random.default_rng(0).normal(size=(2000, 4)) * np.geomspace(1, 1e4, 2000)[:, None]
    with jax.enable_x64(False):
        nearest = np.asarray(projected_and_confined(ours, points)[0])
    leading = np.sort(abs(points))[:, ::-1].cumsum(axis=1)
    level = ((leading - 1) / [1, 2, 3, 4]).max(axis=1, initial=0, keepdims=True)
    np.testing.assert_allclose(nearest, points - points.clip(-level, level), atol=2e-3)


def test_a_thin_slanted_slab_is_measured():
    slab = jb.sets.Polytope([[1, 1], [-1, -1], [1, -1], [-1, 1]], [1 + 1e-10, -1, 4, 2])
    np.testing.assert_allclose(slab.width, [3, 3], rtol=1e-4)
    np.testing.assert_allclose(slab.centre, [1, 0], atol=1e-4)


@pytest.mark.parametrize(
    ("rows", "limits", "words"),
    [
        ([[-1, 0], [0, -1], [1, 1], [1, 0]], [0, 0, -1e-9, 1e20], "empty or flat"),
        ([[1, 1], [-1, -1], [1, 0], [-1, 0]], [0, 0, 1, 1], "empty or flat"),
        ([[1, 0], [-1, 0], [0, 1], [0, -1]], [0, 0, 1, 1], "empty or flat"),
        ([[1, 0], [-1, 0], [0, -1]], [1, 0, 0], "unbounded: no row"),
        ([[1, -1], [-1, 1], [-1, -1]], [1, 0, 0], "unbounded: no row"),
        ([[1, 1], [-2, -2], [3, 3]], [1, 1, 1], "unbounded: no row"),
        ([[1, 0], [-1, 0], [0, -1]], [0, -1, 0], "empty"),
    ],
)
@pytest.mark.parametrize("units", [[1, 1], [1e-7, 1e5]])
def test_a_refusal_gives_the_true_reason(rows, limits, words, units):
    with pytest.raises(ValueError, match=words):
        jb.sets.Polytope(np.divide(rows, units), limits)


@pytest.mark.parametrize("dim", [3, 7])
def test_factors_match_lapack_with_its_signs(dim):
    rng, eye = np.random.default_rng(dim), np.eye(dim)
    paired = np.kron(eye, [[1], [-1]])
    shapes = [paired, -paired, paired[::-1], np.vstack([-eye, rng.random((dim, dim))])]
    shapes += [rng.normal(size=(2 * dim, dim)), np.vstack([eye[::-1], -eye])]
    rows = np.stack(shapes) * 10 ** rng.uniform(0, 2, (len(shapes), 2 * dim, 1))
    ridge, vector = rng.random(dim), rng.normal(size=dim)

    def both(rows):
        factors = (
            from_rows(rows, jnp.ones(len(rows)), ridge),
            from_hessian(rows.T @ rows + jnp.diag(ridge)),
        )
        return [(*factor.sample(vector), *factor.solve(vector)) for factor in factors]

    found = jax.device_get(jax.jit(jax.vmap(both))(rows))
    for index, own in enumerate(rows):
        hessian = own.T @ own + np.diag(ridge)
        by_qr = np.linalg.qr(np.vstack([own, np.diag(np.sqrt(ridge))]), mode="r")
        solution = np.linalg.solve(hessian, vector)
        for ours, upper in zip(found, [by_qr, scipy.linalg.cholesky(hessian)], strict=True):
            truth = np.linalg.solve(upper, vector), upper.T @ vector, solution, vector @ solution
            for value, expected in zip(ours, truth, strict=True):
                np.testing.assert_allclose(value[index], expected, rtol=1e-8)
