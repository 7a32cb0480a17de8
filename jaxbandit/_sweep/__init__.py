"""Grids of simulations that fit in memory and survive a crash."""
