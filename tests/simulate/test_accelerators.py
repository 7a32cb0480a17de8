"""The programs and batches that a GPU gets, run here on the CPU."""

import os
import signal

import numpy as np
import pytest

import jaxbandit as jb
from jaxbandit._kernel.options import Options
from jaxbandit._simulate import memory, placement
from jaxbandit._simulate.job import Job
from jaxbandit._simulate.newton import newton_phases
from jaxbandit._simulate.together import play_together
from jaxbandit.games import Cournot, Kelly
from jaxbandit.learners import FKM, Adaptive, Barrier, HazanLevy, Orthogonal

MARKET = Cournot.random(50, b=0.3)


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    return lambda: monkeypatch.setattr(placement, "_is_cpu", lambda _: False)


def placed(learner, **options):
    return placement.Placement(Job.of(MARKET, learner, Options(**options)), None, "trials")


@pytest.mark.filterwarnings("ignore:This run is too short")
@pytest.mark.parametrize(
    "learner, players", [(Barrier(), 30), (Adaptive(), 30), (Orthogonal(), 6)], ids=repr
)
def test_blocks_and_fixed_newton_counts_play_and_record_the_same(as_on_a_gpu, learner, players):
    # Once Orthogonal has converged, rounding alone tunes its steps, so states are taken earlier.
    state_round = 290 if isinstance(learner, Orthogonal) else 700

    def play():
        game = Kelly.random(players, 2)
        options = {"keep_actions": True, "metrics": {"mean": jb.metrics.Average()}}
        whole = jb.simulate(game, learner, 700, 2, **options)
        return whole, jb.simulate(game, learner, state_round, 2, keep_state=True, **options).state

    usual, usual_state = play()
    as_on_a_gpu()
    blocked, blocked_state = play()
    np.testing.assert_allclose(blocked.played, usual.played, atol=1e-7)
    np.testing.assert_allclose(blocked.metrics["mean"], usual.metrics["mean"], atol=1e-7)
    for name in usual_state:  # Adaptive's memory shows that its reviews came in the same rounds.
        np.testing.assert_allclose(blocked_state[name], usual_state[name], 1e-5, 1e-7)


def test_hazan_levy_looks_further_back_only_if_updates_can_be_missed():
    def late_count(**options):
        job = Job.of(Kelly.random(100, 5), HazanLevy(), Options(20_000, 1, **options))
        return list(newton_phases([job], 128).values())[-1]

    assert late_count() == 3 < late_count(update_probability=0.5)


def test_batches_that_do_not_fit_together_wait_on_the_host(as_on_a_gpu, monkeypatch):
    options = {"rounds": 20, "trials": 900, "record": [10, 20]}
    usual = jb.simulate(MARKET, FKM(), **options)
    as_on_a_gpu()
    monkeypatch.setattr(placement, "_ACCELERATOR_STOPS", (1, 1))
    limit = 900 * 50 * 8 * 1.5  # Less than the states alone.
    monkeypatch.setattr(memory, "limit", lambda _: limit)
    cut = placed(FKM(), **options)
    assert len(cut.batches) > 3 and not cut.resident and cut.memory <= limit
    np.testing.assert_allclose(jb.simulate(MARKET, FKM(), **options).error, usual.error)


def test_what_cannot_fit_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(memory, "limit", lambda _: 1000)
    with pytest.raises(MemoryError, match=r"needs [\d.]+ kB.*has 1 kB.*float32.*shard='players'"):
        jb.simulate(MARKET, FKM(), trials=1)


def test_ctrl_c_in_the_middle_of_a_segment_loses_nothing(monkeypatch):
    fetch, calls = placement.Placement.fetch, []

    def interrupted(self, tree):
        calls.append(tree)
        if len(calls) == 3:
            os.kill(os.getpid(), signal.SIGINT)
        return fetch(self, tree)

    with monkeypatch.context() as patch, pytest.warns(RuntimeWarning, match="Interrupted"):
        patch.setattr(placement.Placement, "fetch", interrupted)
        stopped = jb.simulate(MARKET, FKM(), 10**7, 1)
    whole = jb.simulate(MARKET, FKM(), stopped.rounds[-1], 1)
    np.testing.assert_array_equal(stopped.actions, whole.actions)


def test_jobs_under_one_vmap_come_out_as_alone_and_fail_alone():
    cases = [(MARKET, 0.002, 0), (MARKET, 1e3, 0), (Cournot.random(50, seed=1), 0.01, 3)]
    plans = [(g, Barrier(step, newton_steps=6), Options(30, 2, seed)) for g, step, seed in cases]
    outcomes = play_together([Job.of(*plan) for plan in plans], progress=False)
    assert outcomes[1].cause == "prox"
    for outcome, (game, learner, options) in zip(outcomes[::2], plans[::2], strict=True):
        np.testing.assert_allclose(
            outcome.error, jb.simulate(game, learner, 30, 2, options.seed).error
        )
