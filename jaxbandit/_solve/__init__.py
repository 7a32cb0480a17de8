"""Equilibria and diagnoses of games."""
