"""Check a polytope and measure it, whatever its units and its distance from 0.

Linear programs have absolute tolerances, so they cannot be trusted until the set's size is known.
Newton's method ignores units. It finds the centre first, and the programs run in the frame where
the Dikin ellipsoid there is the unit ball.
"""

from typing import NamedTuple

import numpy as np

from jaxbandit.sets._surveyed import Geometry

_EPS = np.finfo(float).eps
_FARTHEST = 1e150  # Squares of lengths must be finite.
_FARTHEST_START = 1e30
_MOST_STEPS = 20_000
_NO_INTERIOR = (
    "The polytope is empty or flat: no point satisfies every inequality by more than rounding. "
    "Loosen the bounds, use Simplex for Σx = 1, or shift a thin set towards 0."
)


class _Frame(NamedTuple):
    """x = centre + axes @ u turns the polytope into rows @ u ≤ 1."""

    centre: np.ndarray  # (dim,)
    axes: np.ndarray  # (dim, dim)
    rows: np.ndarray  # (faces, dim), with orthonormal columns


def survey(matrix: np.ndarray, bounds: np.ndarray) -> Geometry:
    """Check that {matrix @ x ≤ bounds} is bounded with an interior, and measure it."""
    norms = np.hypot.reduce(abs(matrix), axis=1)
    if not norms.all():
        raise ValueError(f"Row {norms.argmin()} of matrix is all zeros; remove it.")
    normals, limits = matrix / norms[:, None], bounds / norms
    frame = _centred(normals, limits)
    # The set lies within `faces` of the frame's origin, so shorter rows than this never bind.
    binding = np.linalg.norm(frame.rows, axis=1) * len(matrix) >= 0.5
    rows = frame.rows[binding]
    width = [axis @ (_maximiser(axis, rows) - _maximiser(-axis, rows)) for axis in frame.axes]

    def clearance(x: np.ndarray) -> np.ndarray:
        return np.min(limits - normals @ x)

    slack = (limits - normals @ frame.centre)[binding]
    # The largest ball may touch a face too distant for the program to see, so stop a little short.
    arm = frame.axes @ _deepest(rows, slack.min() / slack)
    ball = max((frame.centre + share * arm for share in (1 - 1e-6, 0.99, 0.0)), key=clearance)
    # Where many balls are largest, seeded runs depend on the one found in the user's own frame.
    size = abs(limits).max()
    plain = _deepest(normals, np.ones(len(limits)), limits / size) * size
    if clearance(plain) >= (1 - 1e-5) * clearance(ball):
        ball = plain
    return Geometry(frame.centre, np.array(width), ball, np.asarray(clearance(ball)))


def _maximiser(
    objective: np.ndarray, rows: np.ndarray, limits: np.ndarray | None = None
) -> np.ndarray:
    """Over rows @ u ≤ limits, which are 1 in the frame. Outside it, a failure gives NaN."""
    from scipy.optimize import linprog  # Slow to import, and only polytopes need it.

    unit = -objective / np.linalg.norm(objective)
    own_frame = limits is None
    solved = linprog(unit, rows, np.ones(len(rows)) if own_frame else limits, bounds=(None, None))
    if own_frame and not solved.success:
        raise ValueError(f"SciPy could not measure the polytope: {solved.message}")
    return solved.x if solved.success else np.full(len(unit), np.nan)


def _deepest(rows: np.ndarray, needs: np.ndarray, limits: np.ndarray | None = None) -> np.ndarray:
    """The u that allows the largest r in rows @ u + needs r ≤ limits."""
    return _maximiser(np.eye(rows.shape[1] + 1)[-1], np.column_stack([rows, needs]), limits)[:-1]


def _centred(normals: np.ndarray, limits: np.ndarray) -> _Frame:
    """Move faces out until 0 is well inside, and follow the centre as they slide back."""
    x, gaps = np.zeros(normals.shape[1]), _gaps(normals, limits)
    for _ in range(_MOST_STEPS):
        slack = (limits - normals @ x) + gaps
        if not (slack > 1 / _FARTHEST).all():
            break
        rows, upper = np.linalg.qr(normals / slack[:, None])
        if not upper.diagonal().all():
            break
        axes, gradient = np.linalg.inv(upper), rows.sum(axis=0)
        step, decrement = -axes @ gradient, float(np.linalg.norm(gradient))
        reach = abs(axes).max(axis=1)
        ray = np.where(abs(step) > 1e-9 * reach, step, 0)
        endless = ray.any() and (normals @ ray <= 1e-12 * (abs(normals) @ abs(ray))).all()
        if endless or reach.max() > _FARTHEST:
            raise _unbounded(ray, has_point=(normals @ x <= limits).all())
        noise = _EPS * np.max(abs(normals) @ (abs(x) + reach) / slack)
        if noise > 0.01:
            break
        x = x + step * _step_length(normals @ step / slack, decrement)
        if gaps.any():
            if decrement < 0.5:  # All shrink by one factor, which keeps the set's shape.
                slack = (limits - normals @ x) + gaps
                gaps = gaps * max(1 - 0.9 / np.max(gaps / slack), 0)
        elif decrement < 1e-8 + 4 * noise * np.sqrt(len(x)):
            return _Frame(x, axes, normals @ axes / (limits - normals @ x)[:, None])
    else:
        raise ValueError("The polytope's centre was not found. Rescale its rows and coordinates.")
    raise ValueError(_NO_INTERIOR)


def _gaps(normals: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """How far to move each face out, for a fairly round set about 0."""
    lengths, units = np.ones(len(normals)), np.ones(normals.shape[1])
    balanced = normals
    for _ in range(30):
        units *= np.where(normals.any(axis=0), np.hypot.reduce(abs(balanced), axis=0), 1)
        lengths = np.hypot.reduce(abs(normals / units), axis=1)
        balanced = normals / units / lengths[:, None]
    _, sizes, directions = np.linalg.svd(np.linalg.qr(balanced, mode="r"))
    if len(sizes) < len(units) or sizes[-1] < 16 * _EPS * sizes[0]:
        raise _unbounded(directions[-1] / units, has_point=(limits >= 0).all())
    # With every face as far from 0 as the farthest, none is too near for the others to count.
    distances = limits / lengths
    far = max(-2 * distances.min(), min(distances.max(), _FARTHEST_START)) or 1.0
    return np.maximum(lengths * far - limits, 0)


def _step_length(used: np.ndarray, decrement: float) -> float:
    """The best of a few, given the share of each slack that a whole Newton step uses."""
    if decrement < 0.25:
        return 1.0
    longest = 1 / max(used.max(), 1 / 16)
    lengths = np.append(longest * np.array([0.95, 0.8, 0.5, 0.25, 0.1]), 1 / (1 + decrement))
    lengths = lengths[lengths < longest]
    return float(lengths[np.log1p(-np.outer(lengths, used)).sum(axis=1).argmax()])


def _unbounded(ray: np.ndarray, has_point: bool | np.bool) -> ValueError:
    direction = np.array2string(ray / abs(ray).max() + 0.0, precision=3, threshold=12)
    return ValueError(
        f"The polytope is unbounded{'' if has_point else ', unless it is empty'}: no row limits "
        f"the direction {direction}. Add rows that limit every coordinate on both sides."
    )
