"""Where batches are taken apart again."""

from __future__ import annotations

from sojourn.components._base import Component, Declaration, Ports, Surroundings
from sojourn.engine.decomposition.handling.packing import UnpackSolver
from sojourn.engine.decomposition.node_solver import NodeSolver
from sojourn.engine.network import devices
from sojourn.engine.network.expansion import Expansion


class Unpack(Component):
    declaration = Declaration(
        type="unpack",
        title="Unpack",
        summary="Releases the units that were last collected into a batch, all at once. Each keeps its order type and "
        "its sojourn time.",
        order=160,
        keywords="batch decomposition depalletise separate",
        symbol='<path d="M0 20h11M53 20h11"/><path d="M11 5v29a3 3 0 0 0 3 3h36a3 3 0 0 0 3-3V5" fill="tint"/>'
        '<path d="M18 25h7v7h-7zM39 25h7v7h-7z" fill="accent" stroke="accent" stroke-width="0.5"/>'
        '<path d="M32 29V5M27 9.5l5-5 5 5" stroke="accent" stroke-width="2.4"/>',
        inputs=Ports("one"),
        outputs=Ports("one"),
    )

    def node_solver(self, around: Surroundings) -> NodeSolver:
        return UnpackSolver()

    def expand(self, around: Surroundings) -> Expansion:
        return Expansion((devices.Unpacker(),))
