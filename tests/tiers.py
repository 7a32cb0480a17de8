"""Tests that CI leaves to `make slow`, by the start of their id.

They are among the longest, and most repeat on further cases what other tests cover.
"""

SLOW = (
    "tests/test_manual.py::test_notebook_runs_and_is_stored_with_its_pictures[1",
    "tests/test_manual.py::test_notebook_runs_and_is_stored_with_its_pictures[3",
    "tests/test_manual.py::test_notebook_runs_and_is_stored_with_its_pictures[5",
    "tests/experiments/test_rates.py::test_regret_in_online_pricing_is_sublinear",
    "tests/games/test_changing.py::TestTracking::test_it_forecasts_the_seasons[Orthogonal",
    "tests/learners/test_adaptive.py::test_a_million_rounds",
    "tests/learners/test_contract.py::test_built_in_learner_keeps_the_contract[Barrier(baseline",
    "tests/learners/test_contract.py::test_built_in_learner_keeps_the_contract[ResidualFKM",
    "tests/learners/test_reference.py::test_every_learner_on_every_set[baseline",
    "tests/simulate/test_habits.py::test_a_jax_setting_changes_nothing[disable_jit",
    "tests/solve/test_equilibrium.py::test_the_logistic_optimum_on_the_papers_data",
    "tests/solve/test_implicit.py::test_the_equilibrium[a closure on a polytope",
    "tests/solve/test_implicit.py::test_play[adaptive",
    "tests/solve/test_nashopt.py::test_five_games_agree",
    "tests/sweep/test_resume.py::test_a_killed_sweep_resumes_inside_a_run",
)
