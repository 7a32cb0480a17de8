"""How commands speak: results on standard output, and plain messages on standard error."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import typer

from jaxbandit._sweep.plan import reason
from jaxbandit.datasets._common import logger

FAILED, INTERRUPTED = 1, 130
PLAIN: dict[str, Any] = {
    "add_completion": False,
    "no_args_is_help": True,
    "pretty_exceptions_enable": False,
    "rich_markup_mode": None,
    "context_settings": {"help_option_names": ["-h", "--help"], "max_content_width": 100},
}


def whole(text: Any) -> int:
    """Parse a count, which may be written as 1e6."""
    with contextlib.suppress(ValueError):
        return int(text)
    with contextlib.suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise typer.BadParameter(f"{text!r} is not a whole number.")


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """Turn any exception into one message and an exit status, and warnings into single lines."""
    # A terminal in a legacy code page must not fail on a message that holds β or ±.
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: typer.echo(f"Warning: {message}", err=True)
        warnings.simplefilter("default", RuntimeWarning)
        try:
            yield
        except (typer.Exit, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            typer.echo("Interrupted.", err=True)
            raise typer.Exit(INTERRUPTED) from None
        except Exception as error:
            message = reason(error)
            if isinstance(error, OSError) and error.strerror:
                message = error.strerror + (f": {error.filename}" if error.filename else "")
            typer.echo(f"Error: {message}", err=True)
            raise typer.Exit(FAILED) from None


@contextlib.contextmanager
def reading_notes() -> Iterator[list[str]]:
    """Collect what the readers say about their files, such as the mapping of labels."""
    notes: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if (note := record.getMessage()) not in notes:
                notes.append(note)

    handler, level = Collector(), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield notes
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
