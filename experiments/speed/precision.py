"""float32 against float64, on the same random numbers."""

import functools

import pandas as pd

import jaxbandit as jb
from experiments.learners.adaptive import INTERIOR_COURNOT
from experiments.speed.measure import side_by_side


def compare_precisions() -> pd.DataFrame:
    rows = []
    for name, game, rounds in [
        ("Cournot, 100 players", jb.games.Cournot.random(100, b=0.1, trials=10), 20_000),
        ("Kelly, 100 × 5", jb.games.Kelly.random(100, 5, trials=10), 5000),
        ("interior Cournot, 5 players", INTERIOR_COURNOT, 1_000_000),
        ("Cournot, 100,000 players", jb.games.Cournot.random(10**5, b=1e-4, trials=2), 2000),
    ]:
        for learner in (jb.learners.Barrier(), jb.learners.Adaptive()):
            run = functools.partial(jb.simulate, game, learner, rounds, progress=False)
            jobs = (functools.partial(run, dtype=dtype) for dtype in ("float64", "float32"))
            double, single = side_by_side(1, *jobs)
            rows.append(
                {
                    "game": name,
                    "rounds": f"{rounds:,}",
                    "learner": type(learner).__name__,
                    "error, float64": float(double.output.error[:, -1].mean()),
                    "error, float32": float(single.output.error[:, -1].mean()),
                    "largest gap in an action": abs(
                        double.output.actions - single.output.actions
                    ).max(),
                    "speed-up": double.seconds / single.seconds,
                }
            )
    return pd.DataFrame(rows)
