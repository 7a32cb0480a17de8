"""Advance a run to its end, with progress, and stop it soundly on Ctrl-C or SIGTERM."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator

import jax

from jaxbandit._progress import ProgressBar
from jaxbandit._simulate.placement import Placement
from jaxbandit._simulate.run import Run

_USUAL_HANDLERS = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}


class Terminated(SystemExit):
    """SIGTERM arrived. Uncaught, it ends the program with the status that a shell would report."""

    def __init__(self) -> None:
        super().__init__(128 + signal.SIGTERM)


class _Request(threading.local):
    """Only the main thread hears signals, so runs in other threads never see one."""

    number = 0  # Of the signal that has arrived. SIGTERM's is the larger.


_request = _Request()


@contextlib.contextmanager
def stop_signals() -> Iterator[None]:
    """In this block, SIGTERM raises `Terminated`, and does so again at the end if it was caught.

    Among several processes, a signal waits for the next `stop_if_asked`: one that left on its own
    would pair its next exchange with a different one of the others'. A handler that the user has
    set stays in place.
    """
    in_main = threading.current_thread() is threading.main_thread()
    ours = [n for n, usual in _USUAL_HANDLERS.items() if in_main and signal.getsignal(n) == usual]
    alone = not jax.distributed.is_initialized() or jax.process_count() == 1

    def note(number: int, _: object) -> None:
        # A scheduler may send SIGTERM twice, and the second must not cut a checkpoint short.
        repeated = _request.number and number == signal.SIGTERM
        _request.number = max(_request.number, number)
        if alone and not repeated:
            stop_if_asked()

    try:
        # This also displaces the handler with which `jax.distributed` swallows SIGTERM.
        for number in ours:
            signal.signal(number, note)
        yield
    finally:
        arrived = _request.number
        for number in ours:
            signal.signal(number, _USUAL_HANDLERS[number])
        if ours:
            _request.number = 0
        if ours and arrived == signal.SIGTERM:
            raise Terminated


def stop_if_asked(placement: Placement | None = None) -> None:
    """Raise if a signal has reached this process, or any other that shares the placement."""
    number = _request.number if placement is None else int(placement.largest(_request.number))
    if number:
        _request.number = max(_request.number, number)
        raise Terminated if number == signal.SIGTERM else KeyboardInterrupt


def play_to_end(
    run: Run, progress: bool | None, after_segment: Callable[[], None] = lambda: None
) -> None:
    """A signal raises, and leaves the run sound at the end of the same segment in every process."""
    rounds = run.job.options.rounds
    with stop_signals(), ProgressBar(rounds, progress) as bar:
        while run.done < rounds:
            run.advance()
            stop_if_asked(run.placement)
            bar.show(run.done)
            after_segment()
