"""What another package needs to add an element. docs/plug-ins.md is the guide."""

from sojourn.components._plugin_api import ElementType, Parameter, Wait, Work

__all__ = ["ElementType", "Parameter", "Wait", "Work"]
