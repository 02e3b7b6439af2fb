"""Declared sets of parameters: how they are read from what the planner wrote, and described to the editor."""

from __future__ import annotations

import enum
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo
from pydantic.fields import FieldInfo

from sojourn.engine.messages import Message
from sojourn.engine.model.drawing import thawed
from sojourn.engine.model.errors import InvalidValueError, closest_name, suggest
from sojourn.engine.model.units import parse_number, parse_time

_Mark = TypeVar("_Mark")

_LARGEST_NUMBER = 1e300
"""Larger whole numbers may not fit into a float."""
_SHORTEST_TIME = 1e-12
_LONGEST_TIME = 1e12
_MOST_SHOWN = 40
"""A message quotes so many characters of a value."""


@dataclass(frozen=True)
class Clock:
    """How times are read: the model's time unit and time step."""

    unit: str = "s"
    step: float | None = None
    counts_units: bool = False
    """True where a distribution counts units instead of time."""


class Kind(enum.Enum):
    """What a parameter holds. The editor picks its input field by this."""

    TIME = enum.auto()
    NUMBER = enum.auto()
    WHOLE = enum.auto()
    SHARE = enum.auto()
    COST_RATE = enum.auto()
    CHOICE = enum.auto()
    TIMES = enum.auto()
    WEIGHTS = enum.auto()
    RANDOM_TIME = enum.auto()
    RANDOM_COUNT = enum.auto()
    GROUP = enum.auto()
    ELEMENT = enum.auto()
    WHOLE_NUMBERS = enum.auto()
    TYPE_SHARES = enum.auto()
    TYPE_TIMES = enum.auto()
    TYPE_LIMITS = enum.auto()
    ELEMENTS = enum.auto()
    SWITCH = enum.auto()
    TWO_BY_TWO = enum.auto()
    ALTERNATIVES = enum.auto()
    """The id of an element, or a list of several that will each do, the preferred first."""
    TYPE_ORDER = enum.auto()
    SHARES = enum.auto()
    LOCATION = enum.auto()
    DISTANCES = enum.auto()


class Mark(enum.Enum):
    ADVANCED = enum.auto()
    """Few models need it, so the inspector shows it on request."""
    CAPACITY = enum.auto()
    """More of it lets more through, or keeps more waiting away."""
    DEMAND = enum.auto()
    """A time between arrivals or demands. Together these make the load of a model."""
    DISTANCE = enum.auto()
    """In metres, from the element before to the one after. The editor can take it from a floor plan."""
    TARGET = enum.auto()
    """It only judges the flow, and does not change it."""


class ParameterError(InvalidValueError):
    """A declared set of parameters cannot be read."""


@dataclass(frozen=True)
class Parameter:
    """One field of a declaration, as the editor, the studies and the reference pages see it."""

    name: str
    title: str
    help: str
    kind: Kind
    required: bool
    default: Any
    choices: Mapping[str, str]
    blank: str = ""
    """What leaving it out means, where that is not a value."""
    group: Group | None = None
    role: str = ""
    """What an element that it refers to must be."""
    marks: frozenset[Mark] = frozenset()

    @property
    def is_advanced(self) -> bool:
        return Mark.ADVANCED in self.marks


@dataclass(frozen=True)
class Role:
    """Marks a field that names an element, and says what that must be."""

    name: str


@dataclass(frozen=True, eq=False)
class Group:
    """Parameters that are given together or not at all."""

    declared: type[Declared]
    example: Mapping[str, Any]


@dataclass(frozen=True)
class Choices:
    """Marks a field that takes one of some keys, each with a title."""

    titles: tuple[tuple[str, str], ...]


class Declared(BaseModel):
    """A set of checked parameters. Subclasses declare them as fields, with a title and a description."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True)

    @classmethod
    def read(cls, values: Mapping[str, Any], clock: Clock) -> Self:
        """Raises `ParameterError` for the first fault. A value of `None` counts as left out."""
        given = {key: thawed(value) for key, value in values.items() if value is not None}
        try:
            return cls.model_validate(given, context=clock)
        except ValidationError as error:
            raise _first_fault(error, cls.model_fields) from None

    @classmethod
    def check(cls, name: str, clock: Clock, value: Any) -> None:
        """Raises `ParameterError` if one value is not allowed, whatever the others are."""
        try:
            cls.model_validate({} if value is None else {name: thawed(value)}, context=clock)
        except ValidationError as error:
            faults = [fault for fault in error.errors() if fault["loc"] == (name,)]
            if not faults:
                return
            if faults[0]["type"] == "missing":
                raise ParameterError(Message("missing_value", "A value is missing.")) from None
            raise _value_fault(faults[0], ()) from None

    @classmethod
    def parameters(cls) -> list[Parameter]:
        return [_describe_field(name, field) for name, field in cls.model_fields.items()]


def _first_fault(error: ValidationError, known_keys: Iterable[str]) -> ParameterError:
    faults = error.errors()
    # A misspelt key also causes a missing one; the spelling is the better hint.
    unknown = [str(fault["loc"][0]) for fault in faults if fault["type"] == "extra_forbidden"]
    if unknown:
        key = unknown[0]
        return ParameterError(
            Message("unknown_key", 'The key "{key}" is unknown. {advice}', key=key, advice=suggest(key, known_keys))
        )
    first = faults[0]
    if not first["loc"]:
        return _value_fault(first, ())
    key = str(first["loc"][0])
    if first["type"] == "missing":
        return ParameterError(Message("missing_parameter", '"{key}" is missing.', key=key))
    return _value_fault(first, (key,))


def _value_fault(fault: Mapping[str, Any], keys: tuple[str, ...]) -> ParameterError:
    """Unwraps what a validator raised from one of pydantic's error records."""
    cause = fault.get("ctx", {}).get("error", fault["msg"])
    if isinstance(cause, InvalidValueError):
        return ParameterError(cause.reason, keys + cause.keys)
    return ParameterError(Message("unusable_value", "The value cannot be used ({reason}).", reason=str(cause)), keys)


def _describe_field(name: str, field: FieldInfo) -> Parameter:
    marks = list(field.metadata)
    # The marks of an optional field sit inside its union.
    for member in get_args(field.annotation):
        marks += get_args(member)[1:]
    kind = _first_mark(marks, Kind)
    assert kind is not None, name
    choices = _first_mark(marks, Choices)
    role = _first_mark(marks, Role)
    return Parameter(
        name=name,
        title=field.title or name,
        help=field.description or "",
        kind=kind,
        required=field.is_required(),
        default=None if field.is_required() else field.default,
        choices=dict(choices.titles) if choices else {},
        blank=_first_mark(marks, str) or "",
        group=_first_mark(marks, Group),
        role=role.name if role else "",
        marks=frozenset(mark for mark in marks if isinstance(mark, Mark)),
    )


def _first_mark(marks: Iterable[object], mark_type: type[_Mark]) -> _Mark | None:
    for mark in marks:
        if isinstance(mark, mark_type):
            return mark
    return None


def hint(word: str, known: Iterable[str]) -> str:
    """The same as `suggest`, in brackets for the end of an exception's text."""
    names = list(known)
    if closest := closest_name(word, names):
        return f' (did you mean "{closest}"?)'
    return f" (known here: {', '.join(names)})" if names else " (none is expected here)"


def shown(value: Any) -> str:
    """A value as a message quotes it."""
    text = json.dumps(value, ensure_ascii=False, default=str)
    if len(text) <= _MOST_SHOWN:
        return text
    return text[: _MOST_SHOWN - len("...")] + "..."


def clock_of(info: ValidationInfo) -> Clock:
    assert isinstance(info.context, Clock)
    return info.context


def read_number(value: Any) -> float:
    if isinstance(value, str):
        return parse_number(value)
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not is_number or abs(value) > _LARGEST_NUMBER or math.isnan(value):
        raise InvalidValueError(
            Message("number_expected", "The value must be a number, but is {value}.", value=shown(value))
        )
    return float(value)


def read_time(value: Any, clock: Clock) -> float:
    """In the clock's unit. A text may have a unit of its own."""
    may_have_unit = isinstance(value, str) and not clock.counts_units
    time = parse_time(value, clock.unit) if may_have_unit else read_number(value)
    if time < 0:
        raise InvalidValueError(negative_value(value))
    if time > _LONGEST_TIME or 0 < time < _SHORTEST_TIME:
        raise InvalidValueError(
            Message(
                "time_out_of_range", "The value must lie between 1e-12 and 1e12, but is {value}.", value=shown(value)
            )
        )
    return time


def negative_value(value: Any) -> Message:
    return Message("negative_value", "The value must not be negative, but is {value}.", value=shown(value))
