"""The building blocks of behaviour that elements expand into.

`features.py` derives the names of features from the names of these classes and of their fields with defaults.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from sojourn.engine.distributions.written import RandomVariable
from sojourn.engine.network.devices import Device, InputQueues

Mix = tuple[tuple[str, float], ...]
"""Order types and their shares."""
UNTYPED: Mix = (("", 1.0),)
Tallies = Mapping[str, tuple[float, float]]
"""For each kind of work that a place tells apart: how often it is done per time, and its share of the time."""


@dataclass(frozen=True)
class Failures:
    """Breakdowns of a server. It fails only while it works, and resumes the interrupted work after the repair."""

    time_to_failure: RandomVariable
    """In working time."""
    time_to_repair: RandomVariable
    teams: tuple[str, ...] = ()
    """A repair needs a member of one of these, if there are any. The module `shared` tells how that goes."""

    @property
    def downtime_per_work(self) -> float:
        return self.time_to_repair.distribution.mean / self.time_to_failure.distribution.mean


@dataclass(frozen=True)
class Store:
    """Holds units in their order of arrival. Only the first can leave, unless the next server has a `Discipline`.

    Units that give up leave from anywhere in it, and are never blocked.
    """

    capacity: int | None
    patience: RandomVariable | None = None
    """A unit gives up when it has been here so long. One that can go on at that very instant does."""
    balking: tuple[float, ...] = ()
    """The share of units that give up as they enter, if they find 0, 1, 2, ... others. The last holds for any more."""
    side_exit: int | None = None
    """The position among its element's outgoing links of that for units that give up. Without one, they are lost."""

    @property
    def lets_units_give_up(self) -> bool:
        return self.patience is not None or bool(self.balking)


@dataclass(frozen=True)
class Discipline:
    """Which unit a server takes from the store that leads straight into it, if not the first."""

    rule: str
    """One of "priority", "lifo" and "random"."""
    priorities: tuple[str, ...] = ()
    """Order types, the highest first. All others come last. Within a rank, units keep their order."""
    interrupts: bool = False
    """Whether a waiting unit displaces one of a lower rank: of the lowest in work, the one that came last.

    That one stays at the server without taking its room, and later resumes before any other of its rank.
    """

    def rank(self, type: str) -> int:
        """0 is the highest."""
        return self.priorities.index(type) if type in self.priorities else len(self.priorities)


@dataclass(frozen=True)
class Staffing:
    """The people that a server needs. Each list names teams, the preferred first. The module `shared` has the rules."""

    teams: tuple[str, ...] = ()
    """For its work."""
    loading: RandomVariable | None = None
    """If given, the person is needed only for so long, before the server's own time begins."""
    setters: tuple[str, ...] = ()
    """For its changeovers."""


@dataclass(frozen=True)
class Trip:
    """Makes a server a transport, which needs a vehicle for each unit. The module `shared` has the rules."""

    fleet: str
    pickup: str
    dropoff: str
    """Both are among the fleet's locations."""


@dataclass(frozen=True)
class Changeovers:
    """What one server needs for a unit, by its order type. Under the type "" stands what holds for all others."""

    setups: tuple[tuple[str, RandomVariable], ...]
    """Before a unit of another type than the last."""
    services: tuple[tuple[str, RandomVariable], ...]
    first: RandomVariable | None = None
    """The service of that unit, if it differs."""
    mix: Mix = UNTYPED

    def times(self, type: str) -> tuple[RandomVariable, RandomVariable, RandomVariable]:
        """The setup, the service after it, and any further service."""
        setups = dict(self.setups)
        services = dict(self.services)
        setup = setups.get(type, setups[""])
        service = services.get(type, services[""])
        return setup, self.first or service, service

    def tallies(self, flow: float) -> Tallies:
        """The setups for each type, if types come in random order.

        A unit is of a type with the share p, and the one before it is not, with the probability p (1 - p).
        """
        tallies = {}
        for type, share in self.mix:
            setup, _, _ = self.times(type)
            setup_rate = flow * share * (1 - share)
            tallies[type] = (setup_rate, setup_rate * setup.distribution.mean)
        return tallies


@dataclass(frozen=True)
class PartnerHelp:
    """Coupled processors: another element's server helps this one whenever it is idle."""

    partner: str
    speed: float
    """The factor by which work is faster while the partner's server has none."""


@dataclass(frozen=True)
class Signals:
    """They come purely at random, and each ends the work on a unit, which then leaves by a separate link."""

    rate: float
    output: int
    """That link's position among the outgoing ones."""


@dataclass(frozen=True)
class Server:
    """Holds each unit for a time, and then until it can leave."""

    capacity: int | None
    """The most units that it holds. `None` is no limit, as in a delay."""
    time: RandomVariable
    failures: Failures | None = None
    type_times: tuple[tuple[str, RandomVariable], ...] = ()
    """The time of each order type, where they differ. `time` is then that of an average unit."""
    shared: int = 0
    """If above 0, all its units are in work at once and share so many servers equally."""
    is_queue: bool = False
    """Whether its finished units are the queue of the next element."""
    changeovers: Changeovers | None = None
    """With them too, `time` is that of an average unit."""
    help: PartnerHelp | None = None
    signals: Signals | None = None
    discipline: Discipline | None = None
    staffing: Staffing | None = None
    trip: Trip | None = None

    @property
    def loading_time(self) -> float:
        """The mean."""
        return self.staffing.loading.distribution.mean if self.staffing and self.staffing.loading else 0.0

    @property
    def resources(self) -> tuple[str, ...]:
        """The teams and the fleet that it names."""
        named = [*(self.staffing.teams + self.staffing.setters if self.staffing else ())]
        named += self.failures.teams if self.failures else ()
        named += [self.trip.fleet] if self.trip else []
        return tuple(dict.fromkeys(named))

    @property
    def servers(self) -> int | None:
        return self.shared or self.capacity

    @property
    def mean_time(self) -> float:
        """The mean time for a unit, with its loading and the repairs that interrupt it. Waits for people do not count.

        A server does not fail while it is loaded.
        """
        downtime_per_work = self.failures.downtime_per_work if self.failures else 0.0
        return self.loading_time + self.time.distribution.mean * (1 + downtime_per_work)


@dataclass(frozen=True)
class Arrivals:
    """Makes batches of units at independent intervals, whether or not there is room for them."""

    interarrival: RandomVariable
    batch: RandomVariable
    mix: Mix = UNTYPED

    @property
    def rate(self) -> float:
        """Units per time."""
        return self.batch.distribution.mean / self.interarrival.distribution.mean

    @property
    def is_poisson(self) -> bool:
        """Whether units come singly and purely at random."""
        return self.interarrival.distribution.is_exponential and self.batch.distribution.high == 1


@dataclass(frozen=True)
class Supply:
    """Makes a unit whenever the next place has room."""

    mix: Mix = UNTYPED


@dataclass(frozen=True)
class OnOrder:
    """Makes the units that a stock orders."""

    stock: str
    mix: Mix = UNTYPED


@dataclass(frozen=True)
class Ordering:
    """When and how much a stock orders. Its position is what is on hand and on order, less backorders."""

    point: int
    """It orders when the position is at or below this."""
    top: int
    """The highest position, and the first."""
    pack: int = 0
    """It orders as many such packs as fit below `top`. With 0, all that is missing."""
    reviews: tuple[float, ...] = ()
    """The times from one look at the position to the next, over and over. Without any, it looks after each demand."""
    first_review: float = 0.0
    """It matters only beside the reviews of other stocks."""

    @property
    def is_base_stock(self) -> bool:
        return self.top == self.point + 1 and not self.reviews


@dataclass(frozen=True)
class Stock:
    """Ends the journey of each unit that arrives, and counts it as on hand until a demand takes it.

    A demand is a unit too. Once served, it goes on along the element's outgoing link, if there is one.
    """

    demand: Arrivals | None
    """Its own. Only a stock with `customers` can do without."""
    loses: bool
    """Whether such a demand is lost if it finds nothing on hand. Otherwise it becomes a backorder."""
    ordering: Ordering | None = None
    lead_time: RandomVariable | None = None
    """That of an outside supplier, if it orders from neither a source nor a stock."""
    supplier: str | None = None
    """The stock that it orders from."""
    customers: tuple[str, ...] = ()
    """The stocks that order from it. Their orders are never lost."""
    holding_cost: float = field(default=0.0, compare=False)
    shortage_cost: float = field(default=0.0, compare=False)
    """Of a lost unit, or of one that waits per time."""

    @property
    def has_backlog(self) -> bool:
        return not self.loses or bool(self.customers)

    @property
    def only_demand(self) -> Arrivals:
        """All that a stock without customers is asked for."""
        assert self.demand is not None
        return self.demand


@dataclass(frozen=True)
class Span:
    """The part of a network that a loop of cards covers. Links are given by their index."""

    first: str
    last: str
    members: frozenset[str]
    entering: frozenset[int]
    """The links on which a unit takes a card."""
    leaving: frozenset[int]
    """The links on which it returns the card."""


class Control:
    """Acts on other elements. No unit passes it."""

    @property
    def anchors(self) -> tuple[str, ...]:
        """The elements that units must reach for it to have any effect."""
        raise NotImplementedError


@dataclass(frozen=True)
class Cards(Control):
    """A unit needs one of so many cards to enter the span, and returns it on leaving."""

    count: int
    span: Span

    @property
    def anchors(self) -> tuple[str, ...]:
        return (self.span.first,)


@dataclass(frozen=True)
class Threshold(Control):
    """Adds to a server's speed while a stock has fewer than `level` on hand. It reacts after an exponential delay."""

    station: str
    stock: str
    level: int
    extra: float
    """What it adds, as a share of the usual speed."""
    delay: float
    """The mean."""

    @property
    def anchors(self) -> tuple[str, ...]:
        return self.station, self.stock


@dataclass(frozen=True)
class RationedDemand:
    """A further demand on a stock. It is served only while more than `reserve` are on hand, and is otherwise lost."""

    stock: str
    demand: Arrivals
    reserve: int
    shortage_cost: float = field(default=0.0, compare=False)


@dataclass(frozen=True)
class Junction:
    """Holds nothing and takes no time."""

    rule: str = "fifo"
    """Decides among blocked inputs: "fifo" by when they were blocked, "arrival" by when they joined their store."""
    order: tuple[int, ...] = ()
    """The rank of each incoming link, for rules that need one."""
    loses: bool = False
    """A unit that cannot move on from here at once is lost."""
    carriers: int = 0
    """So many units start here. A unit that passes ends a lap and sheds the parts that it carried."""
    runs: tuple[int, ...] = ()
    """For "round_robin": how many units in a row each rank may send. Without any, one."""
    routing: str = ""
    """With "shortest_queue" or "first_free", the shares of its outgoing links are a guess; see `flat_net.Decision`."""


@dataclass(frozen=True)
class ForkJoin:
    """Collects so many units from each incoming link, and turns them into so many on each outgoing link.

    It takes in nothing more until all of those have left. Each new unit carries all the parts that went in.
    """

    inputs: tuple[int, ...]
    outputs: tuple[int, ...]


@dataclass(frozen=True)
class Exit:
    """Ends the journey of each unit that arrives."""


@dataclass(frozen=True)
class Inlet:
    """Stands for all that lies before a link, in the flat net of a part of a network."""

    link: int


Stage = (
    Store
    | Server
    | Arrivals
    | Supply
    | OnOrder
    | Junction
    | ForkJoin
    | Stock
    | RationedDemand
    | Control
    | InputQueues
    | Device
    | Exit
)


def takes_time(stage: object) -> bool:
    """Whether it keeps a unit for a time even if nothing is in the way."""
    return isinstance(stage, Device) or (isinstance(stage, Server) and stage.mean_time > 0)
