"""Measured rates beside the theorems': `python -m experiments.rates`."""
