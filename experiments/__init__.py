"""Long simulations. Run one with `python -m experiments.NAME`."""
