"""What happens to a driver in one run, as data and in words."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from hil.chips.models.base import Corner
from hil.firmware.mcu import Mcu
from hil.trace.quantity import show

SET_UP, TESTED = 0, 1
_MOST_TOLD = 8


class Fault(StrEnum):
    """What `faults=` can ask for."""

    NACK = "nack"
    HEAT = "heat"
    WARM_RESET = "warm-reset"


@dataclass(frozen=True)
class Call:
    """A statement, by its number, after a pause in nanoseconds. After one that `settles`, the intent is checked.

    Heat and a reset come before it. A NACK comes in it, at its transfer number `nack_at`.
    """

    statement: int
    arguments: Mapping[str, object] = field(default_factory=dict)
    pause: int = 0
    settles: bool = False
    fault: Fault | None = None
    nack_at: int = 0


@dataclass(frozen=True)
class FirmwareScenario:
    """`schedule`, `wrap_at` and `isr_at` are the microcontroller's. The last call always settles.

    An image that `runs_free` is called by nobody, so its scenario is only a pause.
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
    """As far as it ran on `mcu`."""
    if scenario.runs_free:
        return f"a run of {show(scenario.calls[0].pause * 1e-9, 's')}"
    steps = []
    for number, call in enumerate([Call(SET_UP), *scenario.calls][: len(mcu.calls)]):
        hits = [
            f"{isr if each.is_isr else 'one ' + show(each.length * 1e-9, 's') + ' interrupt'} {each.place}"
            for each in mcu.interrupts
            if each.call == number
        ]
        if call.pause:
            steps.append(f"a pause of {show(call.pause * 1e-9, 's')}")
        if call.fault is Fault.NACK:
            hits.append(f"a NACK in transfer {call.nack_at + 1}")
        elif call.fault:
            steps.append("a spell of overheating" if call.fault is Fault.HEAT else "a warm reset")
        if call.statement or hits or len(mcu.calls) == 1:
            steps.append(
                _text(statements[call.statement], call)
                + (f" with {' and '.join(hits)}" if hits else "")
            )
    if len(steps) > _MOST_TOLD:
        steps[2:-3] = [f"{len(steps) - 5} more steps"]
    words = ", then ".join(steps)
    if scenario.wrap_at:
        words += f", with the clock wrapping {show((scenario.wrap_at - mcu.calls[0]) * 1e-9, 's')} after the start"
    return words + (
        f", at the {scenario.corner} corner" if scenario.corner is not Corner.TYP else ""
    )


def _text(statement: str, call: Call) -> str:
    if call.statement == SET_UP:
        return statement or "the set-up"
    return re.sub(
        r"(?<![.\w])\w+\b(?!=[^=])",
        lambda word: str(call.arguments.get(word[0], word[0])),
        statement,
    )
