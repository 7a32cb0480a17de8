"""Action sets: where one player may play."""

from jaxbandit.sets._ball import Ball
from jaxbandit.sets._base import ActionSet
from jaxbandit.sets._box import Box
from jaxbandit.sets._budget import Budget
from jaxbandit.sets._from_barrier import FromBarrier
from jaxbandit.sets._polytope import Polytope
from jaxbandit.sets._simplex import Simplex

__all__ = ["ActionSet", "Ball", "Box", "Budget", "FromBarrier", "Polytope", "Simplex"]
