"""A game's gradients and projections, for a solver that runs on the host.

One small program does all of it, with a single copy of the gradient, so that it compiles quickly.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit._solve.effort import Effort
from jaxbandit._solve.extragradient import judged
from jaxbandit._solve.priced import Priced
from jaxbandit._types import Count, Profile, Reals
from jaxbandit._xla.compilation import Program
from jaxbandit._xla.tuning import quick_to_compile
from jaxbandit.games import Game

_NUDGES = (0, 1e-14, 1e-12, 1e-10)


class _Walk(NamedTuple):
    x: Profile
    step: Reals  # (1, 1)
    query: Profile  # Where the next gradient is taken.
    gradient: Profile  # The last one taken.


def _walk(game: Game, x: Profile, step: Reals, scale: Reals, count: Count) -> tuple[_Walk, Profile]:
    """Project x, and take `count` gradients: in turn at x and at an extragradient trial point."""
    sets = game.sets

    def half_step(index: Count, walk: _Walk) -> _Walk:
        # Just inside the set, rewards such as √x and log x have finite gradients.
        gradient = sets.along(game.gradients(sets.confine(walk.query)))
        ahead = sets.project(walk.x + walk.step * scale * gradient)
        moved = jnp.linalg.norm(walk.query - walk.x)
        change = jnp.linalg.norm(scale * (gradient - walk.gradient))
        accepted, step = judged(walk.step, moved, change)
        looking = index % 2 == 0
        x = jnp.where(accepted & ~looking, ahead, walk.x)
        return _Walk(x, jnp.where(looking, walk.step, step), jnp.where(looking, ahead, x), gradient)

    x = sets.project(x)
    walk = jax.lax.fori_loop(0, count, half_step, _Walk(x, step, x, jnp.zeros_like(x)))
    return walk, sets.confine(x)


class Field:
    """Use under `jax.enable_x64`. All profiles are NumPy's.

    Attributes:
        unit: the least size against which a distance is measured.
        rows: those of the real players. Prices may be vast, and several may support one point.
    """

    def __init__(self, game: Game, effort: Effort) -> None:
        sets = game.sets
        self.game, self.effort = jax.device_put(game), effort
        self.centre, self.width = np.array(sets.centre), np.array(sets.width)
        self.unit = min(1.0, float(np.linalg.norm(self.width))) or 1.0
        self.rows = slice(game.shared.shape[0] if isinstance(game, Priced) else None)
        self._ones = np.ones((sets.players, 1))
        program = Program(_walk, options=quick_to_compile())
        self._walk = program.given(self.game, self.centre, np.ones((1, 1)), self._ones, 0)
        random = np.random.default_rng(0)
        arm = self.width * random.choice([-1, 1], sets.shape) * random.uniform(1, 2, sets.shape)
        self._poles = [(self.centre + self.inside(self.centre + s * arm)) / 2 for s in (1, -1)]
        self._sides = random.random((2, sets.players, 1)) < 0.5
        self._shares = random.uniform(0.5, 1, (2, sets.players, 1))
        if isinstance(game, Priced):  # A price's ceiling says nothing of its scale.
            span, prices = np.linalg.norm(self.width[self.rows]) or 1, slice(self.rows.stop, None)
            self._shares[:, prices] *= span / self.width[prices, :1]

    def _call(self, x: Reals, step: Reals, scale: Reals, count: int) -> tuple[_Walk, np.ndarray]:
        return self.effort.run(count, self._walk, x, step, scale, count)

    def size(self, x: np.ndarray) -> float:
        return self.unit + float(np.linalg.norm(x[self.rows]))

    def scattered(self, random: np.random.Generator) -> np.ndarray:
        """A point that is often inside the sets, and often not."""
        free = np.maximum(np.count_nonzero(self.width, axis=1, keepdims=True), 1)
        return self.centre + self.width * 0.7 / np.sqrt(free) * random.normal(size=self.width.shape)

    def inside(self, x: np.ndarray) -> np.ndarray:
        """The nearest profile at which rewards can safely be evaluated."""
        return self._call(x, np.ones((1, 1)), self._ones, 0)[1]

    def gradient_step(self, x: np.ndarray, steps: np.ndarray) -> _Walk:
        return self._call(x, np.ones((1, 1)), steps, 1)[0]

    def extragradient(self, x: Reals, step: Reals, scale: Reals, steps: int) -> tuple[Reals, Reals]:
        """x and the step size after so many steps."""
        left = 2 * steps
        while left:
            count = self.effort.affordable(left)
            (x, step, *_), left = self._call(x, step, scale, count)[0], left - count
        return x, step

    def _reach(self, x: np.ndarray, which: int) -> np.ndarray:
        """A feasible move of irregular signs and lengths, in which no player's part is small."""
        first, second = (pole - x for pole in self._poles)
        ahead, behind = _lengths(first), _lengths(second)
        return self._shares[which] * np.where(
            (self._sides[which] | (behind < ahead / 2)) & (ahead >= behind / 2), first, second
        )

    def differentiable_near(self, x: np.ndarray) -> _Walk | None:
        """The gradient at x. If that is NaN, as for a norm of 0, then a hair's breadth away."""
        for nudge in _NUDGES:
            found = self.gradient_step(x + nudge * self._reach(x, 0) if nudge else x, self._ones)
            if np.isfinite(found.gradient).all():
                return found
        return None

    def natural_steps(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """For each player, (players, 1), one over how fast its gradient changes near x.

        This turns gradients into distances, whatever the units of the rewards.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            # A linear reward has no curvature; its gradient then just spans the set.
            rates = _lengths(gradient) / _lengths(self.width)
            # Twice, since the others' moves may happen to cancel a player's own.
            for shift in (1e-4 * self._reach(x, which) for which in range(len(self._sides))):
                change = self.gradient_step(x + shift, self._ones).gradient - gradient
                rates = np.fmax(rates, _lengths(change) / _lengths(shift))
        known = np.isfinite(rates) & (rates > 0)
        return 1 / np.where(known, rates, rates[known].max() if known.any() else 1)


def _lengths(profile: Reals) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", profile, profile))[:, None]
