"""Groups of players whom one `vmap` covers."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Self

import jax.numpy as jnp
import numpy as np

from jaxbandit._pytree import Module, static
from jaxbandit._types import Profile
from jaxbandit.sets._base import ActionSet
from jaxbandit.sets._padded_simplex import PaddedSimplex
from jaxbandit.sets._simplex import Simplex

_MOST_SIMPLICES_APART = 4  # Padding slows the rounds, so a few sizes are compiled one by one.


def positions_by_label(labels: Iterable[Hashable]) -> list[tuple[int, ...]]:
    """The positions of each distinct label, in order of first appearance."""
    found: dict[Hashable, list[int]] = {}
    for position, label in enumerate(labels):
        found.setdefault(label, []).append(position)
    return [tuple(positions) for positions in found.values()]


class Group(Module):
    """Players whose sets have one kind and shape, so that one `vmap` covers them."""

    action_set: ActionSet
    members: Sequence[int] = static()  # A range in the plain case: there may be millions.

    @property
    def rows(self) -> slice | np.ndarray:
        members = self.members
        return (
            slice(members.start, members.stop) if isinstance(members, range) else np.array(members)
        )

    def take(self, profile: Profile) -> Profile:
        """These players' part of a (players, dim) array, without padding."""
        return profile[self.rows, : self.action_set.dim]

    def subset(self, positions: Sequence[int]) -> Self:
        members = tuple(self.members[position] for position in positions)
        return type(self)(self.action_set.rows(np.array(positions)), members)


def merge_simplices(groups: Sequence[Group]) -> list[Group]:
    """The same players, with their simplices in one padded group if there are many sizes."""
    simplices = [group for group in groups if type(group.action_set) is Simplex]
    if len(simplices) <= _MOST_SIMPLICES_APART:
        return list(groups)
    pairs = [(member, group.action_set.dim) for group in simplices for member in group.members]
    members, sizes = zip(*sorted(pairs), strict=True)
    if members[-1] - members[0] == len(members) - 1:
        members = range(members[0], members[-1] + 1)
    merged = Group(PaddedSimplex(jnp.asarray(np.array(sizes), float), max(sizes)), members)
    return [merged, *(group for group in groups if type(group.action_set) is not Simplex)]
