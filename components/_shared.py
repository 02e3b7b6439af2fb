"""What teams and fleets have in common."""

from __future__ import annotations

from collections.abc import Mapping

from sojourn.engine.network.primitives import Gauges
from sojourn.engine.network.shared import Resource
from sojourn.engine.network.shared_figures import resource_figures
from sojourn.engine.results import Figure


def report_use(resource: Resource, gauges: Gauges) -> Mapping[str, Figure]:
    use = gauges.use
    return resource_figures(resource, use) if use else {}
