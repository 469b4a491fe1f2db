"""`FirmwareDriver`, which the `firmware` fixture returns, and its `check` and `run` methods.

This module validates their options and reports the result. `search.py` chooses the scenarios.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from shlex import quote
from typing import Any

import hypothesis
from hypothesis import strategies as st

from hil.benches.bench import Bench
from hil.benches.journal import Entry, EntryKind
from hil.chips.defects.defect import Defect
from hil.errors import FirmwareFailure, InputError, require_known
from hil.files import replacing
from hil.firmware.program import Hung, Program
from hil.firmware.scenario import TESTED, Call, Fault, FirmwareScenario
from hil.firmware.search import Search
from hil.firmware.trial import FLASH, Subject, Trial
from hil.formats.export import session_bytes
from hil.testing.hypothesis_profile import bench_settings
from hil.trace.quantity import Quantity, parse, show
from hil.trace.trace import Trace, nanoseconds
from hil.verdict.limit import Limit, Measurement, Verdict

Prepare = Callable[[Sequence[str], Sequence[str]], Program]
"""Builds a program from the statements and their argument names. The last statement is the ISR."""

# The longest time for `run`, in seconds. A bare number above 1 probably lacks its unit.
_LONGEST_RUN = 3600
_LONGEST_RUN_WITHOUT_UNIT = 1


@dataclass(frozen=True)
class Explored:
    """What a passed check covered.

    Attributes:
        runs: The number of runs from power-on.
        longest_masked: The longest time with interrupts masked, in seconds.
        whole: Descriptions of what was tested exhaustively.
        sampled: Descriptions of what was only sampled.
    """

    runs: int
    longest_masked: float
    whole: tuple[str, ...] = ()
    sampled: tuple[str, ...] = ()

    def __str__(self) -> str:
        whole = "; ".join(self.whole)
        sampled = "; ".join(self.sampled)
        return f"{self.runs:,} runs. Whole: {whole}. Sampled: {sampled}."


@dataclass(frozen=True)
class DriverContext:
    """The bench and options that a driver runs with. `folder` creates a new scratch folder."""

    bench: Bench
    defect: Defect | None
    folder: Callable[[], Path]
    report: Callable[[str], object]
    address: int | None
    setup: str
    pin_write: float
    timeout: float


@dataclass(frozen=True)
class FirmwareDriver:
    """A user's driver, from `firmware.compile`, `.python` or `.image`. Test it with `check`."""

    _context: DriverContext
    _prepare: Prepare
    _prepare_to_run_free: Prepare | None = None

    def check(
        self,
        call: str,
        /,
        *,
        intent: Callable[..., object],
        interrupts: tuple[Quantity, Quantity] | None = ("1 us", "1 ms"),
        max_masked: Quantity | None = None,
        recovers: bool = False,
        allow: Sequence[str] = (),
        others: Sequence[str] = (),
        examples: int = 200,
        faults: Sequence[str] = (),
        isr: str = "",
        **arguments: st.SearchStrategy[Any],
    ) -> Explored:
        """Run `call` in many scenarios, and fail if the chip or the waveform is ever wrong.

            driver.check("set_code(n)", n=st.integers(1, 32), intent=lambda chip, n: chip.code == n)

        Args:
            call: The statement to test, in the driver's language.
            intent: Called as `intent(chip, **arguments)` with a `ChipState` after the call. It
                returns whether the chip is in the right state.
            interrupts: The shortest and the longest interrupt to insert, or None for none.
            max_masked: The longest time for which the driver may mask interrupts.
            recovers: Accept a pulse that an interrupt stretched, if the driver then starts again.
            allow: The ids of rules that the waveform may violate.
            others: Other statements that may run before `call`.
            examples: The number of random scenarios to try after the systematic ones.
            faults: The faults to inject, of "nack", "heat" and "warm-reset".
            isr: A statement that may interrupt another, as an interrupt handler does.
            arguments: A Hypothesis strategy for each variable in the statements.

        Returns:
            What the check covered.

        Raises:
            FirmwareFailure: The intent was not met, or the waveform violates the datasheet.
            InputError: An option is not valid.
        """
        __tracebackhide__ = True
        context = self._context
        bench = context.bench
        # A strategy under one of these names is an argument of the call, like any other.
        options: dict[str, Any] = {"faults": faults, "isr": isr}
        for name in list(options):
            if isinstance(options[name], st.SearchStrategy):
                arguments[name] = options.pop(name)
        _require_strategies(arguments)
        statements = [context.setup, call, *_as_list(others)]
        isr = options.get("isr", "")
        limit = None if max_masked is None else short_time(max_masked)
        lengths = _interrupt_range(interrupts)
        injected = _parse_faults(options.get("faults", ()))

        program = self._prepare([*statements, isr], list(arguments))
        subject = self._subject(
            program, statements, intent, allow, recovers=recovers, max_masked=limit, isr=isr
        )
        search = Search(subject, arguments, lengths, injected)
        settings = hypothesis.settings(bench_settings(bench), max_examples=examples)
        with self._failing_with_a_capture(program, lambda: search.last):
            search.run_systematic()
            random_test = hypothesis.given(st.data())(lambda data: search.explore(data))
            hypothesis.seed(bench.seed)(settings(random_test))()

        for warning in search.warnings.values():
            warnings.warn(warning, stacklevel=2)
        masked = Measurement(search.longest_masked * 1e-9, 0, "s")
        self._record_masked_time(masked, limit)
        noun = "scenario" if examples == 1 else "scenarios"
        sampled = (*search.sampled, f"up to {examples:,} drawn {noun}")
        explored = Explored(search.runs, masked.value, tuple(search.whole), sampled)
        context.report(f"{call}: {explored}")
        return explored

    def run(
        self,
        time: Quantity,
        *,
        intent: Callable[..., object] = lambda chip: True,
        allow: Sequence[str] = (),
    ) -> Trace:
        """Let an image run by itself from reset, and check its waveform against the datasheet.

        Args:
            time: How long to run, in virtual time, such as "50 ms".
            intent: Called with a `ChipState` at the end. It returns whether the state is right.
            allow: The ids of rules that the waveform may violate.

        Returns:
            The waveform, which `hil.decode` accepts.

        Raises:
            FirmwareFailure: The intent was not met, a rule was violated, or no line moved.
            InputError: The driver is not from `firmware.image`, or the time is not valid.
        """
        __tracebackhide__ = True
        if not self._prepare_to_run_free:
            raise InputError(
                "only what firmware.image gives has a main of its own to run; use check"
            )
        seconds = parse(time, "s")
        longest = _LONGEST_RUN if isinstance(time, str) else _LONGEST_RUN_WITHOUT_UNIT
        if not 0 < seconds <= longest:
            raise InputError(
                f'{time!r} is no time to run for; give up to an hour, with its unit, like "50 ms"'
            )
        empty_statements = ["", "", ""]  # The set-up, the tested call and the ISR.
        program = self._prepare_to_run_free(empty_statements, [])
        # Nothing is called. These statements only name the steps in a failure message.
        subject = self._subject(program, ["", "the end"], intent, allow)
        scenario = FirmwareScenario([Call(TESTED, pause=nanoseconds(seconds))], runs_free=True)
        trial = Trial(subject, scenario)
        with self._failing_with_a_capture(program, lambda: trial):
            trial.run()
            if not trial.backend.trace().edge_count:
                raise FirmwareFailure(
                    "no line of the chip moved; are `pins` right, and is the time long enough?"
                )
        return trial.backend.trace()

    def _record_masked_time(self, masked: Measurement, limit: float | None) -> None:
        """Put the longest time with interrupts masked in the report. Only a `limit` judges it."""
        if limit is not None:
            allowed = Limit(None, limit, "s")
            verdict = allowed.judge(masked)
        elif masked.value:
            allowed = Limit()
            verdict = Verdict.NOT_OBSERVED
        else:
            return
        label = "longest time with interrupts masked"
        entry = Entry(label, masked, allowed, verdict, kind=EntryKind.MASKED_TIME)
        self._context.bench.journal.add(entry)

    def _subject(
        self,
        program: Program,
        statements: Sequence[str],
        intent: Callable[..., object],
        allow: Sequence[str],
        recovers: bool = False,
        max_masked: float | None = None,
        isr: str = "",
    ) -> Subject:
        context = self._context
        sheet = context.bench.datasheet
        require_known("rule", allow, known=[*sheet.rules, FLASH])
        return Subject(
            sheet=sheet,
            defect=context.defect,
            address=context.address,
            program=program,
            statements=statements,
            pin_write=context.pin_write,
            intent=intent,
            allowed=allow,
            recovers=recovers,
            max_masked=max_masked,
            isr=isr,
        )

    @contextmanager
    def _failing_with_a_capture(
        self, program: Program, last: Callable[[], Trial]
    ) -> Iterator[None]:
        """Add the `last` trial's scenario and capture to any failure, and close the program."""
        __tracebackhide__ = True
        # Each trial observes an emulated chip of its own, which the bench does not see.
        self._context.bench.journal.observed = True
        try:
            yield
        except Hung:
            problem = f"the driver did not return in {show(self._context.timeout, 's')}"
            raise self._failure(last(), problem) from None
        except FirmwareFailure as failure:
            raise self._failure(last(), str(failure)) from None
        except InputError as error:
            raise InputError(str(error)) from None
        finally:
            program.close()

    def _failure(self, trial: Trial, problem: str) -> FirmwareFailure:
        bench = self._context.bench
        trace = trial.backend.trace()
        bench.journal.last_trace = trace
        bench.journal.marked = None
        if trial.marked:
            bench.journal.marked = (trace, trial.marked)
        path = self._context.folder() / "synthetic.sr"
        with replacing(path) as file:
            file.write(session_bytes(trace, synthetic=True))
        failure = FirmwareFailure(f"{trial.describe()}: {problem}", path)
        failure.add_note(f"Capture: hil view {quote(str(path))} --chip {bench.datasheet.part}")
        return failure


def short_time(time: Quantity) -> float:
    """Return `time` in seconds. One second or more is refused, as its unit is probably missing."""
    seconds = parse(time, "s")
    if not 0 <= seconds < 1:
        raise InputError(
            f"{time!r} is {show(seconds, 's')}; "
            'give a time under a second, with its unit, like "50 us"'
        )
    return seconds


def _interrupt_range(interrupts: tuple[Quantity, Quantity] | None) -> tuple[int, int] | None:
    """Return the shortest and the longest interrupt in whole microseconds, which read well."""
    if interrupts is None:
        return None
    if isinstance(interrupts, tuple | list):
        bounds = [round(short_time(bound) * 1e6) for bound in interrupts]
        if len(bounds) == 2 and 1 <= bounds[0] <= bounds[1]:
            return bounds[0], bounds[1]
    raise InputError(
        'give interrupts as the shortest and the longest, from 1 us: ("5 us", "700 us"), or None'
    )


def _parse_faults(names: Sequence[str]) -> list[Fault]:
    names = _as_list(names)
    require_known("fault", names, known=[fault.value for fault in Fault])
    return [Fault(name) for name in names]


def _as_list(texts: Sequence[str]) -> list[str]:
    """Return `texts` as a list. A single string counts as a list of one."""
    if isinstance(texts, str):
        return [texts]
    return list(texts)


def _require_strategies(arguments: dict[str, Any]) -> None:
    for name, value in arguments.items():
        if not isinstance(value, st.SearchStrategy):
            example = f"{name}=st.integers(1, 32)"
            raise InputError(
                f"{name} is no option of check, so it must be a strategy, like {example}"
            )


Driver = FirmwareDriver  # The name in earlier releases.
