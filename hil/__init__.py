"""Hardware-in-the-loop tests and protocol analysis for Skyworks AAT LED and panel drivers.

These names are the public API. Each is imported on first use, as this package loads in every pytest run.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hil.analysis.frames import ChipEvent, I2cFrame, PwmCycle, S2cBurst, SpiFrame
    from hil.analysis.opening import CaptureFile
    from hil.analysis.result import CheckResult
    from hil.api import check, decode, read, record
    from hil.benches.bench import Bench
    from hil.benches.capability import Capability
    from hil.benches.chip import Chip
    from hil.benches.timings import timing_with
    from hil.buses.waveforms import I2cMessage, I2cTiming, SpiTiming, burst, pattern
    from hil.chips.catalog import datasheet
    from hil.chips.datasheet import Datasheet
    from hil.chips.models.base import Led
    from hil.errors import (
        BenchFault,
        CaptureFailure,
        ChipFailure,
        FirmwareFailure,
        HilError,
        Inconclusive,
        InputError,
        Refused,
    )
    from hil.plugin.markers import conditions, needs, parts, requirement
    from hil.testing import strategies
    from hil.testing.hypothesis_profile import ChipMachine
    from hil.testing.measuring import captured_duty, edge_values, expect_sinks, past_edge, threshold, time_to
    from hil.verdict.limit import Limit, Measurement

_HOMES = {
    "analysis.frames": "ChipEvent I2cFrame PwmCycle S2cBurst SpiFrame",
    "analysis.opening": "CaptureFile",
    "analysis.result": "CheckResult",
    "api": "check decode read record",
    "benches.bench": "Bench",
    "benches.capability": "Capability",
    "benches.chip": "Chip",
    "benches.timings": "timing_with",
    "buses.waveforms": "I2cMessage I2cTiming SpiTiming burst pattern",
    "chips.catalog": "datasheet",
    "chips.datasheet": "Datasheet",
    "chips.models.base": "Led",
    "errors": "BenchFault CaptureFailure ChipFailure FirmwareFailure HilError Inconclusive InputError Refused",
    "plugin.markers": "conditions needs parts requirement",
    "testing.measuring": "captured_duty edge_values expect_sinks past_edge threshold time_to",
    "testing.hypothesis_profile": "ChipMachine",
    "verdict.limit": "Limit Measurement",
}
__all__ = [
    "Bench", "BenchFault", "Capability", "CaptureFailure", "CaptureFile", "CheckResult", "Chip", "ChipEvent",
    "ChipFailure", "ChipMachine", "Datasheet", "FirmwareFailure", "HilError", "I2cFrame", "I2cMessage", "I2cTiming",
    "Inconclusive", "InputError", "Led", "Limit", "Measurement", "PwmCycle", "Refused", "S2cBurst", "SpiFrame",
    "SpiTiming", "burst", "captured_duty", "check", "conditions", "datasheet", "decode", "edge_values", "expect_sinks",
    "needs", "parts", "past_edge", "pattern", "read", "record", "requirement", "strategies", "threshold", "time_to",
    "timing_with",
]  # fmt: skip


def _public(name: str) -> Any:
    if name == "strategies":
        return import_module("hil.testing.strategies")
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"hil.{module}"), name)
    raise AttributeError(f"module 'hil' has no attribute {name!r}")


if not TYPE_CHECKING:  # A type checker that saw it would accept any misspelt name.
    __getattr__ = _public


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
