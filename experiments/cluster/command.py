"""The sweep that the checks disturb, run by the command line."""

import contextlib
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import psutil

import jaxbandit as jb

_DESCRIPTION = """
rounds = {rounds}
trials = 4

[game]
kind = "cournot"

[grid]
players = [20, 30]
step = [0.01, 0.03, 0.1]
noise = [0, 0.1]

[learners.fkm]
"""


class Command:
    def __init__(self, scratch: Path, rounds: int) -> None:
        self._file, self._expected = scratch / "grid.toml", scratch / "undisturbed"
        self._file.write_text(_DESCRIPTION.format(rounds=rounds))
        began = time.monotonic()
        assert self.start(self._expected).wait() == 0
        self.seconds = time.monotonic() - began

    def start(self, folder: Path, *arguments: str) -> psutil.Popen:
        command = [sys.executable, "-m", "jaxbandit", "sweep", self._file, "--folder", folder]
        return psutil.Popen([*map(str, command), *arguments], stdout=subprocess.DEVNULL)

    def check(self, folder: Path) -> float:
        """Every run is there once, with the undisturbed numbers. Returns the largest difference."""
        table, expected = (pd.read_csv(each / "table.csv") for each in (folder, self._expected))
        pd.testing.assert_frame_equal(table, expected, rtol=1e-9)
        curves, expected = map(jb.load_curves, (folder, self._expected))
        pd.testing.assert_frame_equal(curves, expected, rtol=1e-9)
        return abs(curves.error - expected.error).max()


def is_running(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def wait_until(condition: Callable[[], object], seconds: float, what: str) -> float:
    began = time.monotonic()
    while not condition():
        if time.monotonic() > began + seconds:
            raise TimeoutError(f"Waited {seconds:g} s for {what}.")
        time.sleep(0.05)
    return time.monotonic() - began
