"""An executor for SLURM, from sbatch's own options."""

import contextlib
import getpass
import shutil
import subprocess
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

# A worker is one task of one job, and submitit needs to find its logs and hear of its end.
_SET_FOR_YOU = ("array", "error", "nodes", "ntasks", "ntasks-per-node", "output", "signal", "wrap")
_WARNING_SECONDS = 30  # Before the time limit. SLURM may warn up to a minute earlier still.
_ASK_SECONDS = 10.0


class _Executor:
    """submitit's, but it learns from squeue that a job has gone, since sacct may be turned off."""

    def __init__(self, executor: Any, for_squeue: list[str]) -> None:
        self._executor = executor
        self._command = ["squeue", "--noheader", "--all", "--format=%i", *for_squeue]
        self._listed: set[str] = set()
        self._next_question = 0.0

    def submit(self, function: Callable[..., Any], *arguments: Any) -> "_Job":
        job = self._executor.submit(function, *arguments)
        self._listed.add(job.job_id)
        self._next_question = time.monotonic() + _ASK_SECONDS
        return _Job(job, self)

    def lists(self, job_id: str) -> bool:
        if time.monotonic() > self._next_question:
            with contextlib.suppress(subprocess.SubprocessError):  # A busy controller says nothing.
                self._listed = set(subprocess.check_output(self._command, text=True).split())
            self._next_question = time.monotonic() + _ASK_SECONDS
        return job_id in self._listed


class _Job:
    def __init__(self, job: Any, executor: _Executor) -> None:
        self._job, self._executor, self.cancel = job, executor, job.cancel

    def done(self) -> bool:
        return self._job.paths.result_pickle.exists() or not self._executor.lists(self._job.job_id)

    def result(self) -> Any:
        if not self._job.paths.result_pickle.exists():
            raise RuntimeError(f"job {self._job.job_id} has ended; see {self._job.paths.stderr}")
        return self._job.result()


def slurm_executor(logs: Path, options: Mapping[str, str | int | float | bool]) -> Any:
    """Each option is one of sbatch's long ones, such as "time"; a flag has the value True."""
    options = {name.removeprefix("--").replace("_", "-"): x for name, x in options.items()}
    for name in options.keys() & _SET_FOR_YOU:
        raise ValueError(
            f"Leave out the SLURM option {name}. Each worker is one job of one task: set their "
            "number with --workers, and their size with cpus-per-task, gpus and mem."
        )
    try:
        import submitit
    except ImportError:
        raise ValueError("SLURM needs submitit. Install jaxbandit[cluster].") from None
    if not shutil.which("sbatch") or not shutil.which("srun"):
        raise ValueError("There is no sbatch here. Run this on a login node, or leave out --slurm.")
    # srun does not take this over from sbatch, from SLURM 22.05 to 23.02.
    for_srun = _as_flags(options, "cpus-per-task")
    executor = submitit.SlurmExecutor(logs)
    executor.update_parameters(
        job_name="jaxbandit",
        time=None,  # The partition's default, and not submitit's five minutes.
        wckey=None,
        ntasks_per_node=1,
        signal_delay_s=_WARNING_SECONDS,
        srun_args=for_srun,
        additional_parameters={
            name.replace("-", "_"): value for name, value in options.items() if value is not False
        },
    )
    return _Executor(executor, [f"--user={getpass.getuser()}", *_as_flags(options, "clusters")])


def _as_flags(options: Mapping[str, Any], name: str) -> list[str]:
    return [f"--{name}={options[name]}"] if name in options else []
