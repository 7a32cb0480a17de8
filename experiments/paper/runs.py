"""Run one row of the tables under any protocol."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping
from typing import cast

import numpy as np

import jaxbandit as jb
from experiments.paper.altered import AlteredKelly, DiagonalBarrier
from experiments.paper.departures import Departure, Protocol
from experiments.paper.outcome import LEARNERS, Case, Outcome, Outcomes
from experiments.paper.references import reference_points
from experiments.paper.settings import Row

# The code's start, as a share of the set's centre.
_START_SHARE = {"cournot": 0.4, "kelly": 0.1, "zero-sum": 0.5}
_EXTRA_ROUNDS = 100


def run_row(row: Row, variants: Mapping[str, Protocol], trials: int, seed: int) -> Outcomes:
    """Both learners under each named protocol, all on the same instances."""
    batch = row.batch(trials, seed)
    targets = {False: jb.equilibrium(batch).actions, True: reference_points(batch)}
    return {
        Case(row.game, row.setting, name, learner): _run(
            row, batch, learner, protocol, targets[Departure.REFERENCE in protocol], seed
        )
        for name, protocol in variants.items()
        for learner in LEARNERS
    }


def _run(
    row: Row, batch: jb.games.Batch, name: str, protocol: Protocol, target: np.ndarray, seed: int
) -> Outcome:
    centre = row.parameters.get("B", 1) / (batch.shape[1] + 1)
    start = centre * (_START_SHARE[row.game] if Departure.START in protocol else 1)
    rounds = row.rounds + (_EXTRA_ROUNDS if Departure.ROUNDS in protocol else 0)
    if row.game == "kelly" and protocol:
        auctions = cast(Iterable[jb.games.Kelly], batch)
        batch = jb.games.Batch(_altered_kelly(game, name, protocol) for game in auctions)
    simulate = functools.partial(
        jb.simulate, batch, rounds=rounds, seed=seed, start=start, keep_actions=True, progress=False
    )
    learner = jb.learners.FKM() if name == "FKM" else _barrier(batch, protocol)
    result, first_infeasible_round = confine_if_needed(simulate, learner)

    norm = functools.partial(
        np.linalg.norm, ord=2 if Departure.SPECTRAL in protocol else "fro", axis=(-2, -1)
    )
    scale = 1 + norm(target)
    return Outcome(
        result.rounds,
        norm(result.played - target[:, None]) / scale[:, None],
        norm(start - target) / scale,
        first_infeasible_round,
    )


def confine_if_needed(
    simulate: Callable[[jb.learners.Learner], jb.Result], learner: jb.learners.Learner
) -> tuple[jb.Result, int | None]:
    """The result, and the first round in which diagonal sampling overspent, if it did."""
    try:
        return simulate(learner), None
    except jb.SimulationError as error:
        if error.cause != "action" or not isinstance(learner, DiagonalBarrier):
            raise
        return simulate(dataclasses.replace(learner, confined=1.0)), error.round


def _barrier(batch: jb.games.Batch, protocol: Protocol) -> jb.learners.Learner:
    if Departure.THEOREM_STEP in protocol:
        return jb.learners.Barrier()
    # In all three games the text's step is 1 / (2 · players · dim · √t): the theorem's with L = 1.
    players, dim = batch.shape
    size = players if Departure.BARRIER_STEP in protocol else players * dim
    step = jb.learners.PowerLaw(1 / (2 * size), 0.5)
    beta = None
    if isinstance(batch[0], jb.games.ZeroSum):
        beta = 1.0 if Departure.UNIT_BETA in protocol else float(batch[0].beta)
    kind = DiagonalBarrier if Departure.DIAGONAL in protocol else jb.learners.Barrier
    return kind(step=step, beta=beta)


def _altered_kelly(game: jb.games.Kelly, learner: str, protocol: Protocol) -> AlteredKelly:
    beta = game.beta
    if learner == "barrier" and Departure.UNIT_BETA in protocol:
        beta = 1.0
    if learner == "FKM" and Departure.FKM_STEP in protocol:  # γ_t = 1 / (3βt) with this β.
        beta = (game.supply / game.entry).min() * np.prod(game.shape) / game.gains.max()
    share = float(Departure.ALL_BIDS in protocol)
    return AlteredKelly(game.gains, game.supply, game.entry, game.budget, share, float(beta))
