"""The element library, one file an element. Internal: programs use the names in `sojourn`.

Modules whose names start with an underscore are the library's own machinery; every other one declares an element.
"""

from sojourn.components._base import Component, Declaration, Ports
from sojourn.components._figures import FIGURES, FigureKind, Measure, kind_of
from sojourn.components._network import build_network
from sojourn.components._ports import connection_fault, sides_of
from sojourn.components._references import has_role, order_types, references, referring_parameters, settings
from sojourn.components._registry import library

__all__ = [
    "FIGURES",
    "Component",
    "Declaration",
    "FigureKind",
    "Measure",
    "Ports",
    "build_network",
    "connection_fault",
    "has_role",
    "kind_of",
    "library",
    "order_types",
    "references",
    "referring_parameters",
    "settings",
    "sides_of",
]
