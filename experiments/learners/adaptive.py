"""What `Adaptive()` reaches with its defaults, from the analytic centre."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxbandit as jb
from experiments._report import plus_minus
from experiments.learners.dozen import HELD_OUT, TUNING
from experiments.paper.settings import ROWS
from jaxbandit._statistics import fit_slope
from jaxbandit.learners import Adaptive, Barrier, Orthogonal

INTERIOR_COURNOT = jb.games.Cournot(a=4, b=1, costs=np.linspace(0, 0.4, 5))


def _final(result: jb.Result) -> float:
    return float(result.error[:, -1].mean())


def against_the_tables() -> pd.DataFrame:
    rows = []
    for row in ROWS:
        result = jb.simulate(row.batch(), Adaptive(), row.rounds)
        rows.append(
            {
                "game": row.game,
                "setting": row.setting,
                "start": float(result.start_error.mean()),
                "published barrier": row.barrier_mean,
                "Adaptive": _final(result),
                "Orthogonal": _final(jb.simulate(row.batch(), Orthogonal(), row.rounds)),
            }
        )
    return pd.DataFrame(rows)


def over_five_draws() -> pd.DataFrame:
    """How many times below the published error, on five draws of each row's ten instances."""
    rows = []
    for row in (row for row in ROWS if row.game != "zero-sum"):
        runs = (
            jb.simulate(
                row.batch(seed=seed), Adaptive(), row.rounds, seed=seed, record=[row.rounds]
            )
            for seed in range(5)
        )
        gains = [row.barrier_mean / _final(run) for run in runs]
        rows.append(
            {"game": row.game, "setting": row.setting, "least": min(gains), "most": max(gains)}
        )
    return pd.DataFrame(rows)


def slopes() -> pd.DataFrame:
    rows = []
    for name, noise in [
        ("none", None),
        ("±0.1", jb.feedback.Uniform(0.1)),
        ("±1", jb.feedback.Uniform(1)),
    ]:
        result = jb.simulate(INTERIOR_COURNOT, Adaptive(), 10**6, noise=noise)
        squared = (result.error * (1 + np.linalg.norm(result.equilibrium[0]))) ** 2
        rows.append(
            {
                "noise": name,
                "slope [95% interval]": str(fit_slope(result.rounds, squared, since=1000)),
                "squared distance at 10⁶": float(squared[:, -1].mean()),
            }
        )
    return pd.DataFrame(rows)


def on_data_sets(folder: Path) -> pd.DataFrame:
    rows = []
    for path in sorted(folder.glob("*.mat")):
        game = jb.games.Logistic(*jb.datasets.load(path))
        adaptive, barrier = (jb.simulate(game, learner) for learner in (Adaptive(), Barrier()))
        rows.append(
            {
                "data set": path.stem,
                "start": float(adaptive.start_error.mean()),
                "Barrier": _final(barrier),
                "Adaptive": _final(adaptive),
                "times lower": _final(barrier) / _final(adaptive),
            }
        )
    return pd.DataFrame(rows)


def on_the_dozen() -> pd.DataFrame:
    rows = []
    for make in TUNING + HELD_OUT:
        result = jb.simulate(make(), Adaptive())
        rows.append(
            {
                "game": make.__name__.replace("_", " "),
                "half": "tuning" if make in TUNING else "held out",
                "start": float(result.start_error.mean()),
                "error": plus_minus(_final(result), result.error[:, -1].std(), 2),
                "≤ 0.01": "yes" if _final(result) <= 0.01 else "no",
            }
        )
    return pd.DataFrame(rows)
