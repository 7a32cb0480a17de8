"""Tuning learners, and comparing them."""
