"""The benchmark's rivals compute what jaxbandit computes."""

import shutil

import numpy as np
import pytest

import jaxbandit as jb
from experiments.speed.rivals import in_c, in_numpy

COURNOT, KELLY = jb.games.Cournot.random(11, trials=4), jb.games.Kelly.random(9, 5, trials=2)


@pytest.mark.parametrize(
    ("rival", "games", "tolerance"),
    [(in_numpy, COURNOT, 1e-11), (in_c, COURNOT, 1e-11), (in_c, KELLY, 1e-6)],
    ids=["numpy", "c-cournot", "c-kelly"],
)
def test_rival_plays_the_same_actions(rival, games, tolerance):
    if rival is in_c and not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    ours = jb.simulate(games, jb.learners.Barrier(), 500).actions
    np.testing.assert_allclose(rival(games, 500), ours, rtol=0, atol=tolerance)
