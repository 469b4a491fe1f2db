"""Bringing a chip that was just powered to the state in which its test begins."""

from typing import TYPE_CHECKING

from hil.benches.capability import Capability
from hil.benches.conditions import Start
from hil.chips.drivers.base import Driver
from hil.chips.models.base import Led
from hil.chips.pins import PinKind

if TYPE_CHECKING:
    from hil.benches.bench import Bench

# How long an emulated chip is left on before a test that starts lit. It is our own choice.
_SOAK_SECONDS = 5.0


def bring_to_start(bench: "Bench", chip: Driver) -> None:
    """Bring the chip to `bench.condition.start`."""
    sheet = bench.datasheet
    match bench.condition.start:
        case Start.TIED:
            if sheet.has("tied-enable") and sheet.limit("tied-enable").standing != "guaranteed":
                chip.shut_down()  # Such a chip is promised to start only on an edge.
            bench.settle()
        case Start.LIT:
            chip.turn_on()
            bench.settle()
            needs_frames = any(pin.kind is PinKind.SYNC for pin in sheet.pins.values())
            if bench.is_fast and not needs_frames:
                # With no frame clock to keep running, this costs the emulator nothing.
                bench.wait(_SOAK_SECONDS)
        case Start.AFTER_FAULT:
            chip.turn_on()
            bench.settle()
            _open_a_string_briefly(bench)
            _force_a_fault_briefly(bench)
            chip.shut_down()


def _open_a_string_briefly(bench: "Bench") -> None:
    sinks = [sink for sink in bench.datasheet.sinks if bench.can_set_led(sink, Led.OPEN)]
    if not sinks:
        return
    # Each condition of a test takes the next sink, so that the faults are spread over all of them.
    sink = sinks[bench.condition.index % len(sinks)]
    for state in (Led.OPEN, Led.OK):
        bench.set_led(sink, state)
        bench.settle()


def _force_a_fault_briefly(bench: "Bench") -> None:
    sheet = bench.datasheet
    levels = list(sheet.shared_facts.fault_levels.items())
    if not levels or not bench.has(Capability.SOURCE):
        return
    pin, volts = levels[bench.condition.index % len(levels)]
    bench.force(pin, volts)
    bench.wait(sheet.wait_setting("fault_time", sheet.settle))
    bench.force(pin, None)
