"""Hold back Ctrl-C while a state is half updated."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Python's handlers for SIGINT and SIGTERM run after the block instead of inside it."""
    numbers = signal.SIGINT, signal.SIGTERM
    in_main = threading.current_thread() is threading.main_thread()
    handlers: dict[int, Any] = {n: signal.getsignal(n) for n in numbers if in_main}
    handlers = {number: handler for number, handler in handlers.items() if callable(handler)}
    held: list[tuple[int, Any]] = []
    try:
        for number in handlers:
            signal.signal(number, lambda *arrival: held.append(arrival))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number, frame in held[:1]:
            handlers[number](number, frame)
