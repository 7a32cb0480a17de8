"""A folder gains grid values, learners, trials and rounds, and plays nothing twice."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxbandit as jb
from jaxbandit._cli import app
from jaxbandit._identity.describe import FIRST_MOVES
from jaxbandit._identity.facts import checksum
from jaxbandit._simulate.run import Run
from jaxbandit._sweep import groups
from jaxbandit.games import Cournot, OnlinePricing
from jaxbandit.learners import FKM, Barrier

STORED = Path(__file__).parents[1] / "stored"
FIRST = {
    "make_game": Cournot.random,
    "grid": {"players": [3], "b": [1, 2]},
    "learners": {"fkm": FKM(0.1)},
    "rounds": 300,
    "trials": 2,
}


@pytest.fixture
def played(monkeypatch):
    """Called, it gives the rounds played since the last call, summed over trials."""
    counts, advance = [], Run.advance

    def spy(run):
        before = run.done
        advance(run)
        counts.append((run.done - before) * sum(len(job.trials) for job in run.jobs))

    monkeypatch.setattr(Run, "advance", spy)
    return lambda: sum(counts.pop() for _ in range(len(counts)))


def assert_same(table, fresh):
    pd.testing.assert_frame_equal(*(x.drop(columns="file") for x in (table, fresh)), rtol=1e-9)


def test_each_kind_of_growth_reuses_what_is_done(tmp_path, played, monkeypatch):
    monkeypatch.setattr(groups, "_MOST_TASKS", 1)  # Fewer shapes to compile.
    arguments = dict(FIRST)
    first = jb.sweep(**arguments, folder=tmp_path)
    early = jb.load(tmp_path / first.file[0])
    for change, new_rounds in [
        ({"grid": {"b": [0.5, 2.0, 3, 1], "players": [3]}}, 2 * 2 * 300),
        ({"learners": {"slow": FKM(0.01), "fkm": FKM(0.1)}}, 4 * 2 * 300),
        ({"rounds": 500}, 8 * 2 * 200),
        ({"trials": 4}, 8 * 2 * 500),
        ({"trials": 6, "rounds": 600}, 8 * (4 * 100 + 2 * 600)),
    ]:
        arguments |= change
        with pytest.raises(ValueError, match="different sweep.*extend=True"):
            jb.sweep(**arguments, folder=tmp_path)
        played()
        table = jb.sweep(**arguments, folder=tmp_path, extend=True)
        assert played() == new_rounds
        assert jb.sweep(**arguments, folder=tmp_path).equals(table) and not played()
    assert_same(table, jb.sweep(**arguments))
    assert table.query("b == 1 and learner == 'fkm'").file.iloc[0] == first.file[0]
    grown = jb.load(tmp_path / first.file[0])
    np.testing.assert_array_equal(grown.error[:2, : len(early.rounds)], early.error)
    plain = jb.simulate(Cournot.random(3, b=1, trials=6), FKM(0.1), 600, record=grown.rounds)
    np.testing.assert_allclose(grown.error, plain.error, rtol=1e-9)


def test_a_learner_that_ignores_a_parameter_plays_once(tmp_path, played):
    def sweep(steps, **how):
        grid = {"players": [3], "step": steps}
        learners = {"swept": lambda step: FKM(step), "fixed": FKM(0.3)}
        return jb.sweep(**FIRST | {"grid": grid, "learners": learners}, folder=tmp_path, **how)

    sweep([0.1])
    table = sweep([0.2, 0.1, 0.3], extend=True)
    assert played() == 4 * 2 * 300
    fixed = table[table.learner == "fixed"]
    np.testing.assert_allclose(fixed.error, np.tile(table.error[8:10], 3), rtol=1e-10)
    steps = [jb.load(tmp_path / file).config["parameters"]["step"] for file in fixed.file]
    assert steps == list(fixed.step)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"grid": {"players": [3], "b": [1, 3]}}, "grid.b no longer has 2"),
        ({"grid": {"players": [3], "b": [1, 2], "a": [9]}}, "list of parameters"),
        ({"learners": {"other": FKM(0.1)}}, 'learners no longer has "fkm"'),
        ({"rounds": 200}, "rounds was 300 and is now 200"),
        ({"trials": 1, "rounds": 400}, "trials was 2 and is now 1"),
        ({"trials": 4, "seed": 1}, "seed was 0"),
        ({"rounds": 400, "learners": {"fkm": FKM(0.2)}}, "learner.step.scale was 0.1"),
    ],
)
def test_extending_only_adds(tmp_path, change, message):
    jb.sweep(**FIRST, folder=tmp_path)
    before = (tmp_path / "sweep.json").read_bytes()
    with pytest.raises(ValueError, match=f"{message}.*can only add"):
        jb.sweep(**FIRST | change, folder=tmp_path, extend=True)
    assert (tmp_path / "sweep.json").read_bytes() == before


def test_a_learner_that_is_told_the_horizon_starts_again(tmp_path, played):
    learners = {"told": Barrier(), "untold": FKM()}
    arguments = OnlinePricing.random, {"products": [2]}, learners
    options = {"trials": 1, "metrics": {}, "equilibrium": False, "keep_actions": True}
    jb.sweep(*arguments, **options, rounds=20, record=[20], folder=tmp_path)
    played()
    table = jb.sweep(
        *arguments, **options, rounds=50, record=[20, 50], folder=tmp_path, extend=True
    )
    assert played() == 50 + 30
    for file, learner in zip(table.file, learners.values(), strict=True):
        plain = jb.simulate(
            OnlinePricing.random(2, trials=1), learner, 50, record=[20, 50], **options
        )
        np.testing.assert_allclose(jb.load(tmp_path / file).played, plain.played, rtol=1e-9)


def test_runs_from_before_a_corrected_rule_say_so_whenever_they_go_on(tmp_path):
    class Own(jb.learners.Adaptive):
        pass

    arguments = FIRST | {"grid": {"players": [3]}, "learners": {"fkm": FKM(0.1), "own": Own()}}
    jb.sweep(**arguments, folder=tmp_path)
    stored = json.loads((tmp_path / "sweep.json").read_text()) | {"format_version": 2}
    for run in stored["runs"]:
        del run["begun_in_version"]
    stored["runs"][1]["identity"][FIRST_MOVES] = checksum([1, 2, 3])  # By the old rule.
    (tmp_path / "sweep.json").write_text(json.dumps(stored))
    for steps in ([1], [1, 2]):
        with pytest.warns(RuntimeWarning, match=r"^1 of the runs.*own\), began before the rule"):
            more = {f"step {step}": FKM(step) for step in steps} | arguments["learners"]
            jb.sweep(**arguments | {"learners": more}, folder=tmp_path, extend=True)


def sweep(*arguments):
    done = CliRunner().invoke(app, ["sweep", *map(str, arguments)])
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.mark.parametrize(
    ("name", "status", "reused"),
    [
        # Version 1 kept no state of a finished batch.
        ("sweep-v1", "4 runs: 1 done, 1 begun, 2 waiting.", 0),
        ("sweep-v2", "4 runs: 4 done. 100% of the rounds", 4 * 4 * 300),
        ("sweep-v3", "4 runs: 4 done. 100% of the rounds", 4 * 4 * 300),
    ],
)
def test_stored_folders_open_and_extend(tmp_path, played, name, status, reused):
    file = Path(shutil.copytree(STORED / name, tmp_path / name)) / "sweep.toml"
    folder = file.with_name("sweep-results")
    assert status in sweep(file, "--status")
    assert {"b", "learner", "round", "error"} < set(jb.load_curves(folder))
    text = file.read_text().replace("rounds = 300", "rounds = 400").replace("300]", "300, 400]")
    file.write_text(text.replace("b = [1, 2]", "b = [1, 2, 3]"))

    files = sorted(folder.rglob("*"))
    listing = sweep(file, "--dry-run", "--extend")
    assert "3 cells, 6 runs, 0 done." in listing and "with 2 compilations" in listing
    assert sorted(folder.rglob("*")) == files and not played()

    sweep(file, "--extend")
    assert played() == 6 * 4 * 400 - reused
    assert json.loads((folder / "sweep.json").read_text())["format_version"] == 3
    sweep(file, "--folder", tmp_path / "fresh")
    curves = map(jb.load_curves, (folder, tmp_path / "fresh"))
    radius = 1e-6 if "orthogonal" in text else 1e-8  # Rounding moves its play by a probe's radius.
    pd.testing.assert_frame_equal(*curves, rtol=1e-8, atol=radius)
