"""One sweep on every kind of executor."""

import contextlib
import multiprocessing
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

import jaxbandit as jb
from experiments.cluster.isolation import bring_up_loopback

KINDS = ("local", "pool", "dask-threads", "dask", "submitit")


@contextlib.contextmanager
def _executor(kind: str, scratch: Path) -> Iterator[Any]:
    if kind == "pool":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool
    elif kind.startswith("dask"):
        import distributed

        with (
            distributed.LocalCluster(
                n_workers=2,
                threads_per_worker=1,
                processes=kind == "dask",
                host="127.0.0.1",
                protocol="tcp://",
                dashboard_address=None,  # pyright: ignore[reportArgumentType]
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                local_directory=str(scratch),
            ) as cluster,
            distributed.Client(cluster) as client,
        ):
            yield client.get_executor() if kind == "dask" else client
    elif kind == "submitit":
        import submitit

        yield submitit.AutoExecutor(scratch / "logs", cluster="local")
    else:
        yield None


def _table(**how: Any) -> pd.DataFrame:
    costs = [0.1, 0.5, 0.9]
    return jb.sweep(
        lambda b: jb.games.Cournot(4, b, costs),
        {"b": [1, 2], "step": [0.1, 0.3], "sigma": [0, 0.5]},
        {"fkm": lambda step: jb.learners.FKM(step)},
        noise=lambda sigma: jb.feedback.Uniform(sigma),
        rounds=500,
        trials=2,
        **how,
    )


def compare(scratch: Path, workers: int, kinds: tuple[str, ...] = KINDS) -> None:
    serial = _table(folder=scratch / "serial")
    for kind in kinds:
        with _executor(kind, scratch) as executor:
            table = _table(folder=scratch / kind, workers=workers, executor=executor)
        pd.testing.assert_frame_equal(table, serial, rtol=1e-12)
        gap = abs(table.error - serial.error).max()
        print(f"{kind}: the same {len(table)} rows as one process, to {gap:.1g}", flush=True)


if __name__ == "__main__":
    bring_up_loopback()
    compare(Path(sys.argv[1]), int(sys.argv[2]), tuple(sys.argv[3:]))
