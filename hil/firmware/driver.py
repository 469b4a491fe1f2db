"""What the `firmware` fixture gives: a driver that can be checked."""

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
from hil.errors import FirmwareFailure, InputError, unknown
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
"""From the statements, of which the last is the interrupt handler, and the names of their arguments."""


@dataclass(frozen=True)
class Explored:
    """A check that passed: how many runs it made, and the longest time in seconds with interrupts masked.

    `whole` and `sampled` say what was covered, and how.
    """

    runs: int
    longest_masked: float
    whole: tuple[str, ...] = ()
    sampled: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.runs:,} runs. Whole: {'; '.join(self.whole)}. Sampled: {'; '.join(self.sampled)}."


@dataclass(frozen=True)
class DriverContext:
    """What a driver runs in. `folder` makes a new one for its files."""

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
    """A user's driver, from `firmware.compile`, `.python` or `.image`. Nothing is built or run until `check`."""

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
        """Fail unless `intent(chip, **arguments)` holds after `call`, and the waveform keeps to the datasheet.

        Other calls come before it, of `call` itself or of `others`. With `recovers`, a pulse that an interrupt
        stretched is forgiven if the driver starts again. `allow` names rules that may be broken. `faults` may have
        "nack", "heat" and "warm-reset", and `isr` is a call that may interrupt another.
        """
        __tracebackhide__ = True
        context, bench = self._context, self._context.bench
        # A strategy under one of these names is an argument of the call, like any other.
        options: dict[str, Any] = {"faults": faults, "isr": isr}
        arguments |= {
            name: options.pop(name)
            for name in list(options)
            if isinstance(options[name], st.SearchStrategy)
        }
        for name, value in arguments.items():
            if not isinstance(value, st.SearchStrategy):
                example = f"{name}=st.integers(1, 32)"
                raise InputError(
                    f"{name} is no option of check, so it must be a strategy, like {example}"
                )
        statements = [context.setup, call, *([others] if isinstance(others, str) else others)]
        isr = options.get("isr", "")
        limit = None if max_masked is None else short_time(max_masked)
        lengths, injected = _lengths(interrupts), _faults(options.get("faults", ()))
        program = self._prepare([*statements, isr], list(arguments))
        search = Search(
            self._subject(program, statements, intent, allow, recovers, limit, isr),
            arguments,
            lengths,
            injected,
        )
        settings = hypothesis.settings(bench_settings(bench), max_examples=examples)
        with self._failing_with_a_capture(program, lambda: search.last):
            search.run_systematic()
            hypothesis.seed(bench.seed)(
                settings(hypothesis.given(st.data())(lambda data: search.explore(data)))
            )()
        for warning in search.warnings.values():
            warnings.warn(warning, stacklevel=2)
        masked = Measurement(search.longest_masked * 1e-9, 0, "s")
        if limit is not None or masked.value:
            allowed = Limit() if limit is None else Limit(None, limit, "s")
            verdict = Verdict.NOT_OBSERVED if limit is None else allowed.judge(masked)
            label = "longest time with interrupts masked"
            bench.journal.add(Entry(label, masked, allowed, verdict, kind=EntryKind.MASKED_TIME))
        sampled = (
            *search.sampled,
            f"up to {examples:,} drawn {'scenario' if examples == 1 else 'scenarios'}",
        )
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
        """Let an image run from reset, and fail unless its waveform keeps to the datasheet and `intent(chip)` holds.

        It gives the waveform, which `hil.decode` takes.
        """
        __tracebackhide__ = True
        if not self._prepare_to_run_free:
            raise InputError(
                "only what firmware.image gives has a main of its own to run; use check"
            )
        if not 0 < (seconds := parse(time, "s")) <= (3600 if isinstance(time, str) else 1):
            raise InputError(
                f'{time!r} is no time to run for; give up to an hour, with its unit, like "50 ms"'
            )
        program = self._prepare_to_run_free(["", "", ""], [])
        subject = self._subject(program, ["", "the end"], intent, allow)
        trial = Trial(
            subject, FirmwareScenario([Call(TESTED, pause=nanoseconds(seconds))], runs_free=True)
        )
        with self._failing_with_a_capture(program, lambda: trial):
            trial.run()
            if not trial.backend.trace().edge_count:
                raise FirmwareFailure(
                    "no line of the chip moved; are `pins` right, and is the time long enough?"
                )
        return trial.backend.trace()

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
        context, sheet = self._context, self._context.bench.datasheet
        for stranger in set(allow) - {*sheet.rules, FLASH}:
            raise unknown("rule", stranger, [*sheet.rules, FLASH])
        chip = sheet, context.defect, context.address
        return Subject(
            *chip, program, statements, context.pin_write, intent, allow, recovers, max_masked, isr
        )

    @contextmanager
    def _failing_with_a_capture(
        self, program: Program, last: Callable[[], Trial]
    ) -> Iterator[None]:
        __tracebackhide__ = True
        self._context.bench.journal.observed = (
            True  # Each trial looks at an emulated chip of its own.
        )
        try:
            yield
        except Hung:
            raise self._failure(
                last(), f"the driver did not return in {show(self._context.timeout, 's')}"
            ) from None
        except FirmwareFailure as failure:
            raise self._failure(last(), str(failure)) from None
        except InputError as error:
            raise InputError(str(error)) from None
        finally:
            program.close()

    def _failure(self, trial: Trial, problem: str) -> FirmwareFailure:
        bench, trace = self._context.bench, trial.backend.trace()
        bench.journal.last_trace, bench.journal.marked = (
            trace,
            (trace, trial.marked) if trial.marked else None,
        )
        path = self._context.folder() / "synthetic.sr"
        with replacing(path) as file:
            file.write(session_bytes(trace, synthetic=True))
        failure = FirmwareFailure(f"{trial.describe()}: {problem}", path)
        failure.add_note(f"Capture: hil view {quote(str(path))} --chip {bench.datasheet.part}")
        return failure


def short_time(time: Quantity) -> float:
    """In seconds. A bare number is that already, which is seldom what is meant, so one second is refused."""
    seconds = parse(time, "s")
    if not 0 <= seconds < 1:
        raise InputError(
            f'{time!r} is {show(seconds, "s")}; give a time under a second, with its unit, like "50 us"'
        )
    return seconds


def _lengths(interrupts: tuple[Quantity, Quantity] | None) -> tuple[int, int] | None:
    """In whole microseconds, so that the scenario reads well."""
    if interrupts is None:
        return None
    bounds = (
        [round(short_time(each) * 1e6) for each in interrupts]
        if isinstance(interrupts, tuple | list)
        else []
    )
    if len(bounds) != 2 or not 1 <= bounds[0] <= bounds[1]:
        raise InputError(
            'give interrupts as the shortest and the longest, from 1 us: ("5 us", "700 us"), or None'
        )
    return bounds[0], bounds[1]


def _faults(names: Sequence[str]) -> list[Fault]:
    names, known = [names] if isinstance(names, str) else names, [fault.value for fault in Fault]
    for stranger in set(names) - set(known):
        raise unknown("fault", stranger, known)
    return list(map(Fault, names))


Driver = FirmwareDriver  # The name in earlier releases.
