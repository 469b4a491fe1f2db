"""One run of a driver from power-on: its calls and interrupts, and the verdict on what came of them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from hil.analysis.findings import describe
from hil.analysis.judging import Analysis
from hil.benches.backend import PowerOn
from hil.benches.emulator.backend import Emulator
from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defect
from hil.chips.models.base import ROOM_TEMPERATURE
from hil.chips.protocols.base import Event
from hil.chips.rules import blaming
from hil.errors import FirmwareFailure, InputError
from hil.firmware.chip_state import ChipState
from hil.firmware.mcu import Mcu
from hil.firmware.program import Program, Raised, Run, Start
from hil.firmware.scenario import SET_UP, TESTED, Call, Fault, FirmwareScenario, describe_scenario
from hil.trace.quantity import show
from hil.trace.trace import nanoseconds
from hil.verdict.limit import Verdict
from hil.verdict.tally import Case, Tally

FLASH = "flash"
_HOT, _HOT_FOR = 200, 1_000_000


@dataclass(frozen=True)
class Subject:
    """What stays the same from trial to trial. The `statements` are the set-up, the tested call, and the others."""

    sheet: Datasheet
    defect: Defect | None
    address: int | None
    program: Program
    statements: Sequence[str]
    pin_write: float
    intent: Callable[..., object]
    allowed: Collection[str]
    recovers: bool
    max_masked: float | None
    isr: str = ""


class Trial:
    """The set-up and then a scenario, on a chip just powered."""

    def __init__(self, subject: Subject, scenario: FirmwareScenario) -> None:
        if any(call.fault is Fault.NACK for call in scenario.calls):
            subject = replace(subject, allowed={*subject.allowed, "dev.nack"})
        self._subject = subject
        self.scenario = scenario
        self.backend = Emulator("emulator", scenario.corner, subject.defect)
        self.backend.begin(subject.sheet, [subject.address], PowerOn(subject.sheet.supply))
        self.mcu = Mcu(
            self.backend, subject.pin_write, scenario.schedule, scenario.wrap_at, scenario.isr_at
        )
        self.marked: Case | None = None
        self.warnings: dict[str, str] = {}

    def run(self, start: Start | None = None) -> None:
        """Make the calls, let the chip settle, and raise a FirmwareFailure with all that is wrong."""
        program, scenario, mcu = self._subject.program, self.scenario, self.mcu
        if start is None:
            start = program.sanitized if scenario.sanitized and program.sanitized else program.start
        set_up = dict.fromkeys(scenario.calls[-1].arguments, 0)
        unmet: list[str] = []
        with ExitStack() as session:

            def boot() -> Run:
                session.close()
                run = session.enter_context(start(mcu))
                run(SET_UP, set_up)
                mcu.end_call()
                return run

            mcu.begin_call()
            run = boot()
            for number, call in enumerate(scenario.calls, 1):
                mcu.idle(call.pause)
                if call.fault is Fault.HEAT:
                    self._overheat()
                mcu.begin_call(call.nack_at if call.fault is Fault.NACK else None)
                if call.fault is Fault.WARM_RESET:
                    run = boot()
                self._make(run, call)
                if call.settles or number == len(scenario.calls):
                    if not scenario.runs_free:
                        self._settle()
                    if unmet := list(self._against_the_intent(call)):
                        break
        if problems := [*self._against_the_datasheet(), *self._against_the_masking(), *unmet]:
            raise FirmwareFailure("; ".join(problems))

    def describe(self) -> str:
        """The calls made so far, with all that befell them."""
        return describe_scenario(
            self.scenario, self._subject.statements, self._subject.isr, self.mcu
        )

    def _make(self, run: Run, call: Call) -> None:
        try:
            run(call.statement, call.arguments)
        except Raised:
            if call.fault is not Fault.NACK:  # That is how a Python driver reports one.
                raise
        self.mcu.end_call()

    def _overheat(self) -> None:
        self._settle()
        for celsius in (_HOT, ROOM_TEMPERATURE):
            self.backend.set_temperature(celsius, "")
            self.mcu.idle(_HOT_FOR)

    def _settle(self) -> None:
        sheet = self._subject.sheet
        timeouts = [
            sheet.limit(key).max or 0 for key in ("latch-time", "off-time") if sheet.has(key)
        ]
        self.mcu.idle(nanoseconds(sheet.settle + max([*timeouts, 4 * self.mcu.longest_period])))

    def _against_the_datasheet(self) -> Iterator[str]:
        subject = self._subject
        counts = subject.sheet.interface.bus == "s2cwire"
        analysis = Analysis(
            subject.sheet.without(blaming("unknown", subject.sheet)),
            [self.backend.trace()],
            with_events=counts,
            detailed=subject.recovers,
        )
        events = list(analysis)
        result, assumed = analysis.result(), ""
        for rule, tally in result.rules.items():
            broken = (
                tally.verdict in (Verdict.FAIL, Verdict.INCONCLUSIVE)
                and rule not in subject.allowed
            )
            if tally.verdict is Verdict.WARN and rule not in subject.allowed:
                self.warnings[rule] = describe(tally)
            if broken and not self._only_stretched(tally):
                self.marked = self.marked or tally.worst
                assumed = assumed or self._assumed_time(tally)
                yield describe(tally)
        if assumed:
            yield assumed
        yield from self._timer_lows()
        if counts and subject.recovers and result.devices[0]["code"] is None and not self.marked:
            self.marked = next(
                (t.worst for t in result.rules.values() if t.verdict is Verdict.FAIL), None
            )
            yield "the driver did not start again after a stretched pulse, so the code is unknown"
        if counts and FLASH not in subject.allowed and not self.scenario.runs_free:
            yield from self._flashes(
                [event for event in events if event.fields.get("code") is not None]
            )

    def _assumed_time(self, tally: Tally) -> str:
        """A host build does not know how long code takes, so a pulse with no delay in it may be longer on a board."""
        case, mcu = tally.worst, self.mcu
        if not case or case.value is None or mcu.processor or case.limit.unit not in ("s", "Hz"):
            return ""
        too_quick = (
            case.value < case.limit.low if case.limit.unit == "s" else case.value > case.limit.high
        )
        if not too_quick or any(
            begin < case.end and case.begin < end for begin, end in mcu.timed_spans
        ):
            return ""
        return (
            f"{tally.rule.id} has only the assumed pin_write of {show(self._subject.pin_write, 's')}, as code takes "
            "no time here. If your pins are slower, or a counted loop waits there, give that time as pin_write, or use "
            'board="uno"'
        )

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
        return (
            self._subject.recovers and tally.verdict is Verdict.FAIL and not tally.undecided
        ) and all(
            any(begin <= each.begin < end for each in self.mcu.interrupts)
            for begin, end in tally.violation_spans
        )

    def _flashes(self, latches: Sequence[Event]) -> Iterator[str]:
        """A code, on the way through a call, that is brighter than both the one before and the one it ends on."""
        sheet, before = self._subject.sheet, 0.0
        starts = self.mcu.calls
        for number, (begin, end) in enumerate(
            zip(starts, [*starts[1:], self.mcu.now], strict=True)
        ):
            codes = [event.fields["code"] for event in latches if begin <= event.start < end]
            shares = [sheet.fraction(code) if code else 0.0 for code in codes] or [before]
            excused = any(
                each.call == number and (self._subject.recovers or each.is_isr)
                for each in self.mcu.interrupts
            )
            if max(shares) > max(before, shares[-1]) and not excused:
                flash = f"code {codes[shares.index(max(shares))]}, {max(shares) * 100:.3g} %"
                yield f"{FLASH}: the LEDs flash at {flash}, before code {codes[-1]}"
            before = shares[-1]

    def _against_the_masking(self) -> Iterator[str]:
        subject, masked = self._subject, self.mcu.longest_masked * 1e-9
        if subject.max_masked is not None and round(masked, 9) > subject.max_masked:
            yield f"interrupts are masked for {show(masked, 's')}, and the limit is {show(subject.max_masked, 's')}"

    def _against_the_intent(self, call: Call) -> Iterator[str]:
        subject, chip = self._subject, ChipState(self.mcu)
        if call.statement != TESTED or call.fault is Fault.NACK:
            return
        try:
            met = subject.intent(chip, **call.arguments)
        except AssertionError:
            met = False
        if not isinstance(met, bool | np.bool_):
            raise InputError(f"the intent returned {met!r}; it must return True or False")
        if not met:
            seen = " and ".join(f"{name} is {value}" for name, value in chip.seen.items())
            hints = [f"`pins` lacks pin {pin}" for pin in sorted(self.mcu.unwired, key=str)]
            enable = self.backend.trace().lines.get("en")
            if enable and not len(enable.edges):
                hints.append("en never went high; is its pin in `pins`, and made an output?")
                if self.mcu.processor:
                    hints.append("an image has run only as far as `ready`")
            elif len(subject.sheet.interface.addresses) > 1:
                hints.append(f"the chip's `address` is 0x{self.mcu.circuit.chip.address:02X}")
            problem = f"the intent is not met: {seen}" if seen else "the intent is not met"
            yield f"{problem} ({'; '.join(hints)})" if hints else problem
