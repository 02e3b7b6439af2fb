"""Distributions, the model, building blocks and solvers. Internal: programs use the names in `sojourn`."""
