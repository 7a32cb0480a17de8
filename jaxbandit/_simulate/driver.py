"""Advance a run to its end, with progress."""

from collections.abc import Callable

from jaxbandit._progress import ProgressBar
from jaxbandit._simulate.run import Run


def play_to_end(
    run: Run, progress: bool | None, after_segment: Callable[[], None] = lambda: None
) -> None:
    """Ctrl-C raises `KeyboardInterrupt`, and leaves the run sound at the end of a segment."""
    rounds = run.job.options.rounds
    with ProgressBar(rounds, progress) as bar:
        while run.done < rounds:
            run.advance()
            bar.show(run.done)
            after_segment()
