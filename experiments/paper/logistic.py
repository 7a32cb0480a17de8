"""The paper's logistic regressions."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

import jaxbandit as jb
from experiments.paper.departures import Departure, Protocol
from experiments.paper.outcome import Case, Outcome, Outcomes

NAMES = ("a9a", "mushrooms", "news20", "splice", "svmguide3", "w8a")
ROUNDS = 20_100  # The code's; the text gives none.
SOURCE = "https://github.com/tyDLin/Doubly_Optimal_Bandits, folder '4. logistic/data'"

_SUFFIXES = (".mat", ".libsvm", ".txt", "")
_MU = 0.001


class DataSet(NamedTuple):
    name: str
    samples: Any  # (rows, features), dense or sparse
    labels: np.ndarray  # (rows,), ±1


def load_data(folder: Path) -> list[DataSet]:
    """Those of the paper's data sets that are in the folder."""
    found = []
    for name in NAMES:
        paths = (folder / (name + suffix) for suffix in _SUFFIXES)
        if path := next(filter(Path.is_file, paths), None):
            found.append(DataSet(name, *jb.datasets.load(path)))
    if not found:
        raise ValueError(
            f"{folder} holds none of {', '.join(NAMES)}, bare or ending in .mat, .libsvm or .txt. "
            f"Download them from {SOURCE}."
        )
    return found


def run_data_set(
    data: DataSet, variants: Mapping[str, Protocol], rounds: int, trials: int, seed: int
) -> Outcomes:
    """Both learners under each named protocol, from the box's centre, 0."""
    rows, features = data.samples.shape
    # 1 / 2ℓ, where ℓ is a quarter of the largest squared norm of a sample.
    cap = 2 / float((data.samples**2).sum(axis=1).max())
    outcomes = {}
    for name, protocol in variants.items():
        game = make_game(data, protocol)
        size = features if Departure.BARRIER_STEP in protocol else rows
        learners = {
            "FKM": jb.learners.FKM(step=Partial(_capped, cap, 1 / (6 * _MU), 1.0)),
            "barrier": jb.learners.Barrier(step=Partial(_capped, cap, 1 / (2 * size), 0.5)),
        }
        for label, learner in learners.items():
            result = jb.simulate(game, learner, rounds, trials, seed, progress=False)
            outcome = Outcome(result.rounds, result.error, result.start_error)
            outcomes[Case("logistic", data.name, name, label)] = outcome
    return outcomes


def make_game(data: DataSet, protocol: Protocol) -> jb.games.Game:
    rows, features = data.samples.shape
    radius = 1 / (features if Departure.BOX in protocol else rows)
    game = jb.games.Logistic(data.samples, data.labels, _MU, radius)
    if Departure.LABELS not in protocol:
        return game
    # With a label of −1, the formula for 0/1 labels gives the true loss plus ⟨sample, x⟩.
    tilt = (data.labels < 0).astype(float) @ data.samples / rows
    return jb.games.Potential(
        Partial(_tilted, game, tilt),
        jb.sets.Box(-radius, radius),
        features,
        beta=game.beta,
        reward_bound=game.reward_bound + radius * abs(tilt).sum(),
    )


def _capped(cap: float, scale: float, exponent: float, t: Array) -> Array:
    return jnp.minimum(cap, scale / t**exponent)


def _tilted(game: jb.games.Logistic, tilt: Array, actions: Array) -> Array:
    return game.rewards(actions)[0] - tilt @ actions[:, 0]
