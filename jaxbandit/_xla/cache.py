"""A cache that a loop over fresh functions cannot fill."""

import collections
import math
import threading
from collections.abc import Callable, Hashable
from typing import Any, Generic, NamedTuple, TypeVar

from jaxbandit._pytree import users_code

Value = TypeVar("Value")

_MOST_OWNERS = 12  # Distinct sets of users' functions. A loop over closures never meets one again.


class _Held(NamedTuple):
    value: Any
    owner: frozenset[int]
    size: float


class BoundedCache(Generic[Value]):
    """Drops what was used longest ago, beyond a count, a size or a dozen users' functions."""

    def __init__(
        self, most: int, size: Callable[[Value], float] = lambda _: 0, most_size: float = math.inf
    ) -> None:
        self._most, self._size, self._most_size = most, size, most_size
        self._held: collections.OrderedDict[Hashable, _Held] = collections.OrderedDict()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._held)

    def get(self, key: Hashable, tree: Any, make: Callable[[], Value]) -> Value:
        """The value for `key`, which describes `tree`."""
        with self._lock:
            if (held := self._held.get(key)) is not None:
                self._held.move_to_end(key)
                return held.value
        value = make()
        with self._lock:
            held = self._held.setdefault(key, _Held(value, users_code(tree), self._size(value)))
            self._evict()
        return held.value

    def _evict(self) -> None:
        owners, total = set(), 0.0
        for count, (key, held) in enumerate(reversed(list(self._held.items()))):
            total += held.size
            if held.owner and len(owners) < _MOST_OWNERS:
                owners.add(held.owner)
            too_many = count >= self._most or (count > 0 and total > self._most_size)
            if too_many or (held.owner and held.owner not in owners):
                del self._held[key]
