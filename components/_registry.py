"""Finds the element types."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Mapping
from functools import cache

from sojourn.components._base import Component
from sojourn.components._plugins import plugins


@cache
def library() -> Mapping[str, type[Component]]:
    """All components by type id, in the order of the palette."""
    package = importlib.import_module("sojourn.components")
    found = list(plugins()[0].values())
    for module in pkgutil.iter_modules(package.__path__):
        if not module.name.startswith("_"):
            members = vars(importlib.import_module(f"{package.__name__}.{module.name}")).values()
            found += [
                m for m in members if isinstance(m, type) and issubclass(m, Component) and "declaration" in vars(m)
            ]
    return {component.declaration.type: component for component in sorted(found, key=lambda c: c.declaration.order)}
