import jax
import numpy as np
import pytest
from matplotlib import pyplot as plt
from scipy.optimize import linprog

import jaxbandit as jb
from jaxbandit import reference
from jaxbandit.games import Matrix, ZeroSum
from jaxbandit.learners import FKM, Orthogonal
from tests import twins

ROCK_PAPER_SCISSORS = np.array([[0, -1, 1], [1, 0, -1], [-1, 1, 0]])
QUICK = FKM(1e-3, 0.1)


def duality_gap(payoffs, actions):
    x, y = actions[0, : len(payoffs)], actions[1, : payoffs.shape[1]]
    return (payoffs @ y).max() - (x @ payoffs).min()


def test_a_two_by_two_game_matches_its_formula():
    found = jb.equilibrium(Matrix([[3, -1], [-2, 1]]))
    np.testing.assert_allclose(found.actions, [[3 / 7, 4 / 7], [2 / 7, 5 / 7]], atol=1e-14)
    assert found.unique and found.method == "linear programming"


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (5, 1), (3, 7), (10, 10), (60, 40)])
def test_no_one_gains_at_any_level_or_scale(shape):
    payoffs = np.random.default_rng(0).normal(size=shape)
    for level, scale in [(0, 1), (1e3, 1), (0, 1e-12), (-1e9, 1e9)]:
        found = jb.equilibrium(Matrix(level + scale * payoffs))
        assert found.unique and duality_gap(payoffs, found.actions) < 1e-10


def test_uniqueness_agrees_with_the_extent_of_the_optimal_strategies():
    def extent(payoffs, value):
        ends = [
            linprog(sign * axis, -payoffs.T, np.full(3, -value), np.ones((1, 3)), [1]).fun
            for axis in np.eye(3)
            for sign in (1, -1)
        ]
        return -sum(ends)

    verdicts = []
    for payoffs in np.random.default_rng(1).integers(-2, 3, (25, 3, 3)):
        found = jb.equilibrium(Matrix(payoffs))
        value = found.actions[0] @ payoffs @ found.actions[1]
        assert found.unique == (extent(payoffs, value) + extent(-payoffs.T, -value) < 1e-6)
        verdicts.append(found.unique)
    assert 3 < sum(verdicts) < 22


def test_the_default_curves_are_the_gaps_of_the_last_and_the_average_play():
    payoffs = np.vstack([ROCK_PAPER_SCISSORS, ROCK_PAPER_SCISSORS[0]])
    result = twins.play(Matrix(payoffs), QUICK, 60)
    played = result.played[0]
    assert result.metrics["nash_gap"][0, -1].sum() == pytest.approx(
        duality_gap(payoffs, played[-1])
    )
    average = duality_gap(payoffs, played.mean(axis=0))
    assert result.metrics["average_gap"][0, -1].sum() == pytest.approx(average)
    plain = reference.FKM(lambda t: 1e-3, lambda t: 0.1)
    assert reference.replay(reference.matrix(payoffs), plain, played) < 1e-8


def test_several_equilibria_leave_gaps_to_plot_in_place_of_the_error():
    flat = jb.games.Custom(lambda x: -((x.sum() - 1) ** 2) + 0 * x[:, 0], jb.sets.Box(0, 1), 2)
    for game in (Matrix(np.ones((2, 2))), ZeroSum([[1.0]], mu=0), flat):
        result = jb.simulate(game, QUICK, 20, 2)
        assert "more than one equilibrium" in result.error_missing
        labels = jb.plot.convergence({"fkm": result}).get_legend_handles_labels()[1]
        assert labels == ["fkm, last", "fkm, average"]
        plt.close()
    assert jb.compare(flat, {"fkm": QUICK}, 20, 2).metric == "nash_gap"
    table = jb.sweep(lambda: flat, {"rounds": [20]}, {"fkm": QUICK}, trials=2)
    assert table.error.isna().all() and table.nash_gap.notna().all()


def test_diagnose_calls_it_monotone_but_not_strongly():
    found = jb.diagnose(Matrix(ROCK_PAPER_SCISSORS), samples=5)
    assert found.monotone and found.strongly_monotone is False


@pytest.mark.usefixtures("fully_optimised")
def test_orthogonal_closes_the_gap_of_the_last_action():
    games = Matrix.random(10, trials=4)
    result = jb.simulate(games, Orthogonal(), 10**5, record=[10**5])
    assert max(map(duality_gap, (game.payoffs for game in games), result.actions)) < 1e-3


def test_the_value_changes_with_a_payoff_by_its_chance(x64):
    def value(payoffs):
        x, y = jb.equilibrium(Matrix(payoffs)).actions
        return x @ payoffs @ y

    slopes = jax.grad(value)(np.array([[3.0, -1], [-2, 1]]))
    np.testing.assert_allclose(slopes, np.outer([3, 4], [2, 5]) / 49, atol=1e-9)
