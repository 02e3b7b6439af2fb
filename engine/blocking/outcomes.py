"""Gives the elements of a solved region the same outcomes that single blocks have."""

from __future__ import annotations

from functools import reduce

from sojourn.engine.blocking.region import Solved
from sojourn.engine.circuit.measurements import Meter
from sojourn.engine.circuit.primitives import Server
from sojourn.engine.circuit.structure import Circuit
from sojourn.engine.distributions.algebra import add
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network import Link, Network, Outcome
from sojourn.engine.queues.repairs import WEAR_IGNORED, is_memoryless


def outcomes_of(network: Network, circuit: Circuit, solved: Solved) -> dict[str, Outcome]:
    meter, found = Meter(network, circuit, solved.found), solved.found
    times = {**found.stays, **solved.holds}
    if solved.line:
        # Routes add up stays as if they were independent, so the line's last place stands for all of it.
        times |= {**dict.fromkeys(solved.line[0], ZERO), solved.line[0][-1]: solved.line[1]}

    def further(link: Link, slots: list[int]) -> list[Distribution]:
        in_slot = [solved.holds[slots[link.entry]]] if slots else []
        return in_slot + ([solved.detours[link.index]] if link.index in solved.detours else [])

    outcomes: dict[str, Outcome] = {}
    for id, stream in solved.streams.items():
        places = meter.places[id]
        slots = [place for place in places if circuit.places[place].kit is not None and not circuit.leaving[place]]
        stays = [times.get(place) for place in places if place not in slots]
        endless = next((place for place in places if place in found.overloaded), None)
        servers = [kind for place in places if isinstance(kind := circuit.places[place].kind, Server)]
        unsettled = "is in a region that had not settled, so its figures are uncertain"
        figures = meter.element_figures(id)
        arriving = stream.rate + meter.losses[id] if endless is None else max(found.overloaded[endless], stream.rate)
        outcomes[id] = Outcome(
            stream,
            None
            if endless is not None
            else reduce(add, [stay for stay in stays if isinstance(stay, Distribution)], ZERO),
            figures,
            frozenset(figures),
            exact_stay=False,
            queues=True,
            passed=1.0 if id in meter.shelves else stream.rate / arriving,
            entry_stays={
                link.source: reduce(add, extra) for link in network.incoming(id) if (extra := further(link, slots))
            },
            inside=meter.inside(id),
            errors=(meter.overload_text(id, is_estimate=True),) if id in meter.culprits else (),
            warnings=(solved.warnings.get(id, ""),) * (id in solved.warnings)
            + (WEAR_IGNORED,) * (not all(map(is_memoryless, servers)))
            + (unsettled,) * (not solved.is_settled and not outcomes),
        )
    return outcomes
