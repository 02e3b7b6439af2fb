"""The element library, one file an element. Internal: programs use the names in `sojourn`.

Modules whose names start with an underscore are the library's own machinery; every other one declares an element.
"""

from sojourn.components._areas import area_problems, around, is_area, listed_members, parents_of
from sojourn.components._base import Component, DecisionVariable, Declaration, Ports, Setting
from sojourn.components._customers import CUSTOMER_WAIT, is_customer_wait, kind_at
from sojourn.components._distances import Hall
from sojourn.components._factors import LOAD, Factor, factors_of
from sojourn.components._figures import FIGURES, SHORTAGES, FigureKind, Measure, kind_of
from sojourn.components._lanes import lane_room, lane_settings, with_all_lanes
from sojourn.components._network import UNCONVERTED, build_network
from sojourn.components._ports import connection_fault, sides_of
from sojourn.components._pull_drawings import has_newer_pull_system
from sojourn.components._references import (
    all_references,
    has_role,
    order_types,
    references,
    referring_parameters,
    role_text,
    settings,
)
from sojourn.components._registry import library
from sojourn.components._time_unit import in_unit
from sojourn.engine.model.parameters import Mark

__all__ = [
    "CUSTOMER_WAIT",
    "FIGURES",
    "LOAD",
    "SHORTAGES",
    "UNCONVERTED",
    "Component",
    "DecisionVariable",
    "Declaration",
    "Factor",
    "FigureKind",
    "Hall",
    "Mark",
    "Measure",
    "Ports",
    "Setting",
    "all_references",
    "area_problems",
    "around",
    "build_network",
    "connection_fault",
    "factors_of",
    "has_newer_pull_system",
    "has_role",
    "in_unit",
    "is_area",
    "is_customer_wait",
    "kind_at",
    "kind_of",
    "lane_room",
    "lane_settings",
    "library",
    "listed_members",
    "order_types",
    "parents_of",
    "references",
    "referring_parameters",
    "role_text",
    "settings",
    "sides_of",
    "with_all_lanes",
]
