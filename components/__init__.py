"""The element library, one file an element. Internal: programs use the names in `sojourn`.

Modules whose names start with an underscore are the library's own machinery; every other one declares an element.
"""

from sojourn.components._base import Component, Declaration, Ports
from sojourn.components._figures import FIGURES, FigureKind, Measure
from sojourn.components._network import build_network, connection_fault, sides_of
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
    "library",
    "sides_of",
]
