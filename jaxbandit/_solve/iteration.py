"""From a start to a point where projected gradient steps stand still."""

from typing import NamedTuple

import numpy as np

from jaxbandit._solve.field import Field

ACCURACY = 1e-8
_STEPS_PER_BLOCK = 20
_MOST_BLOCKS = 1500
_PATIENCE = 40  # Blocks without progress before giving up.
_MEMORY = 12  # Blocks that an extrapolation draws on.
_SAME = 1e-5  # The relative distance within which a search is heading for a known point.


class Stationary(NamedTuple):
    actions: np.ndarray
    residual: float  # Relative; NaN if the gradients are not finite around `actions`.
    error: float  # An estimate of the relative distance to the exact point.
    method: str = "extragradient"

    @property
    def is_certified(self) -> bool:
        return self.error <= ACCURACY and self.residual <= ACCURACY / 10


def heading_for(field: Field, x: np.ndarray, known: list[Stationary]) -> Stationary | None:
    for point in known:
        gap = abs(x - point.actions)
        if np.linalg.norm(gap) < _SAME * field.size(x) and (gap <= 100 * _SAME * field.width).all():
            return point
    return None


def by_extragradient(
    field: Field, start: np.ndarray, weights: np.ndarray, known: list[Stationary]
) -> Stationary:
    """The closest approach, under the game's weights λ and with the players' scales evened out."""
    if (first := field.differentiable_near(start)) is None:
        return Stationary(start, np.nan, np.inf)
    start = np.asarray(first.x)
    steps = field.natural_steps(start, np.asarray(first.gradient))
    # The game's λ makes the field monotone. Without it, players of unequal scale need evening out.
    scales = [weights * (steps / weights).min(), steps]
    # Among a million players, a few steps come out long by chance.
    if field.game.beta is None and np.quantile(steps, 0.999, method="higher") > 100 * steps.min():
        scales.reverse()
    found = _iterate(field, start, scales[0], known)
    if found.is_certified or np.allclose(scales[0] / scales[1], 1):
        return found
    again = _iterate(field, start, scales[1], known)
    return again if again.is_certified or again.residual < found.residual else found


def measured(field: Field, x: np.ndarray) -> tuple[np.ndarray, float]:
    """x, or a neighbour with finite gradients, and how far a natural step moves from there."""
    if (here := field.differentiable_near(x)) is None:
        return x, np.nan
    x = np.asarray(here.x)
    ahead = field.gradient_step(x, field.natural_steps(x, np.asarray(here.gradient))).query
    return x, float(np.linalg.norm(ahead - x)) / field.size(x)


def _iterate(field: Field, x: np.ndarray, scale: np.ndarray, known: list[Stationary]) -> Stationary:
    step = np.ones((1, 1))
    best, stalled = Stationary(x, np.inf, np.inf), 0
    recent: list[tuple[np.ndarray, np.ndarray]] = []
    milestones: list[tuple[np.ndarray, float]] = []
    for _ in range(_MOST_BLOCKS):
        end, step = map(np.asarray, field.extragradient(x, step, scale, _STEPS_PER_BLOCK))
        end, residual = measured(field, end)
        if point := heading_for(field, end, known):
            return point
        if np.isnan(residual) and not recent:
            return best if best.is_certified else Stationary(end, np.nan, np.inf)
        step = step if step > 1e-15 else np.ones((1, 1))  # It collapses at a point with NaN.
        stalled += 1
        if residual < best.residual:
            if not milestones or residual < milestones[-1][1] / 2:
                milestones.append((end, residual))
                stalled = 0
            # Earlier points show how much larger than a residual the true error has been.
            size = field.size(end)
            gaps = [(np.linalg.norm((old - end)[field.rows]), r) for old, r in milestones if r > 0]
            ratios = [gap / size / r for gap, r in gaps]
            best = Stationary(end, residual, float(residual * max([1.0, *ratios])))
        least = field.effort.residual = best.residual
        settled = least < 1e-14 or (least < 1e-12 and best.error < ACCURACY / 1000)
        if settled or stalled > _PATIENCE * (1 if least < 1e-11 else 5):
            break
        if residual <= 10 * least:
            recent = [*recent[-_MEMORY:], (x, end)]
            x = _extrapolate(recent)
        else:  # Fall back on plain steps, which always converge in a monotone game.
            x, recent = (recent[-1][1] if len(recent) > 1 or np.isnan(residual) else end), []
    return best


def _extrapolate(recent: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Anderson's mix of the blocks' ends, which removes the slow directions."""
    starts, ends = (
        np.stack(points).reshape(len(recent), -1) for points in zip(*recent, strict=True)
    )
    moves = ends - starts
    mix = np.linalg.lstsq((moves[-1] - moves[:-1]).T, moves[-1], rcond=1e-10)[0]
    return (ends[-1] - mix @ (ends[-1] - ends[:-1])).reshape(recent[0][0].shape)
