"""Gridparley keeps a neighbourhood within its grid's limits, by prices alone.

The names below are the whole public interface. Every submodule is internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridparley.app.running import Result, run
    from gridparley.drivers.device import Command, Device
    from gridparley.drivers.driver import Driver, DriverError
    from gridparley.errors import InputError, RunError
    from gridparley.markets.clearing import Clearing, clear
    from gridparley.messages.curve import Curve

__all__ = [
    "Clearing",
    "Command",
    "Curve",
    "Device",
    "Driver",
    "DriverError",
    "InputError",
    "Result",
    "RunError",
    "clear",
    "run",
]

# Imported on first use, so that a lone agent does not pay for the reports.
_HOMES = {
    "Clearing": "markets.clearing",
    "Curve": "messages.curve",
    "Command": "drivers.device",
    "Device": "drivers.device",
    "Driver": "drivers.driver",
    "DriverError": "drivers.driver",
    "InputError": "errors",
    "Result": "app.running",
    "RunError": "errors",
    "clear": "markets.clearing",
    "run": "app.running",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridparley' has no attribute {name!r}")
    return getattr(import_module(f"gridparley.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
