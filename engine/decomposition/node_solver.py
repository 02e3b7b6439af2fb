"""What solves one node by itself in the decomposition, and what it answers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from sojourn.engine.decomposition.dispersion import Dispersion
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.messages import Message
from sojourn.engine.network.graph import Network, NodeBehaviour
from sojourn.engine.network.primitives import Mix
from sojourn.engine.results import Figure


@dataclass(frozen=True)
class Occupancy:
    """How many units are in a node at once. Stocks work out their outstanding orders from this."""

    in_order: Distribution
    """A stay that would give the same numbers if units left in the order in which they came."""
    poisson_law: tuple[int | None, float, float] | None = None
    """If it can be a node of a product-form network: its servers (`None` is unlimited), the work per time that all
    units bring, and the mean work of a unit in question."""
    keeps_order: bool = True


@dataclass(frozen=True)
class InnerPath:
    """A path through a node, from one incoming link to one outgoing."""

    share: float
    stay: Distribution | None
    follows_link: bool = False
    """Whether `share` is still to be multiplied by that of the outgoing link, which may differ by order type."""


@dataclass(frozen=True)
class Congestion:
    """A queue, as far as waits elsewhere depend on it."""

    memory: float
    """Its relaxation time: for how long a fluctuation still shows in its length."""
    arrival_dispersion: float
    """The index of dispersion of its arrivals over that time."""
    service_scv: float
    wait_std: float
    waiting_probability: float = 0.0
    mean_wait: float = 0.0
    load: float = 0.0


@dataclass(frozen=True)
class TypeEffect:
    """How a priority makes the units of one order type fare otherwise than the average one, apart from their stay."""

    passed: float = 1.0
    covariance_factor: float = 1.0


@dataclass(frozen=True, eq=False)
class NodeResult:
    """A node's answer to the streams that reach it."""

    output: Stream
    """All that leaves. The decomposition divides it among the outgoing links."""
    stay: Distribution | None = ZERO
    """A unit's time in the node; `None` if that grows without limit."""
    figures: Mapping[str, Figure] = field(default_factory=dict)
    approximate: frozenset[str] = frozenset()
    """The names of the figures that rest on an approximation."""
    exact_stay: bool = True
    queues: bool = False
    """Whether units wait here, so that a unit's stay depends on what happened to it elsewhere."""
    passed: float = 1.0
    """The share of arriving units that go on."""
    entry_stays: Mapping[str, Distribution] = field(default_factory=dict)
    """Further time in the node for units that come from a certain element."""
    entry_shifts: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The change in the mean and the variance of those units' times, where they go before others or yield to them."""
    type_stays: Mapping[str, Distribution] = field(default_factory=dict)
    """The stay of each order type, where they differ."""
    made: Mix = ()
    """The order types of the units that start here, where the network cannot tell their shares in advance."""
    inside: float | None = None
    """The mean number of units present, where that is not the flow times the stay."""
    outputs: Mapping[int, Stream] = field(default_factory=dict)
    """By outgoing link, where those do not just get random shares of `output`."""
    inner_paths: Mapping[int, Mapping[int, InnerPath]] = field(default_factory=dict)
    """By incoming and outgoing link, where routing and stay depend on the former. Sojourn times then use these."""
    queues_at: Mapping[int, tuple[Figure, Figure]] = field(default_factory=dict)
    """By incoming link, the length of its queue and the wait in it. An element before may hold that queue."""
    congestion: Congestion | None = None
    correction: float = 1.0
    """The factor by which dependent interarrival times changed the wait."""
    covariance: float = 0.0
    """Between a unit's stay here and its time before. The decomposition fills it in."""
    headroom: float | None = None
    """The factor by which the flow that arrives at it could grow, with back-up and with all sources growing alike.

    Below 1, it is relative to the flow that would arrive if its region kept up.
    A region with blocking gives the layout a capacity only if it sets this for at least one of its elements.
    """
    errors: tuple[Message, ...] = ()
    warnings: tuple[Message, ...] = ()
    type_effects: Mapping[str, TypeEffect] = field(default_factory=dict)
    solved_with: Mapping[str, NodeResult] = field(default_factory=dict)
    """The results of elements behind it whose queues its rule looks at. They replace those of their own solvers."""
    routing_noise: Dispersion | None = None
    """If it routes by the state of its ways: what stands for the 1 in a way's dispersion share · I + 1 − share."""

    def for_type(self, order_type: str) -> NodeResult:
        """As the units of one order type meet it."""
        result = replace(self, stay=self.type_stays.get(order_type, self.stay))
        if effect := self.type_effects.get(order_type):
            return replace(result, passed=effect.passed, covariance=self.covariance * effect.covariance_factor)
        return result


class NodeSolver(NodeBehaviour):
    """The mathematics of one element. Solvers are frozen dataclasses, so equal ones share cached results."""

    def solve(self, inputs: Sequence[Stream]) -> NodeResult:
        """From the streams on the incoming links that carry units."""
        raise NotImplementedError

    def solve_at(self, inputs: Mapping[int, Stream]) -> NodeResult:
        """The same, for a node that tells its incoming links apart. The streams are by `Link.entry`."""
        return self.solve(list(inputs.values()))

    def occupancy(self, result: NodeResult, mix: Mix, regularity: float) -> Occupancy | None:
        """For units of these types. `regularity` is their mean interarrival time, times what its scv lacks to 1.

        `None` if units keep their order, and the node cannot be part of a product-form network.
        """
        if result.stay is ZERO:
            return Occupancy(ZERO, poisson_law=(None, 0.0, 0.0))
        return None

    def review(self, result: NodeResult, ahead: NodeResult | None, entry: int) -> NodeResult:
        """Completes the result from that of the only next node, which it feeds at `entry`. The output must stay."""
        return result


def solver_of(network: Network, id: str) -> NodeSolver | None:
    """`None` for an element that has a fault, or that is only ever solved together with its neighbours."""
    solver = network.nodes[id].solver
    return solver if isinstance(solver, NodeSolver) else None
