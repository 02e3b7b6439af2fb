"""Distributions of times and counts, and arithmetic on them."""
