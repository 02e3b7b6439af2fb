"""One jump while it is played out.

Where chance decides, the code just calls `choose` and goes on with the outcome. To get all outcomes, the jump is played
again and again, each time with the next `script` of choices, as an odometer counts.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence

from sojourn.engine.exact.rules.kinds import Labels
from sojourn.engine.exact.rules.plan import Plan
from sojourn.engine.exact.rules.state import FINISHED, NONE, State, Step, Unit
from sojourn.engine.exact.rules.timers import Timer
from sojourn.engine.messages import Message
from sojourn.engine.results import NotCoveredError

_MOST_STEPS = 5000


class Instant:
    """A state that can be changed. At most one unit is in hand, between `take` or `make` and `put` or `drop`."""

    def __init__(self, plan: Plan, state: State, script: Sequence[int]) -> None:
        self.plan = plan
        self.units = list(state.units)
        self.clocks = list(state.clocks)
        self.tokens = list(state.tokens)
        self.turns = list(state.turns)
        self.blocked = list(state.blocked)
        self.requests = list(state.requests)
        self.free = list(state.free)
        self.errands = list(state.errands)
        self.old_requests = len(state.requests)
        """How many were made before this instant."""
        self.woken: set[int] = set()
        """The places at which something may still happen."""
        self.chance = 1.0
        self.steps: list[Step] = []
        self._script = script
        self._choices: list[tuple[int, int]] = []
        """Each outcome so far, with the number of possible ones."""
        self._taken_from = (NONE, 0, 1)
        self._kind_before = self._kind_after = 0

    def state(self) -> State:
        """Orders that can never matter are sorted away."""
        plan = self.plan
        if len(self.blocked) > 1:
            self.blocked.sort(key=lambda waiting: plan.merge_keys[waiting[0]])
        if len(self.requests) > 1:
            self.requests.sort(key=lambda request: plan.request_keys[request.server])
        return State(
            tuple(self.units),
            tuple(self.clocks),
            tuple(self.tokens),
            tuple(self.turns),
            tuple(self.blocked),
            tuple(self.requests),
            tuple(self.free),
            tuple(sorted(self.errands)),
        )

    # Chance

    def choose(self, chances: Sequence[float]) -> int:
        """The number of an outcome. All chances must be above 0."""
        if len(chances) == 1:
            return 0
        made = len(self._choices)
        outcome = self._script[made] if made < len(self._script) else 0
        self._choices.append((outcome, len(chances)))
        self.chance *= chances[outcome]
        return outcome

    def any_of(self, options: Sequence[int]) -> int:
        """Each has the same chance."""
        return options[self.choose([1 / len(options)] * len(options))]

    def start(self, timer: Timer) -> int:
        """The first phase."""
        return timer.start_phases[self.choose(timer.start_chances)]

    def reveal(self, kind: int, labels: Labels) -> int:
        """Draws so much of the type of the unit in hand that its label is known. Returns its new kind."""
        if kind:
            chances, kinds = self.plan.kinds.reveal(kind, labels)
            kind = self._kind_after = kinds[self.choose(chances)]
        return kind

    def next_script(self) -> list[int] | None:
        """`None` after the last outcome."""
        choices = self._choices
        while choices:
            outcome, count = choices.pop()
            if outcome + 1 < count:
                return [*(earlier for earlier, _ in choices), outcome + 1]
        return None

    # The unit in hand

    def make(self, kind: int) -> None:
        self._taken_from = (NONE, 0, 1)
        self._kind_before = self._kind_after = kind

    def take(self, place: int, first: int, among: int = 1) -> Unit:
        """Any one of `among` alike units from the position `first` on."""
        units = self.units[place]
        unit = units[first]
        self.units[place] = units[:first] + units[first + 1 :]
        self._taken_from = (place, first, among)
        self._kind_before = self._kind_after = unit.kind
        return unit

    def put(self, place: int, unit: Unit, event: int = NONE) -> int:
        """Where the place's order has it, and behind its equals. Returns that position."""
        units = self.units[place]
        plan = self.plan.places[place]
        origin, first, among = self._taken_from
        if origin == place and event == NONE and plan.keeps_order and (plan.store or unit.stage != FINISHED):
            position = first
        elif plan.sort_key and units:
            position = bisect_right(units, plan.sort_key(unit), key=plan.sort_key)
        else:
            position = len(units)
        self.units[place] = (*units[:position], unit, *units[position:])
        has_stayed = (origin, first, among, event) == (place, position, 1, NONE)
        if not has_stayed or self._kind_before != self._kind_after:
            self._record(Step(origin, first, among, place, position, event, self._kind_before, self._kind_after))
        return position

    def drop(self, exit: int, event: int) -> None:
        """The unit leaves the net. The exit of a lost one is `NONE`."""
        self._record(Step(*self._taken_from, exit, 0, event, self._kind_before, self._kind_after))

    def count(self, event: int) -> None:
        self._record(Step(NONE, 0, 1, NONE, 0, event, 0, 0))

    def _record(self, step: Step) -> None:
        self.steps.append(step)
        if len(self.steps) > _MOST_STEPS:
            message = Message("endless_instant_moves", "The model lets units move without end in no time.")
            raise NotCoveredError(None, message)
