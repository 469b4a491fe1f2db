"""Hardware-in-the-loop tests and protocol analysis for Skyworks AAT LED and panel drivers.

These names are the public API. Each is imported on first use, as this package loads in every pytest run.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hil.benches.bench import Bench
    from hil.benches.capability import Capability
    from hil.buses.waveforms import I2cMessage, I2cTiming, SpiTiming, burst, pattern
    from hil.chips.catalog import datasheet
    from hil.chips.models.base import Led
    from hil.errors import BenchFault, ChipFailure, FirmwareFailure, HilError, Refused
    from hil.plugin import strategies
    from hil.plugin.markers import needs, parts, requirement
    from hil.plugin.methods import threshold
    from hil.plugin.profiles import ChipMachine
    from hil.verdict.limit import Limit, Measurement

_HOMES = {
    "benches.bench": "Bench",
    "benches.capability": "Capability",
    "buses.waveforms": "I2cMessage I2cTiming SpiTiming burst pattern",
    "chips.catalog": "datasheet",
    "chips.models.base": "Led",
    "errors": "BenchFault ChipFailure FirmwareFailure HilError Refused",
    "plugin.markers": "needs parts requirement",
    "plugin.methods": "threshold",
    "plugin.profiles": "ChipMachine",
    "verdict.limit": "Limit Measurement",
}
__all__ = [
    "Bench", "BenchFault", "Capability", "ChipFailure", "ChipMachine", "FirmwareFailure", "HilError", "I2cMessage",
    "I2cTiming", "Led", "Limit", "Measurement", "Refused", "SpiTiming", "burst", "datasheet", "needs", "parts",
    "pattern", "requirement", "strategies", "threshold",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name == "strategies":
        return import_module("hil.plugin.strategies")
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"hil.{module}"), name)
    raise AttributeError(f"module 'hil' has no attribute {name!r}")
