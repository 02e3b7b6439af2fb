"""The types of a declaration's fields. Each checks what was written, and tells the editor its kind."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import PlainValidator, ValidationInfo

from sojourn.engine.messages import Message
from sojourn.engine.model.errors import InvalidValueError
from sojourn.engine.model.parameters import (
    Choices,
    Clock,
    Declared,
    Group,
    Kind,
    Role,
    clock_of,
    negative_value,
    read_number,
    read_time,
    shown,
)

_Item = TypeVar("_Item")


def between(low: float, high: float = math.inf, *, whole: bool = False) -> PlainValidator:
    """The check of a number. Both limits are allowed."""

    def check(value: Any) -> float:
        number = read_number(value)
        if not low <= number <= high or (whole and not number.is_integer()):
            raise InvalidValueError(_out_of_range(shown(value), low, high, whole=whole))
        return int(number) if whole else number

    return PlainValidator(check)


def _out_of_range(value: str, low: float, high: float, *, whole: bool) -> Message:
    least = f"{low:.10g}"
    most = f"{high:.10g}"
    if whole and high == math.inf:
        return Message(
            "whole_number_below_minimum",
            "The value must be a whole number, at least {least}, but is {value}.",
            least=least,
            value=value,
        )
    if whole:
        return Message(
            "whole_number_out_of_range",
            "The value must be a whole number, at least {least} and at most {most}, but is {value}.",
            least=least,
            most=most,
            value=value,
        )
    if high == math.inf:
        return Message(
            "number_below_minimum", "The value must be at least {least}, but is {value}.", least=least, value=value
        )
    return Message(
        "number_out_of_range",
        "The value must be at least {least} and at most {most}, but is {value}.",
        least=least,
        most=most,
        value=value,
    )


def choice(**titles: str) -> tuple[Any, ...]:
    """The marks of a field that takes one of the given keys. Use as `Annotated[str, *choice(...)]`."""

    def check(value: Any) -> str:
        if not isinstance(value, str) or value not in titles:
            raise InvalidValueError(
                Message(
                    "unknown_choice",
                    "The value must be one of {choices}, but is {value}.",
                    choices=", ".join(titles),
                    value=shown(value),
                )
            )
        return value

    return Kind.CHOICE, Choices(tuple(titles.items())), PlainValidator(check)


def group(declared: type[Declared], example: Mapping[str, Any]) -> tuple[Any, ...]:
    """The marks of a field that holds further parameters."""

    def check(value: Any, info: ValidationInfo) -> Declared:
        if not isinstance(value, Mapping):
            raise InvalidValueError(
                Message(
                    "group_expected",
                    "The value must hold the keys {keys}, but is {value}.",
                    keys=", ".join(declared.model_fields),
                    value=shown(value),
                )
            )
        return declared.read(value, clock_of(info))

    return Kind.GROUP, Group(declared, example), PlainValidator(check)


def reference(role: str) -> tuple[Any, ...]:
    """The marks of a field that holds the id of an element with this role."""

    def check(value: Any) -> str:
        if not isinstance(value, str):
            raise InvalidValueError(
                Message("id_expected", "The value must be the id of an element, but is {value}.", value=shown(value))
            )
        return value

    return Kind.ELEMENT, Role(role), PlainValidator(check)


def alternatives(role: str) -> tuple[Any, ...]:
    """The marks of a field that holds the id of an element with this role, or a list of such ids."""

    def check(value: Any) -> tuple[str, ...]:
        return tuple(dict.fromkeys(_read_ids([value] if isinstance(value, str) else value)))

    return Kind.ALTERNATIVES, Role(role), PlainValidator(check)


def read_by_type(value: Any, read: Callable[[Any], _Item]) -> tuple[tuple[str, _Item], ...]:
    """One value for each of some order types."""
    if not isinstance(value, Mapping) or not value:
        raise InvalidValueError(
            Message(
                "order_types_expected",
                'The value must name at least one order type, as in {{"express": ...}}, but is {value}.',
                value=shown(value),
            )
        )
    items = []
    for order_type, item in value.items():
        if not order_type.strip():
            raise InvalidValueError(Message("order_type_without_name", "An order type has no name."))
        try:
            items.append((order_type, read(item)))
        except InvalidValueError as error:
            raise InvalidValueError(error.reason, (order_type, *error.keys)) from None
    return tuple(items)


def _read_time(value: Any, info: ValidationInfo) -> float:
    return read_time(value, clock_of(info))


def _read_positive_time(value: Any, info: ValidationInfo) -> float:
    time = _read_time(value, info)
    if time == 0:
        raise InvalidValueError(Message("zero_value", "The value must be above 0."))
    return time


def _read_type_limits(value: Any, info: ValidationInfo) -> tuple[tuple[str, float], ...]:
    return read_by_type(value, lambda item: _read_time(item, info))


def _read_type_shares(value: Any) -> tuple[tuple[str, float], ...]:
    """Types that are only named get 1."""
    names = [value] if isinstance(value, str) else value
    if isinstance(names, list) and names and all(isinstance(name, str) for name in names):
        value = dict.fromkeys(names, 1)
    return read_by_type(value, _read_weight)


def _read_weight(value: Any) -> float:
    weight = read_number(value)
    if weight < 0:
        raise InvalidValueError(negative_value(value))
    return weight


def _read_whole(value: Any) -> float:
    number = read_number(value)
    if number < 1 or not number.is_integer():
        raise InvalidValueError(
            Message(
                "whole_numbers_expected",
                "The list must hold whole numbers from 1 on, but one is {value}.",
                value=shown(value),
            )
        )
    return number


def _list_of(read: Callable[[Any, Clock], float]) -> PlainValidator:
    def check(value: Any, info: ValidationInfo) -> tuple[float, ...]:
        if not isinstance(value, list) or not value:
            raise InvalidValueError(
                Message(
                    "list_expected",
                    "The value must be a list with at least one entry, but is {value}.",
                    value=shown(value),
                )
            )
        return tuple(read(item, clock_of(info)) for item in value)

    return PlainValidator(check)


def _is_pair(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2


def _read_two_by_two(value: Any) -> tuple[tuple[float, ...], ...]:
    if not _is_pair(value) or not all(_is_pair(row) for row in value):
        raise InvalidValueError(
            Message(
                "two_by_two_expected",
                "The value must be two rows of two shares, such as [[0.8, 0.2], [0.5, 0.5]], but is {value}.",
                value=shown(value),
            )
        )
    return tuple(tuple(_read_weight(share) for share in row) for row in value)


def _read_switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise InvalidValueError(
            Message("true_or_false_expected", "The value must be true or false, but is {value}.", value=shown(value))
        )
    return value


def _read_ids(value: Any) -> tuple[str, ...]:
    if not isinstance(value, list) or not all(isinstance(id, str) for id in value):
        raise InvalidValueError(
            Message(
                "ids_expected", "The value must be a list of the ids of elements, but is {value}.", value=shown(value)
            )
        )
    return tuple(value)


def _read_type_order(value: Any) -> tuple[str, ...]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list) or not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise InvalidValueError(
            Message(
                "type_list_expected",
                'The value must be a list of order types, such as ["express", "normal"], but is {value}.',
                value=shown(value),
            )
        )
    for name in names:
        if names.count(name) > 1:
            raise InvalidValueError(Message("type_listed_twice", 'The order type "{name}" is listed twice.', name=name))
    return tuple(names)


def _read_share(value: Any) -> float:
    share = read_number(value)
    if not 0 <= share <= 1:
        raise InvalidValueError(_out_of_range(shown(value), 0, 1, whole=False))
    return share


def _read_location(value: Any) -> str:
    """A location that is called 10 may be written without quotes."""
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, str) or not value.strip():
        raise InvalidValueError(
            Message(
                "location_expected", "The value must be the name of a location, but is {value}.", value=shown(value)
            )
        )
    return value


def _read_distances(value: Any) -> dict[str, dict[str, float]]:
    if not isinstance(value, Mapping) or not all(isinstance(row, Mapping) for row in value.values()):
        raise InvalidValueError(
            Message(
                "distances_expected",
                'The value must give metres from location to location, as in {{"A": {{"B": 40}}}}, but is {value}.',
                value=shown(value),
            )
        )
    table: dict[str, dict[str, float]] = {start: {} for start in value}
    for start, row in value.items():
        for end, metres in row.items():
            try:
                table[start][end] = _read_weight(metres)
            except InvalidValueError as error:
                raise InvalidValueError(error.reason, (start, end)) from None
    return table


Time = Annotated[float, Kind.TIME, PlainValidator(_read_time)]
PositiveTime = Annotated[float, Kind.TIME, PlainValidator(_read_positive_time)]
Times = Annotated[tuple[float, ...], Kind.TIMES, _list_of(read_time)]
Weights = Annotated[tuple[float, ...], Kind.WEIGHTS, _list_of(lambda value, _: _read_weight(value))]
WholeNumbers = Annotated[tuple[float, ...], Kind.WHOLE_NUMBERS, _list_of(lambda value, _: _read_whole(value))]
CostRate = Annotated[float, Kind.COST_RATE, between(0)]
Cost = Annotated[float, Kind.NUMBER, between(0)]
TypeShares = Annotated[tuple[tuple[str, float], ...], Kind.TYPE_SHARES, PlainValidator(_read_type_shares)]
TypeLimits = Annotated[tuple[tuple[str, float], ...], Kind.TYPE_LIMITS, PlainValidator(_read_type_limits)]
TwoByTwo = Annotated[tuple[tuple[float, ...], ...], Kind.TWO_BY_TWO, PlainValidator(_read_two_by_two)]
Switch = Annotated[bool, Kind.SWITCH, PlainValidator(_read_switch)]
TypeOrder = Annotated[tuple[str, ...], Kind.TYPE_ORDER, PlainValidator(_read_type_order)]
Shares = Annotated[tuple[float, ...], Kind.SHARES, _list_of(lambda value, _: _read_share(value))]
Location = Annotated[str, Kind.LOCATION, PlainValidator(_read_location)]
Distances = Annotated[dict[str, dict[str, float]], Kind.DISTANCES, PlainValidator(_read_distances)]
Elements = Annotated[tuple[str, ...], Kind.ELEMENTS, PlainValidator(_read_ids)]
