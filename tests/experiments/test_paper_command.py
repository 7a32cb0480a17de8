"""`python -m experiments.paper`, end to end."""

import numpy as np
import pandas as pd
import pytest
import typer
from matplotlib.image import imread
from typer.testing import CliRunner

import jaxbandit as jb
from experiments.paper.__main__ import main
from experiments.paper.settings import ROWS


def run(*arguments):
    app = typer.Typer(rich_markup_mode=None)
    app.command()(main)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_quick_writes_the_tables_and_the_departures(tmp_path):
    outcome = run("--quick", "--out", tmp_path)
    assert outcome.exit_code == 0
    assert "Logistic regression is skipped" in outcome.output
    table = pd.read_csv(tmp_path / "paper-tables.csv")
    assert len(table) == 3 * 2 * 2 and set(table["format_version"]) == {1}
    cases = table.set_index(["game", "protocol", "learner"]).sort_index()

    # As written is the library's own learner, game and error.
    batch = next(row for row in ROWS if row.setting == "N=20 S=2 d_max=0.5").batch()
    learner = jb.learners.Barrier(step=jb.learners.PowerLaw(1 / 80))
    error = jb.simulate(batch, learner, 200, keep_actions=True).error[:, -1]
    written = cases.loc["kelly", "as written", "barrier"]
    assert [written["mean"], written["std"]] == pytest.approx([error.mean(), error.std()], rel=1e-5)
    # Ten firms at 0.2 are 0.8 √10 from capacity.
    start = cases.loc["cournot", "as published", "FKM"]["start"]
    assert start == pytest.approx(0.8 * 10**0.5 / (1 + 10**0.5), rel=1e-5)
    # 200 rounds cannot match the paper's 20,000, and the miss is reported.
    assert "| cournot | N=10 a=10 b=0.05 | barrier | +" in outcome.output
    assert "as published: start" in (tmp_path / "paper-tables.md").read_text(encoding="utf-8")
    for game in ("cournot", "kelly", "zero-sum"):
        assert imread(tmp_path / f"paper-{game}.png").std() > 0

    effects = pd.read_csv(tmp_path / "paper-departures.csv").query("game == 'kelly'")
    means = effects.set_index(["protocol", "learner"])["mean"]
    assert means["as published", "barrier"] < means["as published − start", "barrier"] / 5
    assert means["as written + spectral norm", "barrier"] < means["as written", "barrier"]


def test_logistic_runs_on_the_data_sets_that_it_finds(tmp_path):
    (tmp_path / "splice").write_text("1 1:1 2:-1\n-1 1:-2 2:1\n1 1:1 2:-3\n-1 1:-1 2:2\n")
    outcome = run("--quick", "--only", "logistic", "--data", tmp_path, "--out", tmp_path)
    assert outcome.exit_code == 0 and "a9a" in outcome.output
    starts = pd.read_csv(tmp_path / "paper-logistic.csv").groupby("protocol")["start"].first()
    # The classes separate, so the optimum is a corner: of the box 1/2, or of the box 1/4.
    corner = np.sqrt(2) / np.array([2, 4])
    np.testing.assert_allclose(starts, corner / (1 + corner), rtol=1e-5)
    assert (tmp_path / "paper-logistic.png").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--only", "logistic"], "needs the folder"),
        (["--data", "."], "holds none of"),
        (["--data", "absent"], "does not exist"),
        (["--out", "file/below"], "cannot write"),
        (["--trials", "1"], "--trials"),
    ],
)
def test_bad_arguments_fail_before_any_work(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    outcome = run(*arguments)
    assert outcome.exit_code == 2 and message in outcome.output
    assert not (tmp_path / "results").exists()
