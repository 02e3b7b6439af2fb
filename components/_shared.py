"""What teams and fleets have in common."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sojourn.engine.network.expansion import Gauges
from sojourn.engine.network.shared import Resource
from sojourn.engine.network.shared_figures import resource_figures
from sojourn.engine.results import Figure

_USUAL_LOAD = 0.85
"""What the sizing study starts from if the model promises nothing. It leaves room for peaks."""


def usual_load(values: Mapping[str, Any]) -> tuple[str, float]:
    return "load", _USUAL_LOAD


def report_use(resource: Resource, gauges: Gauges) -> Mapping[str, Figure]:
    use = gauges.use
    return resource_figures(resource, use) if use else {}
