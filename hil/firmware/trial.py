"""Runs one scenario of a driver from power-on, and checks the waveform and the chip's state."""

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

FLASH = "flash"  # The id, for `allow`, of the check that the LEDs do not flash during a call.
# Our choice for the "heat" fault: above every chip's thermal shutdown, for 1 ms.
_HOT_CELSIUS = 200
_HOT_NS = 1_000_000
# Our choice: the chip has settled after this many periods of any PWM.
_SETTLE_PERIODS = 4


@dataclass(frozen=True)
class Subject:
    """What all trials of a check share. See `FirmwareDriver.check` for the options.

    The `statements` are the set-up, the tested call, and then the other calls.
    """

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
    """One run of the set-up and a scenario, on a freshly powered chip.

    Attributes:
        marked: The violation to highlight in the capture, if any.
        warnings: The text of each rule that gave a warning.
    """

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
        """Make the calls, let the chip settle, and raise a FirmwareFailure for any problems."""
        intent_problems = self._make_calls(start or self._choose_build())
        problems = [*self._datasheet_problems(), *self._masking_problems(), *intent_problems]
        if problems:
            raise FirmwareFailure("; ".join(problems))

    def _choose_build(self) -> Start:
        program = self._subject.program
        if self.scenario.sanitized and program.sanitized:
            return program.sanitized
        return program.start

    def _make_calls(self, start: Start) -> list[str]:
        """Run the set-up and the calls. Stop at the first unmet intent, and return its problems."""
        scenario = self.scenario
        mcu = self.mcu
        set_up_arguments = dict.fromkeys(scenario.calls[-1].arguments, 0)
        with ExitStack() as session:

            def boot() -> Run:
                session.close()  # At a warm reset, this ends the driver that was running.
                run = session.enter_context(start(mcu))
                run(SET_UP, set_up_arguments)
                mcu.end_call()
                return run

            mcu.begin_call()
            run = boot()
            for number, call in enumerate(scenario.calls, 1):
                mcu.idle(call.pause)
                if call.fault is Fault.HEAT:
                    self._overheat()
                nack_at = call.nack_at if call.fault is Fault.NACK else None
                mcu.begin_call(nack_at)
                if call.fault is Fault.WARM_RESET:
                    run = boot()
                self._make_call(run, call)

                is_last = number == len(scenario.calls)
                if not (call.settles or is_last):
                    continue
                if not scenario.runs_free:
                    self._settle()
                problems = list(self._intent_problems(call))
                if problems:
                    return problems
        return []

    def describe(self) -> str:
        """Describe the calls made so far, with their interrupts and faults."""
        return describe_scenario(
            self.scenario, self._subject.statements, self._subject.isr, self.mcu
        )

    def _make_call(self, run: Run, call: Call) -> None:
        try:
            run(call.statement, call.arguments)
        except Raised:
            # An exception is how a Python driver reports a NACK, so then it is no failure.
            if call.fault is not Fault.NACK:
                raise
        self.mcu.end_call()

    def _overheat(self) -> None:
        self._settle()
        for celsius in (_HOT_CELSIUS, ROOM_TEMPERATURE):
            self.backend.set_temperature(celsius, "")
            self.mcu.idle(_HOT_NS)

    def _settle(self) -> None:
        """Wait until the chip has latched or shut down, and any PWM has run for a few periods."""
        sheet = self._subject.sheet
        waits = [_SETTLE_PERIODS * self.mcu.longest_period]
        for key in ("latch-time", "off-time"):
            if sheet.has(key):
                waits.append(sheet.limit(key).max or 0)
        self.mcu.idle(nanoseconds(sheet.settle + max(waits)))

    def _datasheet_problems(self) -> Iterator[str]:
        """Analyse the waveform as a capture, and yield what the driver did wrong."""
        subject = self._subject
        is_s2cwire = subject.sheet.interface.bus == "s2cwire"
        analysis = Analysis(
            subject.sheet.without(blaming("unknown", subject.sheet)),
            [self.backend.trace()],
            with_events=is_s2cwire,
            detailed=subject.recovers,
        )
        events = list(analysis)
        result = analysis.result()

        hint = ""
        for rule, tally in result.rules.items():
            if rule in subject.allowed:
                continue
            if tally.verdict is Verdict.WARN:
                self.warnings[rule] = describe(tally)
            violated = tally.verdict in (Verdict.FAIL, Verdict.INCONCLUSIVE)
            if violated and not self._only_stretched(tally):
                self.marked = self.marked or tally.worst
                hint = hint or self._pin_write_hint(tally)
                yield describe(tally)
        if hint:
            yield hint
        yield from self._slow_pwm_problems()
        if not is_s2cwire:
            return

        code_is_unknown = subject.recovers and result.devices[0]["code"] is None
        if code_is_unknown and not self.marked:
            failed = (tally for tally in result.rules.values() if tally.verdict is Verdict.FAIL)
            self.marked = next((tally.worst for tally in failed), None)
            yield "the driver did not start again after a stretched pulse, so the code is unknown"
        if FLASH not in subject.allowed and not self.scenario.runs_free:
            latches = [event for event in events if event.fields.get("code") is not None]
            yield from self._flash_problems(latches)

    def _pin_write_hint(self, tally: Tally) -> str:
        """Return a hint if a pulse is too short only by the assumed `pin_write`, or else "".

        Code takes no time in a host build, so a pulse with no delay may be longer on a board.
        """
        case = tally.worst
        if not case or case.value is None or self.mcu.processor:
            return ""
        too_short = case.limit.unit == "s" and case.value < case.limit.low
        too_fast = case.limit.unit == "Hz" and case.value > case.limit.high
        if not (too_short or too_fast):
            return ""
        for begin, end in self.mcu.clock.timed_spans:
            if begin < case.end and case.begin < end:
                return ""  # The driver's own delay or transfer set the length of this pulse.
        pin_write = show(self._subject.pin_write, "s")
        return (
            f"{tally.rule.id} has only the assumed pin_write of {pin_write}, as code takes "
            "no time here. If your pins are slower, or a counted loop waits there, "
            'give that time as pin_write, or use board="uno"'
        )

    def _slow_pwm_problems(self) -> Iterator[str]:
        """Yield a problem if a timer's low time is too long.

        The analysis cannot find this, because in a capture a long low is a legal shutdown.
        """
        sheet = self._subject.sheet
        rule = "pwm.t_low"
        if rule not in sheet.rules or rule in self._subject.allowed or self.marked:
            return
        if sheet.interface.line not in self.mcu.timers:
            return
        frequency, duty = self.mcu.timers[sheet.interface.line]
        low_time = (1 - duty) / frequency
        limit = sheet.limit(rule)
        if low_time > limit.high:
            yield f"{rule}: the timer's low time is {show(low_time, 's')}; it must be {limit}"

    def _only_stretched(self, tally: Tally) -> bool:
        """Return whether the driver may recover, and an interrupt lies in every violation."""
        if not self._subject.recovers or tally.verdict is not Verdict.FAIL or tally.undecided:
            return False
        interrupt_starts = [interrupt.begin for interrupt in self.mcu.interrupts.occurred]
        for begin, end in tally.violation_spans:
            if not any(begin <= start < end for start in interrupt_starts):
                return False
        return True

    def _flash_problems(self, latches: Sequence[Event]) -> Iterator[str]:
        """Yield a problem for each call that passes a code brighter than its start and its end."""
        sheet = self._subject.sheet
        starts = self.mcu.clock.call_starts
        ends = [*starts[1:], self.mcu.now]
        share_before = 0.0
        for number, (begin, end) in enumerate(zip(starts, ends, strict=True)):
            codes = [event.fields["code"] for event in latches if begin <= event.start < end]
            if not codes:
                continue
            shares = [sheet.fraction(code) if code else 0.0 for code in codes]
            peak = max(shares)
            is_flash = peak > max(share_before, shares[-1])
            if is_flash and not self._may_flash(number):
                flash = f"code {codes[shares.index(peak)]}, {peak * 100:.3g} %"
                yield f"{FLASH}: the LEDs flash at {flash}, before code {codes[-1]}"
            share_before = shares[-1]

    def _may_flash(self, call_number: int) -> bool:
        """Return whether an interrupt explains a flash: the driver began again, or its ISR ran."""
        for interrupt in self.mcu.interrupts.occurred:
            if interrupt.call == call_number and (self._subject.recovers or interrupt.is_isr):
                return True
        return False

    def _masking_problems(self) -> Iterator[str]:
        limit = self._subject.max_masked
        masked = self.mcu.interrupts.longest_masked * 1e-9
        if limit is not None and round(masked, 9) > limit:
            yield (
                f"interrupts are masked for {show(masked, 's')}, "
                f"and the limit is {show(limit, 's')}"
            )

    def _intent_problems(self, call: Call) -> Iterator[str]:
        if call.statement != TESTED or call.fault is Fault.NACK:
            return
        chip = ChipState(self.mcu)
        try:
            met = self._subject.intent(chip, **call.arguments)
        except AssertionError:
            met = False
        if not isinstance(met, bool | np.bool_):
            raise InputError(f"the intent returned {met!r}; it must return True or False")
        if met:
            return
        problem = "the intent is not met"
        if chip.seen:
            observations = [f"{name} is {value}" for name, value in chip.seen.items()]
            problem += ": " + " and ".join(observations)
        hints = self._wiring_hints()
        if hints:
            problem += f" ({'; '.join(hints)})"
        yield problem

    def _wiring_hints(self) -> list[str]:
        """Return the likely mistakes in the test itself that would leave an intent unmet."""
        hints = [f"`pins` lacks pin {pin}" for pin in sorted(self.mcu.unwired, key=str)]
        enable = self.backend.trace().lines.get("en")
        if enable and not len(enable.edges):
            hints.append("en never went high; is its pin in `pins`, and made an output?")
            if self.mcu.processor:
                hints.append("an image has run only as far as `ready`")
        elif len(self._subject.sheet.interface.addresses) > 1:
            hints.append(f"the chip's `address` is 0x{self.mcu.circuit.chip.address:02X}")
        return hints
