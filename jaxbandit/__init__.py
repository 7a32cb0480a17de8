"""Learning in continuous games where each player sees only its own reward."""

from jaxbandit import datasets, feedback, games, learners, metrics, sets
from jaxbandit._equilibrium import EquilibriumError, equilibrium
from jaxbandit._rollout.public import rollout
from jaxbandit._simulate.failures import SimulationError
from jaxbandit._simulate.public import simulate
from jaxbandit._simulate.result import Result
from jaxbandit._version import __version__

__all__ = [
    "EquilibriumError",
    "Result",
    "SimulationError",
    "__version__",
    "datasets",
    "equilibrium",
    "feedback",
    "games",
    "learners",
    "metrics",
    "rollout",
    "sets",
    "simulate",
]
