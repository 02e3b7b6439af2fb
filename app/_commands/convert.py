"""The `sojourn convert` command."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

from sojourn._commands.console import (
    fail,
    report,
    unreadable_file,
    unwritable_file,
)
from sojourn._commands.reader_options import DECIMAL_MARKS, add_reader_options, advised_problem, open_choice
from sojourn._files.project import SUFFIX, save
from sojourn._imports.distances import LENGTH_UNITS, read_distance_table
from sojourn._imports.drawing import Converted
from sojourn._imports.opening import convert_file
from sojourn._imports.transports import USUAL_SPEED, FleetChoices, transports_from_matrix
from sojourn.engine.messages import Message
from sojourn.engine.model.drawing import ModelError
from sojourn.engine.model.units import SECONDS
from sojourn.engine.results import Problem

_FLEET_OPTIONS = ("vehicles", "speed", "handling_time", "dispatch")


class _StorePer(argparse.Action):
    """Tells a time that was asked for from the default, which gives way to a heading."""

    def __call__(
        self, parser: argparse.ArgumentParser, options: argparse.Namespace, value: object, flag: str | None = None
    ) -> None:
        options.per = options.given_per = value


def add_command(commands: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    convert = commands.add_parser(
        "convert", help="make a project from a JMT model or a flow matrix", allow_abbrev=False
    )
    convert.add_argument("file", metavar="IN", help="a .jsimg model, or a from-to matrix as CSV or XLSX")
    convert.add_argument("out", metavar="OUT", help="the .sojourn project to write")
    convert.add_argument(
        "--per",
        choices=SECONDS,
        default="h",
        action=_StorePer,
        help="the time that a matrix counts flows in (default: h, unless its heading names one)",
    )
    convert.set_defaults(given_per=None)
    add_reader_options(convert)
    fleet = convert.add_argument_group("transports", "Any of these makes each flow a transport of one fleet.")
    fleet.add_argument("--transports", action="store_true", help="with distances from a column of IN, if it has one")
    fleet.add_argument("--distances", metavar="FILE", help="a matrix or list of distances, as CSV or XLSX")
    fleet.add_argument("--distance-sheet", metavar="NAME", help="of that workbook, or else of IN")
    fleet.add_argument("--distance-unit", choices=LENGTH_UNITS, help="(default: as the heading says, or m)")
    fleet.add_argument("--vehicles", type=int, metavar="N", help="(default: enough for a load below 85 %%)")
    fleet.add_argument("--speed", type=float, metavar="V", help=f"in m/s (default: {USUAL_SPEED})")
    fleet.add_argument("--handling-time", metavar="T", help='to load, and again to unload, such as "20 s"')
    fleet.add_argument("--dispatch", choices=("fifo", "nearest"), help="(default: fifo)")


def _convert(options: argparse.Namespace) -> Converted:
    path = Path(options.file)
    decimal_mark = DECIMAL_MARKS.get(options.decimal)
    choices = {name: value for name in _FLEET_OPTIONS if (value := getattr(options, name)) is not None}
    has_table = options.distances or options.distance_sheet
    if not (options.transports or choices or has_table or options.distance_unit):
        return convert_file(path, options.given_per, options.encoding, options.sheet, decimal_mark)
    table = None
    if has_table:
        table_path = Path(options.distances or path)
        table = read_distance_table(
            table_path, options.encoding, options.distance_sheet, decimal_mark, options.distance_unit
        )
    converted = transports_from_matrix(
        path,
        table.metres if table else None,
        FleetChoices(**choices),
        options.given_per,
        options.encoding,
        options.sheet,
        decimal_mark,
        options.distance_unit,
    )
    return replace(converted, remarks=tuple(dict.fromkeys([*(table.remarks if table else ()), *converted.remarks])))


def run(options: argparse.Namespace) -> int:
    from sojourn.gui.editing.auto_layout import with_positions

    if Path(options.out).suffix.lower() != SUFFIX:
        return fail(Message("wrong_project_ending", '"{file}" must end in {ending}.', file=options.out, ending=SUFFIX))
    try:
        converted = _convert(options)
        save(with_positions(converted.model), options.out)
    except ModelError as error:
        return report([advised_problem(unreadable_file(error), "error", open_choice(error))])
    except OSError as error:
        return fail(unwritable_file(options.out, error))
    print(f"Wrote {options.out} with {len(converted.model.elements)} elements.")
    problems = []
    for remark in converted.remarks:
        message = Message("conversion_remark", "{remark}", remark=remark)
        problems.append(advised_problem(message, "warning", converted.choice_by_remark.get(remark)))
    for difference in converted.differences:
        message = Message("conversion_difference", "Not represented at {difference}", difference=difference)
        problems.append(Problem.from_message(message, "warning"))
    return report(problems)
