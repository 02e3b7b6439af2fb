"""The flows in a from-to table, and the time in which it counts them."""

from __future__ import annotations

import re
from dataclasses import dataclass

from sojourn._files.limits import CONNECTIONS, ELEMENTS, check_count
from sojourn._imports.distances import distance_headings
from sojourn._imports.from_to import FromToTable
from sojourn.engine.model.drawing import ModelError
from sojourn.engine.model.units import SECONDS, seconds_in

_FLOW_WORD = re.compile(
    r"flow|trips|moves|loads|units|pallets|quantity|volume|transports|menge|fahrten|fluss|\bper\b|/", re.I
)
_PER = re.compile(r"(?:/|(?<![^\W_])(?:per|pro|je|an?)[ _])\s*([^\W\d_]+)", re.I)
_OTHER_PERIODS = re.compile(r"shift|schicht|month|monat|year|jahr", re.I)
_GERMAN_UNITS = {"stunde": "h", "tag": "day", "woche": "week"}


@dataclass(frozen=True)
class Flows:
    rates: dict[tuple[str, str], float]
    """By origin and destination, without those that are 0."""
    per: str
    """The unit of time."""
    remarks: list[str]


def flows_in(table: FromToTable, per: str | None) -> Flows:
    """Without `per`, flows count per the time that the headings name, or else per hour."""
    heading = _flow_heading(table)
    cells = table.columns[heading]
    rates: dict[tuple[str, str], float] = {}
    for cell, rate in zip(cells, table.numbers(cells, "flow"), strict=True):
        if (cell.origin, cell.destination) in rates:
            raise ModelError(f'{cell.name} gives the flow from "{cell.origin}" to "{cell.destination}" a second time.')
        if rate:
            rates[cell.origin, cell.destination] = rate
    if not rates:
        raise ModelError("It holds no flows.")
    check_count(len({place for pair in rates for place in pair}), ELEMENTS // 5, "places")
    check_count(len(rates), CONNECTIONS // 2, "flows")

    remarks = []
    if len(table.numeric_headings) > 1:
        remarks.append(f'The flows were read from the column "{heading}".')
    stated = _stated_period(heading) or _stated_period(" ".join(table.titles))
    per = per or (stated if stated in SECONDS else "h")
    if stated and stated != per:
        remarks.append(f"The table says per {stated}, but its flows were taken per {per}.")
    elif per in ("day", "week"):
        remarks.append("A day has 24 hours and a week seven days. For shorter working hours, give flows per hour.")
    return Flows(rates, per, remarks)


def _flow_heading(table: FromToTable) -> str:
    headings = table.numeric_headings or list(table.columns)
    if not headings or not table.columns[headings[0]]:
        raise ModelError("It holds no flows.")
    others = [heading for heading in headings if heading not in distance_headings(table)]
    if not others and not _FLOW_WORD.search(headings[0]):
        raise ModelError(f'By its heading "{headings[0]}" it holds distances, and no flows.')
    named = [heading for heading in others if _FLOW_WORD.search(heading)]
    return (named or others or headings)[0]


def _stated_period(text: str) -> str | None:
    """One of `SECONDS`, or a word for a time of unknown length."""
    for word in _PER.findall(text):
        seconds = seconds_in(_GERMAN_UNITS.get(word.lower(), word))
        for unit, length in SECONDS.items():
            if seconds == length and unit != "s":
                return unit
        if _OTHER_PERIODS.fullmatch(word):
            return str(word)
    return None
