"""Long experiments. Each runs from the checkout as `python -m experiments.NAME`."""
