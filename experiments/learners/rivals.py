"""Every learner on every built-in game, at equal queries."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import optax
import pandas as pd

import jaxbandit as jb
from experiments.learners.adaptive import INTERIOR_COURNOT
from jaxbandit import games
from jaxbandit.learners import (
    FKM,
    Adaptive,
    Barrier,
    GradientPlay,
    HazanLevy,
    Learner,
    PowerLaw,
    ResidualFKM,
    TwoPoint,
)

QUERIES = 20_000
_STEP_SCALES = 10.0 ** np.arange(-3, 3.1, 0.5)
_RADIUS_SCALES = (0.01, 0.1, 1.0, 10.0)


class Problem(NamedTuple):
    game: Any
    noise: Any = None

    def score(self, learner: Learner, trials: int = 10, seed: int = 0) -> float:
        """The mean final error, or in an online problem the regret for each round."""
        rounds = QUERIES // 2 if learner.observes == "two_rewards" else QUERIES
        result = jb.simulate(
            self.game, learner, rounds, trials, seed, noise=self.noise, record=[rounds]
        )
        last = result.metrics["regret"] / rounds if "regret" in result.metrics else result.error
        return float(last.mean())

    def tuned(self, kind: Callable[..., Learner]) -> Learner:
        """The best of a grid of steps γ / t and radii δ / t^(1/3), judged on another seed."""
        grid = (
            kind(step=PowerLaw(step, 1), radius=PowerLaw(radius, 1 / 3))
            for step, radius in itertools.product(_STEP_SCALES, _RADIUS_SCALES)
        )
        return min(grid, key=lambda learner: self.score(learner, trials=4, seed=1))


def _potential() -> games.Game:
    targets = np.linspace(-0.5, 1.5, 10)[:, None]
    return games.Potential(
        lambda x: -((x - targets) ** 2).sum() - (x**4).sum(),
        jb.sets.Box(0, 1),
        10,
        beta=2,
        reward_bound=float((np.maximum(targets, 1 - targets) ** 2 + 1).sum()),
    )


def problems() -> dict[str, Problem]:
    return {
        "Cournot, at capacity": Problem(games.Cournot.random(20)),
        "Cournot, interior": Problem(INTERIOR_COURNOT),
        "the same, noise ±1": Problem(INTERIOR_COURNOT, jb.feedback.Uniform(1)),
        "Kelly": Problem(games.Kelly.random(10, 2)),
        "pricing": Problem(games.Pricing.random(10)),
        "zero-sum": Problem(games.ZeroSum.random(10)),
        "logistic": Problem(games.Logistic(*jb.datasets.load())),
        "potential": Problem(_potential()),
        "online pricing (regret)": Problem(games.OnlinePricing.random(3)),
    }


def compare() -> pd.DataFrame:
    untuned = {
        "Adaptive": Adaptive(),
        "Barrier": Barrier(),
        "with baseline": Barrier(baseline=True),
        "HazanLevy": HazanLevy(),
        "FKM": FKM(),
    }
    yardstick = GradientPlay(optax.adam(optax.cosine_decay_schedule(0.02, QUERIES)))
    rows = []
    for name, problem in problems().items():
        tuned = {
            f"{kind.__name__}, tuned": problem.tuned(kind) for kind in (FKM, ResidualFKM, TwoPoint)
        }
        learners = {**untuned, **tuned, "GradientPlay": yardstick}
        rows.append({"game": name} | {key: problem.score(each) for key, each in learners.items()})
    return pd.DataFrame(rows)


def with_and_without_baseline() -> pd.DataFrame:
    problem = Problem(INTERIOR_COURNOT)
    return pd.DataFrame(
        {
            "step": f"{scale:g} / √t",
            "Barrier": problem.score(Barrier(PowerLaw(scale))),
            "with baseline": problem.score(Barrier(PowerLaw(scale), baseline=True)),
        }
        for scale in (0.03, 0.3, 3.0)
    )


def under_late_feedback() -> pd.DataFrame:
    conditions: dict[str, dict[str, Any]] = {
        "prompt": {},
        "delay of 10": {"delay": jb.feedback.Delay(10)},
        "random delay up to 10": {"delay": jb.feedback.Delay(10, random=True)},
        "updates in 30% of rounds": {"update_probability": 0.3},
    }
    learners = {"Adaptive": Adaptive(), "Barrier": Barrier(), "FKM": FKM()}
    return pd.DataFrame(
        {"feedback": name}
        | {
            label: float(jb.simulate(INTERIOR_COURNOT, learner, **options).error[:, -1].mean())
            for label, learner in learners.items()
        }
        for name, options in conditions.items()
    )
