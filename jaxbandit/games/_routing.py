"""Drivers choosing routes on a road network."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxbandit._arrays import whole_number
from jaxbandit._pytree import leaf, static
from jaxbandit._types import Integers, PerPlayer, Profile, Reals, Scalar
from jaxbandit.games._base import Game, Solution, evaluate
from jaxbandit.games._roads import Network, Path
from jaxbandit.games._sparse import Blocks, gather
from jaxbandit.sets._product import Product

# pyright: reportIncompatibleMethodOverride=false

_MOST_PAIRS, _MOST_LINKS = 20_000, 10_000  # The solver's dense matrix of links is then 800 MB.


class _Legs(NamedTuple):
    """Each is (legs,), where a leg is one player's use of one link."""

    link: Integers
    per_capacity: Reals
    free_time: Reals
    delay: Reals
    power: Reals


class Routing(Game):
    """A player for each origin-destination pair splits its demand over paths.

    An action is the shares of the player's `paths`. Rewards are minus a time for each driver.
    Shares are seldom unique but `link_flows` are, so a run records their `flow_error`.

    In the Wardrop game, it is the mean time that the player's drivers would meet if they joined
    everyone else's traffic one after another. Its gradient is minus the paths' travel times, so at
    the equilibrium no driver has a quicker path. In the atomic game it is their true mean time.

    Args:
        network: from `datasets.load_tntp`, with up to 20,000 pairs and 10,000 links.
        atomic: whether a player minds the delay that it causes to its own drivers.
        least_paths: each player gets this many of its quickest paths on empty roads, and any
            others that the whole network's equilibrium uses. That is solved for here.
        progress: whether to show a bar meanwhile. None shows one in a terminal, if it takes long.

    Raises:
        TypeError: `network` is something else.
        ValueError: it is too large, a pair has no path, or its equilibrium was not found.

    Example:
        >>> from jaxbandit import datasets, equilibrium
        >>> braess = Routing(datasets.load_tntp())
        >>> braess.link_flows(equilibrium(braess).actions).round(6)
        array([4000.,    0.,    0., 4000., 4000.])
    """

    atomic: bool = False
    weights: PerPlayer = leaf(default=None, repr=False)  # The demand.
    _product: Product = leaf(default=None, repr=False)
    _loads: Blocks = leaf(default=None, repr=False)  # From the flattened shares to the legs' flows.
    _by_link: Blocks = leaf(default=None, repr=False)
    _by_player: Blocks = leaf(default=None, repr=False)
    _legs: _Legs = leaf(default=None, repr=False)
    _solution: Profile = leaf(default=None, repr=False)
    _gap: Scalar = leaf(default=None, repr=False)
    _unique: bool = dataclasses.field(default=False, repr=False)
    _power: int | None = static(default=None, repr=False)  # If all links have one whole number.
    _paths: bytes = static(default=b"", repr=False)  # Their links, with −1 after each path.

    aggregative = True
    identified_by = "rewards"

    cheap_gradients = True

    def __init__(
        self,
        network: Network,
        atomic: bool = False,
        least_paths: int = 3,
        *,
        progress: bool | None = None,
    ) -> None:
        # SciPy's solvers are slow to import, and most runs do not need them.
        from jaxbandit.games._assignment import assign, summing

        _check(network, atomic)
        paths, shares, gap, unique = assign(
            network, atomic, whole_number("least_paths", least_paths, most=100), progress
        )
        used = paths.used
        solution = np.zeros(used.shape)
        solution[used] = shares
        powers = np.unique(network.power[network.delay > 0])
        ends = [link for own in paths.by_pair for path in own for link in (*path, -1)]
        links = np.arange(len(network.tails), dtype=np.int32)
        by_link = links, 1 / network.capacity, network.free_time, network.delay, network.power
        self._set(
            atomic=atomic,
            weights=network.demand,
            _product=Product.of_shares(paths.sizes.tolist()),
            _loads=Blocks.of((paths.loads @ summing(np.flatnonzero(used), used.size).T).tocsr()),
            _by_link=Blocks.of(paths.by_link),
            _by_player=Blocks.of(summing(paths.leg_pairs, len(used))),
            _legs=_Legs(*(values[paths.leg_links] for values in by_link)),
            _solution=solution,
            _gap=np.array(gap),
            _unique=unique,
            _power=int(powers[0]) if len(powers) == 1 and powers[0] % 1 == 0 else None,
            _paths=np.array(ends, np.int32).tobytes(),
        )

    def __repr__(self) -> str:
        kind = "atomic" if self.atomic else "Wardrop"
        return f"Routing({kind}, {self.shape[0]} pairs)"

    @property
    def sets(self) -> Product:
        return self._product

    @property
    def paths(self) -> list[list[Path]]:
        """For each player its paths, each as the places of its links in the file, from 0."""
        ends = np.frombuffer(self._paths, np.int32)
        flat = (tuple(path[:-1].tolist()) for path in np.split(ends, np.flatnonzero(ends < 0) + 1))
        return [[next(flat) for _ in range(size)] for size in (self.sets.width > 0).sum(1).clip(1)]

    @property
    def splits_by_player(self) -> bool:
        return False

    @property
    def merely_monotone(self) -> bool:
        return not (self.atomic and self._unique)

    def own_metrics(self) -> dict[str, Callable[[Any, Profile], Reals]]:
        return {"flow_error": Routing.flow_error}

    def _own_flows(self, actions: Profile) -> Reals:
        return self._loads.times(actions.ravel())

    def link_flows(self, actions: Profile) -> Reals:
        """(links,), in the file's order. Leading axes, such as a result's trials, are kept."""
        if np.shape(actions)[-2:] != self.shape:
            raise ValueError(
                f"actions has shape {np.shape(actions)}; it must end in {self.shape}, with a row "
                "of shares for each pair."
            )

        def flows(x: Profile) -> Reals:
            columns = x.reshape(-1, self._solution.size).T if x.ndim > 2 else x.ravel()
            return self._by_link.times(self._loads.times(columns)).T.reshape(*x.shape[:-2], -1)

        return evaluate(flows, actions)

    def flow_error(self, actions: Profile) -> Scalar:
        """The links' flows' distance from the equilibrium's, as a share of those flows' norm."""

        def error(x: Profile) -> Scalar:
            flows, best = self.link_flows(x), self.link_flows(jnp.asarray(self._solution))
            return jnp.linalg.norm(flows - best) / jnp.linalg.norm(best)

        return evaluate(error, actions)

    def _rise(self, flows: Reals) -> Reals:
        legs, load = self._legs, flows * self._legs.per_capacity
        if self._power is not None:
            return legs.delay * load**self._power
        return legs.delay * jnp.maximum(load, jnp.finfo(load.dtype).eps ** 2) ** legs.power

    def _rewards(self, own: Reals, others: Reals) -> PerPlayer:
        """From each leg's own flow, and the other players' flow on its link."""
        legs, total = self._legs, own + others
        if self.atomic:
            delay = own * self._rise(total)
        else:
            delay = total * self._rise(total) - others * self._rise(others)
            delay /= (legs.power if self._power is None else self._power) + 1
        return -self._by_player.times(own * legs.free_time + delay) / self.weights

    def _others(self, own: Reals) -> Reals:
        return gather(self._by_link.times(own), self._legs.link) - own

    def rewards(self, actions: Profile) -> PerPlayer:
        def at(x: Profile) -> PerPlayer:
            own = self._own_flows(x)
            return self._rewards(own, self._others(own))

        return evaluate(at, actions)

    def deviation_rewards(self, own: Profile, actions: Profile) -> PerPlayer:
        def at(y: Profile) -> PerPlayer:
            others = self._others(self._own_flows(jnp.asarray(actions)))
            return self._rewards(self._own_flows(y), others)

        return evaluate(at, own)

    def nash_gaps(self, actions: Profile) -> PerPlayer | None:
        """In the Wardrop game the player is a crowd, so this is what its mean driver could save."""
        if self.atomic:
            return None
        times = -self.gradients(actions)
        real = (self.sets.width > 0) | (np.arange(self.shape[1]) == 0)
        return (actions * times).sum(axis=1) - jnp.where(real, times, jnp.inf).min(axis=1)

    def closed_form(self) -> Solution:
        solution = np.asarray(self._solution)
        return Solution(solution, float(self._gap), "column generation", self._unique)


def _check(network: Any, atomic: Any) -> None:
    if not isinstance(network, Network):
        raise TypeError(
            f"network must come from jaxbandit.datasets.load_tntp, but is {network!r:.60}."
        )
    if not isinstance(atomic, bool):
        raise ValueError(f"atomic must be True or False, but is {atomic!r:.60}.")
    if len(network.demand) > _MOST_PAIRS or len(network.tails) > _MOST_LINKS:
        raise ValueError(
            f"Routing takes up to {_MOST_PAIRS:,} pairs and {_MOST_LINKS:,} links, but this is a "
            f"{network}. Keep only the pairs with the most demand, or a part of the network."
        )
