"""Figures that follow from those of the elements, whichever method found them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping

from sojourn.engine.network.graph import Network
from sojourn.engine.network.primitives import Control, Stock
from sojourn.engine.network.throughput import system_throughput
from sojourn.engine.results import SYSTEM, Figure, Path


def system_figures(
    network: Network,
    flows: Mapping[str, float],
    link_flows: Mapping[int, float],
    present: Mapping[str, float | None],
    figures: Mapping[Path, Figure],
) -> dict[Path, Figure]:
    """The throughput, work in process and cost of the whole system. Each exists only when every part of it does.

    `flows` and `present` give the throughput and the mean number of units for each element that was solved.
    """
    totals: dict[Path, Figure] = {(SYSTEM, "throughput"): None, (SYSTEM, "wip"): None, (SYSTEM, "cost"): None}
    is_all_solved = len(flows) == len(network.nodes) - len(network.unreached)
    ends = _counting_points(network, flows)
    if not is_all_solved or not ends:
        return totals
    throughput = system_throughput(network, ends, flows, link_flows, figures)
    totals[SYSTEM, "throughput"] = throughput + _sold_by_suppliers(network, flows, link_flows)
    units = {id: number for id, number in present.items() if number is not None}
    if len(units) == len(present):
        totals[SYSTEM, "wip"] = float(sum(units.values()))
        totals[SYSTEM, "cost"] = _total_cost(network, units, figures)
    return totals


def _counting_points(network: Network, solved: Collection[str]) -> list[str]:
    """Where the system's throughput is counted: at its exits or else at its carriers. Empty if it has a loose end."""
    ends = [id for id in solved if not network.outgoing(id) and not network.stage(id, Control)]
    if not all(network.nodes[id].is_exit for id in ends):
        return []
    return ends or [id for id in solved if network.is_carriers(id)]


def _sold_by_suppliers(network: Network, flows: Mapping[str, float], link_flows: Mapping[int, float]) -> float:
    """The units per time that leave the system at stocks which also supply others."""
    sold = 0.0
    for id, stock in network.all_stages(Stock).items():
        if stock.customers and stock.demand and id in flows:
            sold += flows[id] - sum(link_flows.get(link.index, 0.0) for link in network.outgoing(id))
    return sold


def _total_cost(network: Network, units: Mapping[str, float], figures: Mapping[Path, Figure]) -> float | None:
    """An element that reports no cost itself has that of holding its units."""
    costs = []
    for id, number in units.items():
        cost = figures.get((id, "cost"), network.nodes[id].holding_cost * number)
        if not isinstance(cost, int | float):
            return None
        costs.append(cost)
    return float(sum(costs))


def derived_figures(network: Network, figures: Mapping[Path, Figure]) -> dict[Path, Figure]:
    """Those that the network's derivations and each element's `derive` compute from the others."""
    derived: dict[Path, Figure] = {}
    for derive in network.derivations:
        derived |= derive(network, figures)
    by_element: dict[str, dict[Path, Figure]] = defaultdict(dict)
    for path, figure in figures.items():
        by_element[path[0]][path[1:]] = figure
    for id, node in network.nodes.items():
        if node.expansion and node.expansion.derive:
            derived |= {(id, *path): figure for path, figure in node.expansion.derive(by_element[id]).items()}
    return derived
