"""Regret, the Nash gap and users' metrics, against SciPy on the actions that were played."""

import numpy as np
import pytest
from scipy.optimize import minimize

import jaxbandit as jb
from jaxbandit.metrics import NashGap, Regret
from tests import twins


def hindsight_gain(plain, played, rounds, i):
    """What player i's best fixed action would have added over these rounds."""
    region = plain.sets[i]

    def mean_reward(action=None):
        profiles = played[np.array(rounds) - 1]
        if action is not None:
            profiles[:, i, : region.dim] = action
        return np.mean([plain.rewards(x, t)[i] for t, x in zip(rounds, profiles, strict=True)])

    inside = {"type": "ineq", "fun": region.slacks}
    best = minimize(
        lambda action: -mean_reward(action), region.centre, constraints=inside, tol=1e-13
    )
    return len(rounds) * (-best.fun - mean_reward())


@pytest.mark.parametrize(
    "name", ["cournot", "pricing", "rectangular", "kelly", "potential", "online", "online pricing"]
)
def test_regret_and_gap_match_scipy(name):
    ours, plain = twins.games()[name]
    metrics = {"regret": Regret(), "gap": NashGap()}
    # The noise must not count. Round 150 ends mid-season, and part way through a block of history.
    noise = jb.feedback.Uniform(0.5)
    result = twins.play(ours, jb.learners.Barrier(), rounds=150, metrics=metrics, noise=noise)
    played, players = result.played[0], range(len(plain.sets))
    for t in (1, 10, 150):
        regret = [hindsight_gain(plain, played, range(1, t + 1), i) for i in players]
        gap = [hindsight_gain(plain, played, [t], i) for i in players]
        np.testing.assert_allclose(result.metrics["regret"][0, t - 1], regret, atol=1e-8 * t)
        np.testing.assert_allclose(result.metrics["gap"][0, t - 1], gap, atol=1e-8)


def test_a_users_metric_sees_the_game_of_the_round():
    ours, plain = twins.games()["online pricing"]
    metrics = {"revenue": lambda game, x: game.rewards(x).sum(), "doubled": lambda game, x: 2 * x}
    result = twins.play(ours, jb.learners.FKM(), rounds=30, metrics=metrics)
    revenue = [plain.rewards(x, t)[0] for t, x in enumerate(result.played[0], start=1)]
    np.testing.assert_allclose(result.metrics["revenue"][0], revenue, atol=1e-12)
    np.testing.assert_array_equal(result.metrics["doubled"], 2 * result.played)


def test_a_history_too_long_to_keep_is_refused():
    with pytest.raises(ValueError, match="keeps every action.*NashGap"):
        jb.simulate(
            twins.games()["kelly"].ours, jb.learners.FKM(), 10**8, metrics={"regret": Regret()}
        )


@pytest.mark.usefixtures("fully_optimised")
def test_sums_over_a_million_rounds_keep_their_digits_in_float32():
    class Still(jb.learners.Learner):
        def init(self, player, start):
            return start

        def act(self, player, state, now):
            return state + 0.5 * (now.t == 1), None

        def update(self, player, state, now, memo, reward):
            return state

    # Against 1.3 the best reply is 1.35, which gains 0.05² a round. Round 1 is played at 1.8.
    game, rounds = jb.games.Cournot(4, 1, [0, 0], capacity=2), 10**6
    metrics = {"regret": jb.metrics.Regret(), "mean": jb.metrics.Average(lambda _, x: x[0, 0])}
    options = {"start": 1.3, "record": [rounds], "metrics": metrics, "dtype": "float32"}
    found = jb.simulate(game, Still(), rounds, 1, **options).metrics
    np.testing.assert_allclose(found["regret"], 0.05**2 * rounds, atol=2)
    np.testing.assert_allclose(found["mean"], 1.3 + 0.5 / rounds, atol=2e-7)


def test_a_metrics_round_is_as_wide_as_the_run():
    metrics = {"power": lambda game, x, t: t**7, "share": lambda game, x, t: 1 / t}
    found = jb.simulate(jb.games.Cournot(4, 1, [0]), jb.learners.FKM(), 30, 1, metrics=metrics)
    assert found.metrics["power"][0, -1] == 30**7
    assert found.metrics["share"][0, -1] == pytest.approx(1 / 30, rel=1e-15)
