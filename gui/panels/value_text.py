"""Between what a field shows and what the model stores, for each kind of single value."""

from __future__ import annotations

from typing import Any

from sojourn.engine.model import thawed
from sojourn.engine.parameters import Clock, Kind, shown
from sojourn.engine.units import parse_number, parse_time


def _plain(number: float) -> str:
    return f"{number:.10g}"


def _compact(number: float) -> float:
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


def to_text(value: Any, kind: Kind, clock: Clock) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool) or not isinstance(value, int | float) or abs(value) > 1e300:
        return shown(thawed(value))
    if kind is Kind.SHARE:
        return f"{_plain(100 * value)} %"
    return f"{_plain(value)} {clock.unit}" if kind is Kind.TIME and not clock.counts_units else _plain(value)


def from_text(text: str, kind: Kind, clock: Clock) -> Any:
    """Raises `ValueError` with a clause that says what is wrong. An empty text gives `None`."""
    text = " ".join(text.split())
    if not text:
        return None
    if kind is Kind.SHARE:
        return float(f"{parse_number(text.removesuffix('%')) / 100:.12g}")
    if kind is not Kind.TIME or clock.counts_units:
        return _compact(parse_number(text))
    time = parse_time(text, clock.unit)
    try:
        parse_number(text.removesuffix(clock.unit))
    except ValueError:
        # Another unit, or a rate: kept in the planner's own words.
        return text.replace(",", ".")
    return _compact(time)
