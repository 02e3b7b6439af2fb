"""Keeps the mixes of order types true where the shares of links are only a guess until a rule has been solved.

Streams and sojourn times take the true shares from the results, but the mixes follow from the links themselves.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sojourn.engine.decomposition.node_solver import NodeResult
from sojourn.engine.decomposition.streams import thin
from sojourn.engine.network.decisions import ruling_elements
from sojourn.engine.network.graph import Link, Network
from sojourn.engine.network.order_types import type_mixes, with_types
from sojourn.engine.network.type_doubt import type_dependent_elements

_LEAST_SHARE = 1e-9
"""No type vanishes from a mix."""
_SAME_MIX = 1e-3
_MOST_ROUNDS = 12


class TrueMixes:
    """A network whose mixes of order types follow the latest results."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._drawn = network
        self._ruling = set(ruling_elements(network)) if len(network.types) > 1 else set()
        self._with_shares = network
        self._rounds = 0

    def update(self, results: Mapping[str, NodeResult]) -> bool:
        """Whether a mix has changed at an element that depends on it."""
        self._rounds += 1
        if not self._ruling or self._rounds > _MOST_ROUNDS:
            return False
        drawn = self._drawn
        ruled = {id: results[id] for id in self._ruling if id in results}
        links = tuple(
            _true_link(drawn, link, ruled[link.source]) if link.source in ruled else link for link in drawn.links
        )
        if links == self._with_shares.links or not (dependent := type_dependent_elements(drawn)):
            return False
        with_shares = replace(drawn, links=links)
        before, after = type_mixes(self._with_shares), type_mixes(with_shares)
        changed = [id for id in dependent if np.abs(after[id] - before[id]).max() > _SAME_MIX]
        if not changed:
            return False
        self._with_shares = with_shares
        typed = with_types(with_shares)
        nodes = {**self.network.nodes, **{id: typed.nodes[id] for id in changed}}
        links = tuple(old if old.source in ruled else new for old, new in zip(drawn.links, typed.links, strict=True))
        self.network = replace(drawn, nodes=nodes, links=links)
        return True

    def with_outputs(self, results: dict[str, NodeResult]) -> dict[str, NodeResult]:
        """An element that routes by type gets a stream for each link, because the drawn network lacks its shares."""
        if self.network is self._drawn:
            return results
        completed = dict(results)
        for id in {link.source for link in self.network.links if link.type_shares}:
            if id in results and not results[id].outputs:
                outputs = {link.exit: thin(results[id].output, link.share) for link in self.network.outgoing(id)}
                completed[id] = replace(results[id], outputs=outputs)
        return completed


def _true_link(network: Network, link: Link, source: NodeResult) -> Link:
    if source.inner_paths:
        path = source.inner_paths[0].get(link.exit)
        return replace(link, share=path.share) if path else link
    if source.stay is None and source.type_effects:
        passed = (source.for_type(type).passed for type in network.types)
        return replace(link, type_shares=tuple(max(share, _LEAST_SHARE) for share in passed))
    return link
