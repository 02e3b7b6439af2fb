"""Fleets of vehicles in the decomposition."""
