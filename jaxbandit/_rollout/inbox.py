"""One player's rewards in transit, when feedback is delayed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxbandit._pytree import select
from jaxbandit._types import (
    AnyShape,
    Count,
    Integers,
)
from jaxbandit.feedback import Delay


class Inbox(NamedTuple):
    """A ring with one slot for each of the last `longest + 1` rounds."""

    messages: Any  # (memo, reward), each leaf with a leading slot axis
    due: Integers  # (slots,) int32, the round of arrival; 0 if empty


def empty_inbox(delay: Delay, message: Any) -> Inbox:
    slots = delay.longest + 1
    messages = jax.tree.map(lambda leaf: jnp.zeros((slots, *leaf.shape), leaf.dtype), message)
    return Inbox(messages, jnp.zeros(slots, jnp.int32))


def post(inbox: Inbox, message: Any, t: Count, wait: Count) -> Inbox:
    def store(ring: AnyShape, value: AnyShape) -> AnyShape:
        return lax.dynamic_update_index_in_dim(ring, value, t % len(ring), 0)

    return jax.tree.map(store, inbox, Inbox(message, t + wait))


def deliver(
    inbox: Inbox, delay: Delay, t: Count, state: Any, update: Callable[[Any, Any], Any]
) -> Any:
    """Apply `update(state, message)` for everything that is due now, oldest first."""
    slots = len(inbox.due)

    def open_slot(offset: Count | int, state: Any) -> Any:
        message, due = jax.tree.map(lambda ring: ring[(t + offset) % slots], inbox)
        return select(due == t, update(state, message), state)

    if delay.random or delay.rounds.ndim:
        return lax.fori_loop(1, slots + 1, open_slot, state)
    return open_slot(1, state)
