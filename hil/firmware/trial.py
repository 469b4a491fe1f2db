"""One run of a driver from power-on: its calls and interrupts, and the verdict on what came of them."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

import numpy as np

from hil.analysis.findings import describe
from hil.analysis.judging import Analysis
from hil.benches.emulator.station import Emulator
from hil.benches.station import PowerOn
from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defect
from hil.chips.models.base import Corner
from hil.chips.models.registers import RegisterModel
from hil.chips.models.s2cwire import S2cModel
from hil.chips.protocols.base import Event
from hil.chips.rules import UNSEEN_CAUSES
from hil.errors import FirmwareFailure, InputError
from hil.firmware.mcu import Mcu
from hil.firmware.program import Run
from hil.trace.quantity import show
from hil.verdict.limit import Verdict
from hil.verdict.tally import Case, Tally

FLASH = "flash"


class Code(int):
    """A field's value, which is also equal to its `name`."""

    name = ""
    __hash__ = int.__hash__

    def __eq__(self, other: object) -> bool:
        return other == self.name if isinstance(other, str) else int(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other


class ChipState:
    """What an intent looks at, once the last call has settled."""

    def __init__(self, station: Emulator) -> None:
        self._station = station
        self._chip = station.circuit.chip
        self.datasheet = self._chip.sheet
        self.seen: dict[str, str] = {}

    @property
    def code(self) -> int:
        """The latched S²Cwire code, or 0 in shutdown."""
        if not isinstance(self._chip, S2cModel):
            raise InputError(f"{self.datasheet.part} has no S²Cwire code; look at chip.register() or chip.current()")
        code = self._chip.code
        self.seen["the code"] = str(code)
        return code

    def register(self, name: str) -> int:
        """The byte or the named field that the chip holds, with no bus traffic, so a write-only part shows it too.

        A field's value is also equal to the name of its code.
        """
        register_map = self.datasheet.map
        field = register_map.fields.get(name)
        address = field.bits[0][0] if field else self.datasheet.register(name).address
        assert isinstance(self._chip, RegisterModel)
        if field:
            code = Code(register_map.number(field, self._chip.registers) or 0)
            code.name = field.codes.get(code, "")
            self.seen[name] = code.name or str(int(code))
            return code
        mirrors = register_map.cells[address].mirrors is not None
        value = self._chip.read(address) if mirrors else self._chip.registers[address]
        self.seen[name] = f"0x{value:02X}"
        return value

    def current(self, sink: str) -> float:
        """A sink's amperes, as the mean over a cycle of any PWM."""
        amps = self._station.measure(sink, "A").value
        self.seen[f"the current of {sink}"] = show(amps, "A")
        return amps

    def level(self, line: str) -> int:
        """0 or 1, as it is on the wire."""
        self.seen[line] = "high" if self._station.circuit.get(line) else "low"
        return self._station.circuit.get(line)


@dataclass(frozen=True)
class Call:
    """A statement, by its number, after a pause in nanoseconds."""

    statement: int
    arguments: Mapping[str, object] = field(default_factory=dict)
    pause: int = 0


@dataclass(frozen=True)
class Subject:
    """What stays the same from trial to trial. Statement 0 is the set-up."""

    sheet: Datasheet
    defect: Defect | None
    address: int | None
    start: Callable[[Mcu], AbstractContextManager[Run]]
    statements: Sequence[str]
    pin_write: float
    intent: Callable[..., object]
    allowed: Collection[str]
    recovers: bool
    max_masked: float | None


class Trial:
    """The set-up and then `calls`, on a chip just powered, with interrupts as `schedule` says."""

    def __init__(self, subject: Subject, calls: Sequence[Call], corner: Corner, schedule: Mapping[int, int]) -> None:
        self._subject = subject
        self._calls = [Call(0, dict.fromkeys(calls[-1].arguments, 0)), *calls]
        self._corner = corner
        self.station = Emulator("emulator", corner, subject.defect)
        self.station.begin(subject.sheet, [subject.address], PowerOn(subject.sheet.supply))
        self.mcu = Mcu(self.station, subject.pin_write, schedule)
        self.marked: Case | None = None
        self.warnings: dict[str, str] = {}

    def run(self) -> None:
        """Make the calls, let the chip settle, and raise a FirmwareFailure with all that is wrong."""
        subject, mcu = self._subject, self.mcu
        mcu.begin_call()
        with subject.start(mcu) as run:
            for call in self._calls:
                mcu.delay(call.pause)
                if call.statement:
                    mcu.begin_call()
                run(call.statement, call.arguments)
                mcu.end_call()
            timeouts = [
                subject.sheet.limit(key).max or 0 for key in ("latch-time", "off-time") if subject.sheet.has(key)
            ]
            cycles = [4 / frequency for frequency, _ in mcu.timers.values()]
            self.station.wait(subject.sheet.settle + max(timeouts + cycles, default=0))
        if problems := [*self._against_the_datasheet(), *self._against_the_test()]:
            raise FirmwareFailure("; ".join(problems))

    def story(self) -> str:
        """The calls made so far, with their pauses and interrupts, in words."""
        steps = []
        for number, call in enumerate(self._calls[: len(self.mcu.calls)]):
            hits = [
                f"one {show(each.length * 1e-9, 's')} interrupt {each.place}"
                for each in self.mcu.interrupts
                if each.call == number
            ]
            if call.pause:
                steps.append(f"a pause of {show(call.pause * 1e-9, 's')}")
            if call.statement or hits or len(self.mcu.calls) == 1:
                steps.append(self._text(call) + (f" with {' and '.join(hits)}" if hits else ""))
        return ", then ".join(steps) + (f", at the {self._corner} corner" if self._corner is not Corner.TYP else "")

    def _text(self, call: Call) -> str:
        statement = self._subject.statements[call.statement]
        if not call.statement:
            return statement or "the set-up"
        return re.sub(r"(?<![.\w])\w+\b(?!=[^=])", lambda word: str(call.arguments.get(word[0], word[0])), statement)

    def _against_the_datasheet(self) -> Iterator[str]:
        subject = self._subject
        counts = subject.sheet.interface.bus == "s2cwire"
        analysis = Analysis(
            subject.sheet.without(UNSEEN_CAUSES), [self.station.trace()], narrate=counts, detailed=subject.recovers
        )
        events = list(analysis)
        result = analysis.result()
        for rule, tally in result.rules.items():
            broken = tally.verdict in (Verdict.FAIL, Verdict.INCONCLUSIVE) and rule not in subject.allowed
            if tally.verdict is Verdict.WARN and rule not in subject.allowed:
                self.warnings[rule] = describe(tally)
            if broken and not self._only_stretched(tally):
                self.marked = self.marked or tally.worst
                yield describe(tally)
        yield from self._timer_lows()
        if counts and subject.recovers and result.devices[0]["code"] is None and not self.marked:
            self.marked = next((t.worst for t in result.rules.values() if t.verdict is Verdict.FAIL), None)
            yield "the driver did not start again after a stretched pulse, so the code is unknown"
        if counts and FLASH not in subject.allowed:
            yield from self._flashes([event for event in events if event.fields.get("code") is not None])

    def _timer_lows(self) -> Iterator[str]:
        """In a capture a long low is a shutdown, and legal. From a timer it is PWM that is too slow."""
        sheet, rule = self._subject.sheet, "pwm.t_low"
        frequency, duty = self.mcu.timers.get(sheet.interface.line, (1, 1))
        low = (1 - duty) / frequency
        if (
            rule in sheet.rules
            and rule not in self._subject.allowed
            and not self.marked
            and low > sheet.limit(rule).high
        ):
            yield f"{rule}: the timer's low time is {show(low, 's')}; it must be {sheet.limit(rule)}"

    def _only_stretched(self, tally: Tally) -> bool:
        """Whether the driver may recover, and an interrupt lies in each violation."""
        return (self._subject.recovers and tally.verdict is Verdict.FAIL and not tally.undecided) and all(
            any(begin <= each.begin < end for each in self.mcu.interrupts) for begin, end in tally.violation_spans
        )

    def _flashes(self, latches: Sequence[Event]) -> Iterator[str]:
        """A code, on the way through a call, that is brighter than both the one before and the one it ends on."""
        sheet, before = self._subject.sheet, 0.0
        starts = self.mcu.calls
        for number, (begin, end) in enumerate(zip(starts, [*starts[1:], self.mcu.now], strict=True)):
            codes = [event.fields["code"] for event in latches if begin <= event.start < end]
            shares = [sheet.fraction(code) if code else 0.0 for code in codes] or [before]
            excused = self._subject.recovers and any(each.call == number for each in self.mcu.interrupts)
            if max(shares) > max(before, shares[-1]) and not excused:
                flash = f"code {codes[shares.index(max(shares))]}, {max(shares) * 100:.3g} %"
                yield f"{FLASH}: the LEDs flash at {flash}, before code {codes[-1]}"
            before = shares[-1]

    def _against_the_test(self) -> Iterator[str]:
        subject, chip = self._subject, ChipState(self.station)
        masked = self.mcu.longest_masked * 1e-9
        if subject.max_masked is not None and round(masked, 9) > subject.max_masked:
            yield f"interrupts are masked for {show(masked, 's')}, and the limit is {show(subject.max_masked, 's')}"
        try:
            met = subject.intent(chip, **self._calls[-1].arguments)
        except AssertionError:
            met = False
        if not isinstance(met, bool | np.bool_):
            raise InputError(f"the intent returned {met!r}; it must return True or False")
        if not met:
            seen = " and ".join(f"{name} is {value}" for name, value in chip.seen.items())
            hints = [f"`pins` lacks pin {pin}" for pin in sorted(self.mcu.unwired)]
            enable = self.station.trace().lines.get("en")
            if enable and not len(enable.edges):
                hints.append("en never went high; is its pin in `pins`, and made an output?")
            elif len(subject.sheet.interface.addresses) > 1:
                hints.append(f"the chip's `address` is 0x{self.mcu.circuit.chip.address:02X}")
            problem = f"the intent is not met: {seen}" if seen else "the intent is not met"
            yield f"{problem} ({'; '.join(hints)})" if hints else problem
