"""Each of the wider games, from a TOML file through a sweep and from the command line."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from jaxbandit._cli import app
from tests.datasets.test_tntp import NET, TRIPS

LEARNER = "[learners.fkm]\nstep = 0.001\nradius = 0.05\n"
# The [game] table, the [grid] table, and a column that must be filled.
KINDS = {
    "matrix": ("payoffs = [[1, -1], [-1, 2]]", "noise = [0.1, 0.2]", "average_gap"),
    "changing-cournot": ("players = 2", "period = [10, 100]", "error"),
    "networked-cournot": ("firms = 2\nmarkets = 1", "noise = [0.1, 0.2]", "violation"),
    "routing": (
        'network = "net.tntp"\ntrips = "trips.tntp"',
        "demand_scale = [1, 2]",
        "flow_error",
    ),
}


def invoke(*words):
    done = CliRunner().invoke(app, list(map(str, words)))
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_runs_and_sweeps(kind, tmp_path):
    game, grid, column = KINDS[kind]
    (tmp_path / "net.tntp").write_text(NET)
    (tmp_path / "trips.tntp").write_text(TRIPS)
    text = f'rounds = 8\ntrials = 2\n[game]\nkind = "{kind}"\n{game}\n{LEARNER}'
    (file := tmp_path / "game.toml").write_text(text)
    (learner,) = json.loads(invoke("run", file, "--json", "--no-plot"))["learners"]
    assert (learner | learner["metrics"])[column] >= 0
    file.write_text(f"{text}[grid]\n{grid}\n")
    invoke("sweep", file)
    table = pd.read_csv(tmp_path / "game-results" / "table.csv")
    assert len(table) == 4 and np.isfinite(table[column]).all()


def test_routing_defaults_to_braess_and_tracking_needs_a_learner_that_can():
    words = "run", "routing", "--rounds", "300", "--trials", "1", "--no-plot", "--tracking"
    assert json.loads(invoke(*words, "--json"))["learners"][0]["metrics"]["flow_error"] < 0.01
    refused = CliRunner().invoke(app, [*words, "--learner", "fkm"])
    assert refused.exit_code == 1 and "adaptive and orthogonal" in refused.output
