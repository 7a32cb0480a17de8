"""An executor for SLURM, from sbatch's own options."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

# A worker is one task of one job, and submitit needs to find its logs and hear of its end.
_SET_FOR_YOU = ("array", "error", "nodes", "ntasks", "ntasks-per-node", "output", "signal", "wrap")
_WARNING_SECONDS = 30  # Before the time limit. SLURM may warn up to a minute earlier still.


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
    for_srun = [f"--{name}={options[name]}" for name in options.keys() & {"cpus-per-task"}]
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
    return executor
