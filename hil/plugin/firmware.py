"""The `firmware` fixture: Hypothesis chooses a driver's calls, its interrupts and the chip's corner."""

import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from shlex import quote
from typing import Any

import hypothesis
from hypothesis import strategies as st

from hil.benches.bench import Bench
from hil.benches.emulator.station import Emulator
from hil.benches.journal import MASKED, Entry
from hil.chips.models.base import Corner
from hil.errors import FirmwareFailure, InputError, MissingCapability, unknown
from hil.files import replacing
from hil.firmware.board import Board
from hil.firmware.build import build
from hil.firmware.mcu import Mcu
from hil.firmware.program import Hung, Run, compiled
from hil.firmware.script import scripted, uses_of_time
from hil.firmware.trial import FLASH, Call, Subject, Trial
from hil.formats.export import session_bytes
from hil.plugin.profiles import bench_settings
from hil.plugin.targets import Target
from hil.trace.quantity import Quantity, parse, show
from hil.verdict.limit import Limit, Measurement

Start = Callable[[Mcu], AbstractContextManager[Run]]


@dataclass(frozen=True)
class Explored:
    """A check that passed: how many runs it made, and the longest time in seconds with interrupts masked."""

    runs: int
    longest_masked: float


class Firmware:
    """`pin_write` is what each access to a pin, a bus or the clock costs; `timeout` is real time, for one call.

    `address` is how the chip is strapped, by default the first that it can have.
    """

    def __init__(self, bench: Bench, target: Target, sources: Path, scratch: Path) -> None:
        if not isinstance(bench.station, Emulator):
            raise MissingCapability("needs the emulator; on a rig, `hil record` captures a board's own firmware")
        self.bench = bench
        self.target = target
        self.scratch = scratch
        self._sources = sources

    def compile(
        self,
        *sources: str | Path,
        pins: Mapping[str, int] | None = None,
        declare: str = "",
        setup: str = "",
        pin_write: Quantity = "50 ns",
        flags: Sequence[str] = (),
        address: int | None = None,
        timeout: Quantity = "5 s",
    ) -> "Driver":
        """A driver in C or C++. `pins` gives its pin number for each of the chip's lines."""
        if not sources:
            raise InputError("give at least one source file")
        paths = [(self._sources / source).resolve() for source in sources]

        def prepare(statements: Sequence[str], arguments: Sequence[str]) -> Start:
            program = build(paths, declare, statements, arguments, flags, Path(tempfile.mkdtemp(dir=self.scratch)))
            return partial(compiled, program, pins or {}, parse(timeout, "s"))

        return Driver(self, prepare, self._strapped(address), setup, _short(pin_write), parse(timeout, "s"))

    def python(
        self,
        make: Callable[[Board], object],
        pin_write: Quantity = "2 us",
        address: int | None = None,
        timeout: Quantity = "5 s",
    ) -> "Driver":
        """A driver in Python, which `make` builds anew from the board at each power-on."""

        def prepare(statements: Sequence[str], arguments: Sequence[str]) -> Start:
            return partial(scripted, make, statements, uses_of_time(), parse(timeout, "s"))

        return Driver(self, prepare, self._strapped(address), "", _short(pin_write), parse(timeout, "s"))

    def _strapped(self, address: int | None) -> int | None:
        known = self.bench.datasheet.interface.addresses
        if address is not None and address not in known:
            raise unknown("address", f"0x{address:02X}", (f"0x{each:02X}" for each in known))
        return self.bench.address if address is None else address


@dataclass(frozen=True)
class Driver:
    """A user's driver, from `firmware.compile` or `firmware.python`. Nothing is built or run until `check`."""

    _firmware: Firmware
    _prepare: Callable[[Sequence[str], Sequence[str]], Start]
    _address: int | None
    _setup: str
    _pin_write: float
    _timeout: float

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
        **arguments: st.SearchStrategy[Any],
    ) -> Explored:
        """Fail unless `intent(chip, **arguments)` holds after `call`, and the waveform keeps to the datasheet.

        Up to two calls come before it, of `call` itself or of `others`. With `recovers`, a pulse that an interrupt
        stretched is forgiven if the driver starts again. `allow` names rules that may be broken.
        """
        __tracebackhide__ = True
        bench, sheet = self._firmware.bench, self._firmware.bench.datasheet
        for stranger in set(allow) - {*sheet.rules, FLASH}:
            raise unknown("rule", stranger, [*sheet.rules, FLASH])
        for name in (name for name, value in arguments.items() if not isinstance(value, st.SearchStrategy)):
            raise InputError(f"{name} is no option of check, so it must be a strategy, like {name}=st.integers(1, 32)")
        statements = [self._setup, call, *others]
        limit = None if max_masked is None else _short(max_masked)
        subject = Subject(
            sheet,
            self._firmware.target.defect,
            self._address,
            self._prepare(statements, list(arguments)),
            statements,
            self._pin_write,
            intent,
            allow,
            recovers,
            limit,
        )
        search = _Search(subject, arguments, _lengths(interrupts))
        settings = hypothesis.settings(bench_settings(bench), max_examples=examples)
        try:
            hypothesis.seed(bench.seed)(settings(hypothesis.given(st.data())(lambda data: search.explore(data))))()
        except Hung:
            raise self._failure(search.last, f"the driver did not return in {show(self._timeout, 's')}") from None
        except FirmwareFailure as failure:
            raise self._failure(search.last, str(failure)) from None
        except InputError as error:
            raise InputError(str(error)) from None
        for warning in search.warnings.values():
            warnings.warn(warning, stacklevel=2)
        masked = Measurement(search.longest_masked * 1e-9, 0, "s")
        if limit is not None:
            bench.journal.add(Entry(MASKED, masked, Limit(None, limit, "s"), Limit(None, limit).judge(masked)))
        elif masked.value:
            bench.note(masked, MASKED)
        return Explored(search.runs, masked.value)

    def _failure(self, trial: Trial, problem: str) -> FirmwareFailure:
        bench, trace = self._firmware.bench, trial.station.trace()
        bench.journal.last_trace, bench.journal.marked = trace, (trace, trial.marked) if trial.marked else None
        path = Path(tempfile.mkdtemp(dir=self._firmware.scratch), "synthetic.sr")
        with replacing(path) as file:
            file.write(session_bytes(trace, synthetic=True))
        failure = FirmwareFailure(f"{trial.story()}: {problem}", path)
        failure.add_note(f"Capture: hil view {quote(str(path))} --chip {bench.datasheet.part}")
        return failure


def _short(time: Quantity) -> float:
    """A bare number is seconds, which is seldom what is meant."""
    seconds = parse(time, "s")
    if not 0 <= seconds < 1:
        raise InputError(f'{time!r} is {show(seconds, "s")}; give a time under a second, with its unit, like "50 us"')
    return seconds


def _lengths(interrupts: tuple[Quantity, Quantity] | None) -> st.SearchStrategy[int] | None:
    """In nanoseconds: whole microseconds, so that the story reads well."""
    if interrupts is None:
        return None
    bounds = [round(_short(each) * 1e6) for each in interrupts] if isinstance(interrupts, tuple | list) else []
    if len(bounds) != 2 or not 1 <= bounds[0] <= bounds[1]:
        raise InputError('give interrupts as the shortest and the longest, from 1 us: ("5 us", "700 us"), or None')
    return st.integers(*bounds).map(lambda microseconds: microseconds * 1000)


class _Search:
    last: Trial

    def __init__(
        self, subject: Subject, arguments: Mapping[str, st.SearchStrategy[Any]], lengths: st.SearchStrategy[int] | None
    ) -> None:
        self.runs = self.longest_masked = 0
        self.warnings: dict[str, str] = {}
        self._subject = subject
        self._lengths = lengths
        self._chances: dict[str, int] = {}
        values = st.tuples(*arguments.values()).map(lambda drawn: dict(zip(arguments, drawn, strict=True)))
        # Most go to the few hundred microseconds in which a chip may or may not time out.
        pauses = st.one_of(st.just(0), st.integers(0, 500), st.integers(0, 2000)).map(lambda micros: micros * 1000)
        self._final = st.builds(Call, st.just(1), values, pauses)
        self._values, self._pauses = values, pauses

    def _earlier(self, final: Call) -> st.SearchStrategy[list[Call]]:
        """Often the final call itself and then another, which is what shows a stale cache."""
        same, statements = st.just(final.arguments), st.integers(1, len(self._subject.statements) - 1)
        call = st.builds(Call, statements, self._values | same, self._pauses)
        # A flag, and no second form of list, so that shrinking still ends on the fewest calls.
        drawn = st.tuples(st.lists(call, max_size=2), st.booleans())
        return drawn.map(lambda pair: [final, pair[0][-1]] if pair[0] and pair[1] else pair[0])

    def explore(self, data: st.DataObject) -> None:
        """A run with no interrupts comes first. It counts the chances for one, so that each is as likely."""
        final = data.draw(self._final)
        calls = [*data.draw(self._earlier(final)), final]
        corner = data.draw(st.sampled_from([Corner.TYP, Corner.MIN, Corner.MAX]))
        key = repr((calls, corner))
        if key not in self._chances:
            self._chances[key] = self._run(calls, corner, {})
        if self._lengths is not None and self._chances[key]:
            interrupts = st.tuples(st.integers(0, self._chances[key] - 1), self._lengths)
            self._run(calls, corner, dict(data.draw(st.lists(interrupts, min_size=1, max_size=3))))

    def _run(self, calls: Sequence[Call], corner: Corner, schedule: Mapping[int, int]) -> int:
        self.runs += 1
        self.last = Trial(self._subject, calls, corner, schedule)
        self.last.run()
        self.warnings = {
            rule: f"{self.last.story()}: {text}" for rule, text in self.last.warnings.items()
        } | self.warnings
        self.longest_masked = max(self.longest_masked, self.last.mcu.longest_masked)
        return self.last.mcu.chances
