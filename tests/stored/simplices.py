"""The sweep of sweep-v1-simplices, which the first release left half done."""

import jaxbandit as jb


def sweep(folder=None):
    def make(pull):
        sets = [jb.sets.Simplex(2 + player % 5) for player in range(7)]
        return jb.games.Custom(lambda x: pull * x[:, 0] - (x**2).sum(axis=1), sets, beta=2)

    learners = {"fkm": jb.learners.FKM(1e-3, 0.1)}
    return jb.sweep(make, {"pull": [0.5]}, learners, rounds=400, trials=2, folder=folder)
