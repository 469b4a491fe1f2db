"""A scenario is what happens to a driver in one run. This module defines and describes it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from hil.chips.models.base import Corner
from hil.firmware.mcu import Mcu
from hil.trace.quantity import show

# Statements are numbered: the set-up, the tested call, and then the `others`.
SET_UP = 0
TESTED = 1
# If a scenario has more steps than this, only its first and last few are described.
_MAX_DESCRIBED_STEPS = 8
_FIRST_STEPS = 2
_LAST_STEPS = 3
# A name that is neither an attribute, as in `a.name`, nor a keyword, as in `name=1`.
_VARIABLE = re.compile(r"(?<![.\w])\w+\b(?!=[^=])")


class Fault(StrEnum):
    """What `faults=` can ask for."""

    NACK = "nack"
    HEAT = "heat"
    WARM_RESET = "warm-reset"


@dataclass(frozen=True)
class Call:
    """One call of the driver.

    Attributes:
        statement: The number of the statement to run.
        arguments: The values of the statement's variables.
        pause: The nanoseconds to wait before the call.
        settles: Whether to let the chip settle after the call, and check the intent.
        fault: Heat or a reset comes before the call, and a NACK during it.
        nack_at: The number of the I2C transfer that gets the NACK, from 0.
    """

    statement: int
    arguments: Mapping[str, object] = field(default_factory=dict)
    pause: int = 0
    settles: bool = False
    fault: Fault | None = None
    nack_at: int = 0


@dataclass(frozen=True)
class FirmwareScenario:
    """One run from power-on. The intent is always checked after its last call.

    Attributes:
        calls: The calls that follow the set-up.
        corner: The emulated chip's process corner.
        schedule: The interrupts to insert. See `McuInterrupts`, also for `isr_at`.
        wrap_at: The time at which the driver's clock wraps to zero, or 0 for never.
        sanitized: Whether to use the build that detects undefined behaviour.
        runs_free: Whether an image runs by itself. The scenario is then only a pause.
    """

    calls: Sequence[Call]
    corner: Corner = Corner.TYP
    schedule: Mapping[int, int] = field(default_factory=dict)
    wrap_at: int = 0
    isr_at: int | None = None
    sanitized: bool = False
    runs_free: bool = False


def describe_scenario(
    scenario: FirmwareScenario, statements: Sequence[str], isr: str, mcu: Mcu
) -> str:
    """Describe a scenario for a failure message, as far as it ran on `mcu`."""
    if scenario.runs_free:
        return f"a run of {_show_ns(scenario.calls[0].pause)}"
    steps = []
    call_count = len(mcu.clock.call_starts)
    calls_made = [Call(SET_UP), *scenario.calls][:call_count]
    for number, call in enumerate(calls_made):
        if call.pause:
            steps.append(f"a pause of {_show_ns(call.pause)}")
        if call.fault is Fault.HEAT:
            steps.append("a spell of overheating")
        elif call.fault is Fault.WARM_RESET:
            steps.append("a warm reset")
        text = _with_values(statements[call.statement], call)
        disturbances = _disturbances(call, number, isr, mcu)
        if disturbances:
            steps.append(f"{text} with {' and '.join(disturbances)}")
        elif call.statement != SET_UP or call_count == 1:
            steps.append(text)
    if len(steps) > _MAX_DESCRIBED_STEPS:
        middle = slice(_FIRST_STEPS, -_LAST_STEPS)
        steps[middle] = [f"{len(steps[middle])} more steps"]

    description = ", then ".join(steps)
    if scenario.wrap_at:
        delay = _show_ns(scenario.wrap_at - mcu.clock.call_starts[0])
        description += f", with the clock wrapping {delay} after the start"
    if scenario.corner is not Corner.TYP:
        description += f", at the {scenario.corner} corner"
    return description


def _disturbances(call: Call, number: int, isr: str, mcu: Mcu) -> list[str]:
    """Describe the interrupts and the NACK that came during a call."""
    phrases = []
    for interrupt in mcu.interrupts.occurred:
        if interrupt.call != number:
            continue
        if interrupt.is_isr:
            phrases.append(f"{isr} {interrupt.place}")
        else:
            phrases.append(f"one {_show_ns(interrupt.length)} interrupt {interrupt.place}")
    if call.fault is Fault.NACK:
        phrases.append(f"a NACK in transfer {call.nack_at + 1}")
    return phrases


def _show_ns(nanoseconds: int) -> str:
    return show(nanoseconds * 1e-9, "s")


def _with_values(statement: str, call: Call) -> str:
    """Return the statement with its variables filled in: "set(n)" becomes "set(3)"."""
    if call.statement == SET_UP:
        return statement or "the set-up"
    return _VARIABLE.sub(lambda name: str(call.arguments.get(name[0], name[0])), statement)
