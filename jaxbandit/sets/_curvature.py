"""Barrier Hessians in the forms that make sampling and solving cheap."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp

from jaxbandit._types import Direction, Scalar, Vector
from jaxbandit._xla.arithmetic import computed_once, inverse_root, over
from jaxbandit._xla.layout import in_memory


class Curvature(Protocol):
    """A positive definite H, with a factor A such that A Aᵀ = H⁻¹."""

    def sample(self, direction: Direction) -> tuple[Vector, Vector]:
        """A z, a point on the Dikin ellipsoid, and A⁻ᵀ z, which the estimator needs."""
        ...

    def solve(self, vector: Vector) -> tuple[Vector, Scalar]:
        """H⁻¹ v and vᵀ H⁻¹ v."""
        ...


class Diagonal(NamedTuple):
    """H = diag(numerator / root_denominator²), a fraction so that divisions can be shared.

    A coordinate whose denominator is 0 cannot move, and is 0 in every result.
    """

    numerator: Vector  # (dim,)
    root_denominator: Vector  # (dim,)

    def sample(self, direction: Direction) -> tuple[Vector, Vector]:
        scale = self.root_denominator * inverse_root(self.numerator)
        return direction * scale, over(direction, scale)

    def solve(self, vector: Vector) -> tuple[Vector, Scalar]:
        solution = vector * self.root_denominator**2 / self.numerator
        return solution, jnp.sum(vector * solution)


class DiagonalPlusRankOne(NamedTuple):
    """H = diag(1 / inverse_diagonal) + spike spikeᵀ."""

    inverse_diagonal: Vector  # (dim,)
    spike: Vector  # (dim,)

    def sample(self, direction: Direction) -> tuple[Vector, Vector]:
        # A = S (I + a aᵀ)^(−1/2), where S² = inverse_diagonal and a = S spike.
        scale = jnp.sqrt(self.inverse_diagonal)
        axis = scale * self.spike
        stretch = jnp.sqrt(1 + jnp.sum(axis**2))
        along = jnp.sum(axis * direction) / (stretch * (1 + stretch))
        offset = scale * (direction - axis * along)
        return offset, (direction + axis * (along * stretch)) / scale

    def solve(self, vector: Vector) -> tuple[Vector, Scalar]:
        scaled_spike = self.inverse_diagonal * self.spike
        damping = 1 / (1 + jnp.sum(scaled_spike * self.spike))
        along = jnp.sum(scaled_spike * vector) * damping
        # Sherman–Morrison cancels badly next to a face. One refinement restores the digits,
        # provided that it corrects the very rounding that the solution has.
        rest = computed_once(vector - along * self.spike)
        correction = (jnp.sum(scaled_spike * rest) - along) * damping
        solution = self.inverse_diagonal * rest - scaled_spike * correction
        return solution, jnp.sum(self.inverse_diagonal * rest**2) + along**2


class StiffDiagonalPlusRankOne(DiagonalPlusRankOne):
    """With a diagonal as large as the spike, a solve loses less than an action's rounding."""

    def solve(self, vector: Vector) -> tuple[Vector, Scalar]:
        scaled_spike = self.inverse_diagonal * self.spike
        along = jnp.sum(scaled_spike * vector) / (1 + jnp.sum(scaled_spike * self.spike))
        rest = vector - along * self.spike
        return self.inverse_diagonal * rest, jnp.sum(self.inverse_diagonal * rest**2) + along**2


class DiagonalOnPlane(NamedTuple):
    """H = diag(1 / inverse_diagonal), restricted to vectors that sum to zero."""

    inverse_diagonal: Vector  # (dim,)

    def sample(self, direction: Direction) -> tuple[Vector, Vector]:
        scale = jnp.sqrt(self.inverse_diagonal)
        unit = orthogonal_to(scale, direction)
        return scale * unit, unit / scale

    def solve(self, vector: Vector) -> tuple[Vector, Scalar]:
        mean = jnp.sum(self.inverse_diagonal * vector) / jnp.sum(self.inverse_diagonal)
        solution = self.inverse_diagonal * (vector - mean)
        return solution, jnp.sum(solution * (vector - mean))


def orthogonal_to(normal: Vector, direction: Direction) -> Vector:
    """Reflect `direction`, of one entry fewer, into the plane orthogonal to a positive `normal`."""
    length, padded = jnp.linalg.norm(normal), in_memory(jnp.pad(direction, (0, 1)))
    mirror = normal + length * (jnp.arange(len(normal)) == len(direction)).astype(normal.dtype)
    return padded - mirror * (jnp.sum(normal * padded) / (length * (length + normal[-1])))
