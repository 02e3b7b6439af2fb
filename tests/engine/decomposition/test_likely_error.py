"""The warning that comes from the likely error of a sojourn time."""

import numpy as np
from layouts import exponential, line
from pytest import approx

import sojourn
from sojourn.engine.decomposition.likely_error import _weights
from sojourn.engine.distributions import build
from sojourn.engine.distributions.algebra import add

BACKING_UP = [
    ("station", {"service": exponential(0.58)}),
    ("buffer", {"capacity": 1}),
    ("station", {"service": exponential(0.58)}),
]
DOUBT = ("e3", "uncertain_time_from_back_up")


def doubts(model):
    return [(problem.element, problem.code) for problem in sojourn.solve(model, "decomposition").problems]


def test_a_rough_wait_warns_only_where_it_makes_much_of_the_sojourn_time():
    assert doubts(line(exponential(1), *BACKING_UP)) == [DOUBT]
    assert doubts(line(exponential(1), *BACKING_UP, ("delay", {"time": 100}))) == []


def test_a_rough_wait_counts_for_the_units_that_have_it():
    model = line(exponential(1), *BACKING_UP, ("delay", {"time": 0.1}), ("merge", {}))
    model = model.add("others", "source", interarrival=exponential(0.01)).add("way", "delay", time=exponential(5))
    assert doubts(model.connect("others", "way", "e5")) == []
    assert doubts(model.add("other_out", "sink").connect("others", "way", "other_out")) == [DOUBT]


def test_the_weight_of_a_wait_is_how_much_the_quantile_follows_it():
    wait, rest = build.exponential(3), build.exponential(1).affine(shift=5)
    time = add(wait, rest)
    change = add(wait.affine(1.05), rest).quantile(0.95) / time.quantile(0.95) - 1
    (weight,) = _weights(time, np.ones(1), np.array([wait.mean]), np.array([wait.variance]))
    assert weight == approx(change / 0.05, rel=0.1)
