"""Count what XLA compiles."""

import contextlib

import jax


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
