"""The four studies. Every learner takes its theorem's step."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import jaxbandit as jb
from experiments.rates import problems

DISTANCE, REGRET = "squared distance", "regret"
ROUNDS, DIMENSION = "rounds T", "dimension n"
ONLINE = "online pricing"

_LEARNERS = {
    "barrier": jb.learners.Barrier(),
    "FKM": jb.learners.FKM(),
    "Hazan–Levy": jb.learners.HazanLevy(),
}
_NOISE_SHARE = 0.5  # σ / L
_FITTED_DECADES = 2


@dataclasses.dataclass(frozen=True)
class Plan:
    rounds: int
    trials: int
    seed: int
    players: tuple[int, ...] = (2, 4, 8, 16, 32)
    products: tuple[int, ...] = (2, 4, 8, 16)
    game_learners: tuple[str, ...] = ("barrier", "FKM")
    online_learners: tuple[str, ...] = ("barrier", "Hazan–Levy")

    @property
    def rounds_by_dimension(self) -> int:
        return self.rounds // 10

    @property
    def fitted_since(self) -> int:
        return self.rounds // 10**_FITTED_DECADES


class Series(NamedTuple):
    against: str  # ROUNDS or DIMENSION
    problem: str  # "interior", "boundary" or ONLINE
    quantity: str  # DISTANCE or REGRET
    learner: str
    noisy: bool
    x: np.ndarray  # (points,)
    values: np.ndarray  # (trials, points)


def games_by_rounds(plan: Plan) -> Iterator[Series]:
    """One long run of the Cournot game for each case."""
    record = _log_spaced(plan.rounds, decades=6, per_decade=8)
    for place, name, noisy in itertools.product(problems.PLACES, plan.game_learners, (False, True)):
        measured = _measure(problems.cournot(place), name, noisy, record, plan)
        for quantity, values in measured.items():
            yield Series(ROUNDS, place, quantity, name, noisy, record, values)


def games_by_dimension(plan: Plan) -> Iterator[Series]:
    """The pricing game, with more and more retailers."""
    last = np.array([plan.rounds_by_dimension])
    for place, name, noisy in itertools.product(problems.PLACES, plan.game_learners, (False, True)):
        games = (problems.retailers(place, players) for players in plan.players)
        runs = [_measure(game, name, noisy, last, plan) for game in games]
        for quantity in (DISTANCE, REGRET):
            values = np.hstack([run[quantity] for run in runs])
            yield Series(DIMENSION, place, quantity, name, noisy, np.array(plan.players), values)


def online_by_rounds(plan: Plan) -> Iterator[Series]:
    """The step depends on the horizon, so each horizon is a run of its own."""
    horizons = _log_spaced(plan.rounds, decades=4, per_decade=2)
    game = problems.seasons(plan.products[0])
    for name, noisy in itertools.product(plan.online_learners, (False, True)):
        runs = [_measure(game, name, noisy, last, plan)[REGRET] for last in horizons[:, None]]
        yield Series(ROUNDS, ONLINE, REGRET, name, noisy, horizons, np.hstack(runs))


def online_by_dimension(plan: Plan) -> Iterator[Series]:
    """One retailer with more and more products."""
    last = np.array([plan.rounds_by_dimension])
    for name, noisy in itertools.product(plan.online_learners, (False, True)):
        games = map(problems.seasons, plan.products)
        values = np.hstack([_measure(game, name, noisy, last, plan)[REGRET] for game in games])
        yield Series(DIMENSION, ONLINE, REGRET, name, noisy, np.array(plan.products), values)


def _log_spaced(last: int, decades: int, per_decade: int) -> np.ndarray:
    rounds = (last * np.logspace(-decades, 0, decades * per_decade + 1)).round()
    return np.unique(rounds[rounds >= 1]).astype(int)


def _measure(
    game: jb.games.Game, name: str, noisy: bool, record: np.ndarray, plan: Plan
) -> dict[str, np.ndarray]:
    """Each quantity, (trials, records). Regret is the mean over players."""
    # Noise of width 0 changes nothing, and shares the noisy run's compilation.
    width = _NOISE_SHARE * noisy * np.asarray(game.reward_bound)
    result = jb.simulate(
        game,
        _LEARNERS[name],
        int(record[-1]),
        plan.trials,
        plan.seed,
        noise=jb.feedback.Uniform(width),
        record=record,
        keep_actions=True,
        metrics={REGRET: jb.metrics.Regret()},
        progress=False,
    )
    regret = {REGRET: result.metrics[REGRET].mean(axis=2)}
    if isinstance(game, jb.games.OnlinePricing):
        return regret
    offsets = result.played - result.equilibrium[:, None]
    return {DISTANCE: (offsets**2).sum(axis=(2, 3))} | regret
