"""The generator of random models is repeatable, valid, and covers the whole library."""

from collections.abc import Mapping

import pytest
from random_models import random_model

from sojourn.components import build_network, library
from sojourn.engine.distributions.families import FAMILIES

SEEDS = range(300)


@pytest.fixture(scope="module")
def models():
    return [random_model(seed) for seed in SEEDS]


@pytest.fixture(scope="module")
def elements(models):
    return [element for model in models for element in model.elements]


def test_a_seed_always_gives_the_same_model_and_no_other_seed_does(models):
    assert [random_model(seed) for seed in SEEDS[:50]] == models[:50]
    assert len({model.elements for model in models}) == len(models)


def test_every_element_type_is_used(elements):
    assert {element.type for element in elements} == set(library()) - {"area"}


def test_every_choice_is_used(elements):
    declared, used = set(), set()
    for type, component in library().items():
        for parameter in component.parameters():
            if parameter.choices:
                declared |= {(type, parameter.name, choice) for choice in parameter.choices}
                values = [e.parameters.get(parameter.name, parameter.default) for e in elements if e.type == type]
                used |= {(type, parameter.name, value) for value in values}
    assert declared
    assert used == declared


def test_every_distribution_is_used(elements):
    values = [value for element in elements for value in element.parameters.values()]
    named = {value["dist"] for value in values if isinstance(value, Mapping) and "dist" in value}
    has_bare_time = any(isinstance(element.parameters.get("service"), int | float) for element in elements)
    assert has_bare_time
    assert named == set(FAMILIES) - {"constant"}


def test_no_model_has_an_error(models):
    problems = [(model.title, problem) for model in models for problem in build_network(model).problems]
    assert [(title, problem.message) for title, problem in problems if problem.severity == "error"] == []
