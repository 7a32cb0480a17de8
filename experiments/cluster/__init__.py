"""Sweeps on workers, Dask and a one-node SLURM, under kills. Every socket stays on loopback."""
