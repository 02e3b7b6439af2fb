"""Constants of the decomposition, as `benchmarks/fit.py` prints them. docs/methods.md says what they do."""

FITTED = {
    "lag": 0.5,
    "gain": 0.5,
    "fading": 0.7,
    "together": 1.0,
    "apart": 1.0,
    "floor": 0.05,
    "relaxation": 1.0,
    "horizon": 1.0,
    "power": 1.0,
    "power_down": 1.0,
    "breadth": 0.0,
    "pooled": 1.0,
}
