"""python -m experiments.cluster executors|kills|slurm"""

import enum
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from experiments.cluster import executors, isolation, kills, slurm

# With its own process numbers, whatever a check has started ends when the check does.
_OWN_PROCESSES = ["--pid", "--fork", "--kill-child", "--mount-proc"]


class Check(enum.StrEnum):
    executors = enum.auto()
    kills = enum.auto()
    slurm = enum.auto()


def main(
    check: Check,
    count: Annotated[int, typer.Option(min=1, help="How many kills.")] = 20,
    seed: Annotated[int, typer.Option(help="For the moments of the kills.")] = 0,
    inside: Annotated[bool, typer.Option(hidden=True)] = False,
) -> None:
    """Run one check in a network namespace of its own. Needs Linux; slurm needs root."""
    if not inside:
        # SLURM sets its jobs' groups, which a user namespace does not allow.
        unshare = [x for x in isolation.UNSHARE if check != Check.slurm or "root-user" not in x]
        again = [sys.executable, "-m", "experiments.cluster", *sys.argv[1:], "--inside"]
        command = [*unshare, *_OWN_PROCESSES, "sh", "-c", '"$@"; exit $?', "sh", *again]
        raise typer.Exit(subprocess.run(command, env=isolation.environment()).returncode)
    isolation.bring_up_loopback()
    with tempfile.TemporaryDirectory() as name:
        if check == Check.executors:
            executors.compare(Path(name), workers=2)
        elif check == Check.kills:
            kills.kill_at_random(Path(name), count, seed)
        else:
            slurm.run_on_slurm(Path(name))


if __name__ == "__main__":
    typer.run(main)
