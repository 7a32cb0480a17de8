import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jaxbandit as jb

WORKER = [sys.executable, str(Path(__file__).with_name("worker.py"))]
ISOLATED = ["unshare", "--map-root-user", "--net", "--uts"]


def lines_from(command):
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    environment["JAX_PLATFORMS"] = "cpu"
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_four_virtual_devices_match_one_with_one_all_reduce_a_round():
    assert lines_from([*WORKER, "virtual"]) == ["equal"] * 3 + ["['all-reduce']"] * 2 + ["[]"]


def test_two_processes_match_one():
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("needs a network namespace, to keep every socket on loopback")
    assert "".join(lines_from([*ISOLATED, *WORKER, "pair"])).count("equal") == 4


def test_only_aggregative_games_shard_players():
    with pytest.raises(ValueError, match="Cournot and Kelly"):
        jb.simulate(jb.games.ZeroSum.random(3), jb.learners.FKM(), 10, shard="players")
