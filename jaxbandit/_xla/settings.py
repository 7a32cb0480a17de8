"""JAX's debugging settings, which are for the user's code and must not break the package's."""

import contextlib
from collections.abc import Iterator

import jax


@contextlib.contextmanager
def lenient(debuggable: bool = True) -> Iterator[None]:
    """Promote and transfer arrays as JAX does by default, and allow infinities.

    Users' functions meet the user's own settings when they are checked. Unless `debuggable`, the
    block is also always compiled and may make NaN, as a solver that probes the rewards must.
    """
    with contextlib.ExitStack() as stack:
        stack.enter_context(jax.numpy_rank_promotion("allow"))
        stack.enter_context(jax.numpy_dtype_promotion("standard"))
        stack.enter_context(jax.transfer_guard("allow"))
        stack.enter_context(jax.debug_infs(False))
        if not debuggable:
            stack.enter_context(jax.disable_jit(False))
            stack.enter_context(jax.debug_nans(False))
        yield


def is_debugging() -> bool:
    """Whether a setting is on that works only through `jit`, and only on this thread."""
    return jax.debug_nans.value or getattr(jax.config, "jax_disable_jit", False)
