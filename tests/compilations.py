"""Count what XLA compiles, and spend less time on it."""

import contextlib
import os
from unittest import mock

import jax
import pytest


@pytest.fixture(scope="module", autouse=True)
def quick_compilation():
    """Import this into a module of short runs, where optimising costs more than it saves."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    with mock.patch.dict(os.environ, JAX_DISABLE_MOST_OPTIMIZATIONS="1"):  # For subprocesses.
        yield
    jax.config.update("jax_disable_most_optimizations", before)


@contextlib.contextmanager
def compilations():
    """A list that gains an entry for each program lowered for compilation inside the block."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
