"""What an executor runs: it starts one worker as a new process, and waits for it.

A new process has never run JAX, hears signals in its main thread, and can crash without taking
the executor's own process with it.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from jaxbandit._sweep.hardware import Share

# Ctrl-C reaches every process of a terminal; the sweep hears it, and tells the workers.
# Standard input closes when the launcher ends, however that happens, and the worker ends with it.
_BOOTSTRAP = """
import os, pickle, signal, sys, threading
signal.signal(signal.SIGINT, signal.SIG_IGN)
python, path, payload = pickle.load(sys.stdin.buffer)
threading.Thread(target=lambda: os.read(0, 1) or os._exit(1), daemon=True).start()
sys.path[:] = path if python == sys.executable else sys.path + path
from jaxbandit._sweep.worker import main
main(sys.argv[-1], payload)
"""
_WARNINGS_OF_THE_END = ("SIGTERM", "SIGUSR2")  # submitit asks SLURM for the second.


class Order(NamedTuple):
    """All that a worker is given, apart from its name."""

    python: str
    path: list[str]
    directory: str
    payload: bytes


def launch(order: Order, name: str, share: Share) -> tuple[int, str]:
    """The worker's exit status, and the fault that it found if another would meet it too."""
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", _BOOTSTRAP, "jaxbandit-worker", name],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        cwd=order.directory if Path(order.directory).is_dir() else None,
        env=os.environ | share.environment,
    )
    assert process.stdin and process.stdout
    fault = b""
    with contextlib.suppress(BrokenPipeError), process, _passing_signals_to(process):
        _pin(process.pid, share.cores)
        pickle.dump((order.python, order.path, order.payload), process.stdin)
        process.stdin.flush()
        fault = process.stdout.read()
    return process.wait(), fault.decode(errors="replace")


def _pin(pid: int, cores: list[int]) -> None:
    import psutil

    if cores and hasattr(psutil.Process, "cpu_affinity"):
        with contextlib.suppress(psutil.Error, OSError):
            psutil.Process(pid).cpu_affinity(cores)


@contextlib.contextmanager
def _passing_signals_to(process: subprocess.Popen[bytes]) -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, n) for n in _WARNINGS_OF_THE_END if in_main and hasattr(signal, n)]
    before = {number: signal.signal(number, lambda *_: process.terminate()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
