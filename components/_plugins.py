"""Turns the elements of other packages into components."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from importlib.metadata import entry_points
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, PrivateAttr, ValidationInfo, create_model, model_validator

from sojourn.components._base import Component, Declaration, Ports, Surroundings
from sojourn.components._plugin_api import ElementType, Parameter, Wait, Work
from sojourn.components._serving import row_expansion
from sojourn.engine.decomposition.node_solver import NodeSolver
from sojourn.engine.decomposition.queues.row_solver import RowSolver
from sojourn.engine.distributions.written import RandomTime, RandomVariable, read_random_time, with_unit
from sojourn.engine.messages import Message
from sojourn.engine.model.drawing import ELEMENT_KEYS
from sojourn.engine.model.errors import InvalidValueError
from sojourn.engine.model.fields import Time, between
from sojourn.engine.model.parameters import Clock, Kind, clock_of
from sojourn.engine.model.units import SECONDS
from sojourn.engine.network.expansion import Expansion
from sojourn.engine.network.primitives import Server

GROUP = "sojourn.elements"
_MOST_SERVERS = 1000
_PALETTE_ORDER = 600
"""In the section "Plug-ins"."""


class _PluginComponent(Component):
    """A row of servers, one for each step that the plug-in gives."""

    plugged: ClassVar[ElementType]
    _servers: tuple[Server, ...] = PrivateAttr(())

    @model_validator(mode="after")
    def _take_steps(self, info: ValidationInfo) -> Self:
        clock = clock_of(info)
        values = dict(iter(self))
        for name, parameter in self.plugged.parameters.items():
            if parameter.kind == "time":
                values[name] *= SECONDS[clock.unit]
        try:
            self._servers = tuple(_server(step, clock) for step in self.plugged.steps(values))
        except InvalidValueError:
            raise
        except ValueError as error:
            refusal = Message("plugin_refuses_values", "{reason}.", reason=str(error).rstrip("."))
            raise InvalidValueError(refusal) from None
        except Exception as error:
            failure = Message("plugin_failed", "Its plug-in failed ({error}).", error=repr(error))
            raise InvalidValueError(failure) from None
        if not self._servers:
            raise InvalidValueError(Message("plugin_without_steps", "Its plug-in gives it no steps."))
        return self

    def takes_offers(self) -> bool:
        return self._servers[0].capacity is not None

    def node_solver(self, around: Surroundings) -> NodeSolver:
        return RowSolver(self._servers)

    def expand(self, around: Surroundings) -> Expansion:
        return row_expansion(self._servers, around)


def _server(step: Work | Wait, clock: Clock) -> Server:
    time = step.time if isinstance(step.time, RandomVariable) else read_random_time(with_unit(step.time, "s"), clock)
    if not isinstance(step, Work):
        return Server(None, time)
    if not (1 <= step.servers <= _MOST_SERVERS and step.servers % 1 == 0):
        raise InvalidValueError(
            Message(
                "plugin_servers_out_of_range",
                "A step must have 1 to {most} servers, but has {servers}.",
                most=_MOST_SERVERS,
                servers=step.servers,
            )
        )
    return Server(int(step.servers), time)


def _field(name: str, parameter: Parameter) -> Any:
    """The annotation and the default of a pydantic field."""
    if not name.isidentifier() or name.startswith("_") or name in ELEMENT_KEYS or hasattr(_PluginComponent, name):
        raise InvalidValueError(
            Message("plugin_parameter_name", '"{name}" cannot be the name of a parameter.', name=name)
        )
    annotations: dict[str, Any] = {
        "number": Annotated[float, Kind.NUMBER, between(parameter.minimum, parameter.maximum)],
        "whole": Annotated[int, Kind.WHOLE, between(parameter.minimum, parameter.maximum, whole=True)],
        "time": Time,
        "random_time": RandomTime,
    }
    if parameter.kind not in annotations:
        raise InvalidValueError(
            Message(
                "plugin_parameter_kind",
                'The kind of "{name}" must be one of {kinds}.',
                name=name,
                kinds=", ".join(annotations),
            )
        )
    is_time = parameter.kind in ("time", "random_time")
    default = with_unit(parameter.default, "s") if is_time else parameter.default
    field = Field(default=default, validate_default=True, title=parameter.title, description=parameter.help)
    return annotations[parameter.kind], field


def _component(type: str, plugged: ElementType) -> type[Component]:
    fields = {name: _field(name, parameter) for name, parameter in plugged.parameters.items()}
    component = create_model(plugged.__class__.__name__, __base__=_PluginComponent, **fields)
    component.plugged = plugged
    component.declaration = Declaration(
        type=type,
        title=str(plugged.title),
        summary=str(plugged.summary),
        order=_PALETTE_ORDER,
        symbol=str(plugged.symbol),
        inputs=Ports("one"),
        outputs=Ports("one"),
        figures=("utilization", "waiting_time", "queue_length", "load"),
        # Written out, so that a file keeps its meaning if a later plug-in has other defaults.
        example={name: field.default for name, (_, field) in fields.items()},
    )
    return component


@cache
def plugins() -> tuple[Mapping[str, type[Component]], Mapping[str, str]]:
    """Those that work, and for the others the reason why not. One plug-in's fault must not stop the program."""
    working = {}
    broken = {}
    for entry in entry_points(group=GROUP):
        try:
            if "." not in entry.name:
                raise InvalidValueError(
                    Message("plugin_entry_point_name", 'Its entry point needs a name such as "package.element".')
                )
            working[entry.name] = _component(entry.name, entry.load()())
        except InvalidValueError as error:
            broken[entry.name] = str(error)
        except Exception as error:
            broken[entry.name] = f"{type(error).__name__}: {error}"
    return working, broken


def missing_plugin(type: str) -> Message | None:
    """Why a type is not in the library, if it is that of a plug-in."""
    _, broken = plugins()
    if type in broken:
        return Message(
            "plugin_not_loaded",
            '{element} has the type "{type}", whose plug-in could not be loaded ({error}).',
            type=type,
            error=broken[type],
        )
    if "." not in type:
        return None
    return Message(
        "plugin_not_installed",
        '{element} has the type "{type}", which needs the plug-in "{package}"; install that.',
        type=type,
        package=type.partition(".")[0],
    )
