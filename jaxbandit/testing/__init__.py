"""Assertions for your own learners, to call from pytest or a notebook."""

from jaxbandit.testing._contract import check_learner
from jaxbandit.testing._same_play import assert_same_play

__all__ = ["assert_same_play", "check_learner"]
