"""Decomposition of regions whose elements block or starve one another."""
