"""The extragradient step, with a step size that finds itself."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from jaxbandit._random import Purpose, Stream, salts, trial_words
from jaxbandit._types import (
    Count,
    Flags,
    Profile,
    Reals,
)
from jaxbandit.sets._base import epsilon
from jaxbandit.sets._product import Product

Field = Callable[[Profile], Profile]


class Iterate(NamedTuple):
    x: Profile  # (players, dim)
    step: Reals  # (1, 1), or (players, 1) when the players' problems are separate
    moved: Reals  # like step: the length of the last trial move


def extragradient(field: Field, sets: Product, iterate: Iterate) -> Iterate:
    """One step of ascent on a monotone field, or none if the step size proves too long."""
    x, step = iterate.x, iterate.step
    axes = (0, 1) if len(step) == 1 else 1

    def length(vector: Profile) -> Reals:
        return jnp.sqrt(jnp.sum(vector**2, axis=axes, keepdims=True))

    # Just inside the set, rewards such as √x and log x have finite gradients.
    here = field(sets.confine(x))
    trial = sets.project(x + step * here)
    there = field(sets.confine(trial))
    moved = length(trial - x)
    accepted, step_next = judged(step, moved, length(there - here))
    return Iterate(jnp.where(accepted, sets.project(x + step * there), x), step_next, moved)


def judged(step: Reals, moved: Reals, change: Reals) -> tuple[Flags, Reals]:
    """Whether a step was short enough, given the field's change over its move, and the next one."""
    strain = jnp.where(moved == 0, 0, step * change / moved)
    factor = jnp.where(jnp.isfinite(strain), jnp.clip(0.7 / strain, 0.1, 1.2), 0.1)
    return strain <= 0.9, jnp.where(moved == 0, step, step * factor)


def fixed_normals(index: Count | int, shape: tuple[int, int]) -> Profile:
    """Standard normal draws that depend on `index` alone."""
    words = jnp.asarray(trial_words(0, 0))
    positions = jnp.arange(shape[0] * shape[1], dtype=jnp.uint32).reshape(shape)
    stream = Stream(words, jnp.asarray(index).astype(jnp.uint32))
    return stream.normal(Purpose.DIRECTION, salts(words, positions)).astype(float)


def natural_steps(field: Field, sets: Product, x: Profile) -> Reals:
    """For each player, (players, 1), one over how fast its gradient changes near x.

    This turns gradients into distances, whatever the units of the rewards.
    """
    x = sets.confine(x)
    probe = sets.centre + 0.5 * (sets.scatter(fixed_normals(0, sets.shape)) - sets.centre)
    shift = epsilon(x) ** 0.25 * (probe - x)
    here = field(x)
    change = jnp.linalg.norm(field(x + shift) - here, axis=1) / jnp.linalg.norm(shift, axis=1)
    # A linear reward has no curvature; its gradient then just spans the set.
    slope = jnp.linalg.norm(here, axis=1) / jnp.linalg.norm(sets.width, axis=1)
    rate = jnp.fmax(change, slope)
    return jnp.where(rate > 0, 1 / rate, 1)[:, None]
