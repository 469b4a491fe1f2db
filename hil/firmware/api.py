"""The `firmware` fixture: a user's driver in C, C++ or Python, or as an AVR image, against the emulated chip."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from hil.benches.bench import Bench
from hil.benches.emulator.backend import Emulator
from hil.errors import InputError, MissingCapability, unknown
from hil.firmware.avr_tools import BOARDS, READY, build_for_avr
from hil.firmware.board import PythonBoard
from hil.firmware.build import SANITIZERS, build, has_sanitizers
from hil.firmware.driver import Driver, DriverContext, Explored, FirmwareDriver, short_time
from hil.firmware.elf import Elf
from hil.firmware.harness import PLATFORMS, Sources
from hil.firmware.image import Image
from hil.firmware.process import compiled
from hil.firmware.program import Program, Start
from hil.firmware.script import scripted, uses_of_time
from hil.testing.target import Target
from hil.trace.quantity import Quantity, parse

__all__ = ["Driver", "Explored", "Firmware", "FirmwareDriver"]


class Firmware:
    """`pin_write` is what each access to a pin, a bus or the clock costs; `timeout` is real time, for one call.

    `address` is how the chip is strapped, by default the first that it can have. `tell` gets what each check covered.
    """

    def __init__(
        self,
        bench: Bench,
        target: Target,
        sources: Path,
        scratch: Path,
        tell: Callable[[str], object] = lambda words: None,
    ) -> None:
        if not isinstance(bench.backend, Emulator):
            raise MissingCapability(
                "needs the emulator; on a rig, `hil record` captures a board's own firmware"
            )
        self.bench = bench
        self.target = target
        self.scratch = scratch
        self._sources = sources
        self._report = tell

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
        platform: str | None = None,
        prelude: str = "",
        omit: Sequence[str] = (),
        board: str | None = None,
    ) -> FirmwareDriver:
        """A driver in C or C++, built for this computer or for a `board`. `pins` has its pin for each line."""
        if not sources:
            raise InputError("give at least one source file")
        for what, given, known in (("platform", platform, PLATFORMS), ("board", board, BOARDS)):
            if given is not None and given not in known:
                raise unknown(what, given, known)
        if platform and board:
            raise InputError("a board is built with its real Arduino core; leave out platform")
        context, wired = self._context(address, setup, pin_write, timeout), pins or {}
        macros = {
            "HIL_ADDRESS": context.address or 0,
            **{f"HIL_PIN_{line.upper()}": pin for line, pin in wired.items()},
        }
        files = [(self._sources / source).resolve() for source in sources]
        code = Sources(
            files,
            declare,
            flags,
            platform,
            prelude,
            [omit] if isinstance(omit, str) else omit,
            macros,
        )

        def for_the_host(statements: Sequence[str], arguments: Sequence[str]) -> Program:
            def built(*more: str) -> Start:
                program = cache(lambda: build(code, statements, arguments, self._folder(), *more))
                return lambda mcu: compiled(program(), wired, context.timeout, mcu)

            plain = partial(
                compiled, build(code, statements, arguments, self._folder()), wired, context.timeout
            )
            sanitized = built(*SANITIZERS) if has_sanitizers(code.is_cpp) else None
            return Program(plain, sanitized, built("-DHIL_NARROW_CLOCK"))

        def for_the_board(statements: Sequence[str], arguments: Sequence[str]) -> Program:
            elf = Elf(build_for_avr(code, statements, arguments, self._folder()))
            calls = [
                f"hil_statement_{number}({', '.join(arguments)})"
                for number in range(len(statements))
            ]
            return _on_the_simulator(elf, READY, wired, context.timeout, calls, arguments)

        return FirmwareDriver(context, for_the_board if board else for_the_host)

    def image(
        self,
        elf: str | Path,
        *,
        pins: Mapping[str, int] | None = None,
        setup: str = "",
        ready: str | None = None,
        board: str = "uno",
        address: int | None = None,
        timeout: Quantity = "5 s",
    ) -> FirmwareDriver:
        """Your own build. It runs from reset until it enters `ready`, by default `loop` or else `main`."""
        if board not in BOARDS:
            raise unknown("board", board, BOARDS)
        context, program = self._context(address, setup, 0, timeout), Elf(self._sources / elf)
        ready = ready or ("loop" if "loop" in program.functions else "main")
        return FirmwareDriver(
            context,
            partial(_on_the_simulator, program, ready, pins or {}, context.timeout),
            partial(_on_the_simulator, program, None, pins or {}, context.timeout),
        )

    def python(
        self,
        make: Callable[[PythonBoard], object] | str | Path,
        pin_write: Quantity = "2 us",
        address: int | None = None,
        timeout: Quantity = "5 s",
        *,
        pins: Mapping[str, Any] | None = None,
        setup: str = "",
    ) -> FirmwareDriver:
        """A driver in Python, made anew at each power-on: by `make` from the board, or by running that file."""
        context = self._context(address, setup, pin_write, timeout)
        maker = make if callable(make) else (self._sources / make).resolve()
        if isinstance(maker, Path) and not maker.is_file():
            raise InputError(f"{maker} is not there; give it relative to the test's file")

        def prepare(statements: Sequence[str], arguments: Sequence[str]) -> Program:
            return Program(
                partial(scripted, maker, pins or {}, statements, uses_of_time(), context.timeout)
            )

        return FirmwareDriver(context, prepare)

    def _folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def _context(
        self, address: int | None, setup: str, pin_write: Quantity, timeout: Quantity
    ) -> DriverContext:
        known = self.bench.datasheet.interface.addresses
        if address is not None and address not in known:
            raise unknown("address", f"0x{address:02X}", (f"0x{each:02X}" for each in known))
        address = self.bench.address if address is None else address
        times = short_time(pin_write), parse(timeout, "s")
        return DriverContext(
            self.bench, self.target.defect, self._folder, self._report, address, setup, *times
        )


def _on_the_simulator(
    elf: Elf,
    ready: str | None,
    pins: Mapping[str, int],
    timeout: float,
    statements: Sequence[str],
    names: Sequence[str],
) -> Program:
    image = Image(
        elf, ready, pins, [elf.calls(statement, names) for statement in statements], timeout
    )
    return Program(image.start, clock_wraps=image.clock_wraps, close=image.close)
