"""The `firmware` fixture, which loads a user's driver to test it against the emulated chip.

The driver may be C or C++ source, Python, or a finished AVR image.
"""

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
    """Loads a driver with `compile`, `python` or `image`. Tests get it as the `firmware` fixture.

        driver = firmware.compile("backlight.c", pins={"en": 4}, setup="backlight_init()")
        driver.check("set_code(n)", n=st.integers(1, 32), intent=lambda chip, n: chip.code == n)

    Args:
        bench: The test's bench, which must be the emulator.
        target: The part under test, and any seeded defect.
        sources: The folder that file names are relative to.
        scratch: A folder for builds and captures.
        tell: Called with a summary of what each check covered.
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
        """Return a driver written in C or C++. It is built when it is first checked.

        Args:
            sources: The source files, relative to the test's file.
            pins: The driver's pin number for each of the chip's lines, such as {"en": 4}.
            declare: Code to compile after the first source, such as an object's definition.
            setup: A statement to run after each power-on.
            pin_write: The virtual time that each access to a pin, a bus or the clock takes.
            flags: More options for the compiler.
            address: The chip's strapped address. By default it is the bench's.
            timeout: The real time that one call may take.
            platform: The SDK to emulate: "linux", "zephyr", "stm32" or "esp-idf".
            prelude: Code to compile before the first source.
            omit: Headers to treat as empty.
            board: "uno" to build with the real Arduino core and run on a simulated AVR.
                By default the driver is built for this computer.

        Raises:
            InputError: A file is missing, or an option is not valid.
        """
        if not sources:
            raise InputError("give at least one source file")
        if platform is not None and platform not in PLATFORMS:
            raise unknown("platform", platform, PLATFORMS)
        if board is not None and board not in BOARDS:
            raise unknown("board", board, BOARDS)
        if platform and board:
            raise InputError("a board is built with its real Arduino core; leave out platform")

        context = self._context(address, setup, pin_write, timeout)
        wired = pins or {}
        macros = {"HIL_ADDRESS": context.address or 0}
        for line, pin in wired.items():
            macros[f"HIL_PIN_{line.upper()}"] = pin
        if isinstance(omit, str):
            omit = [omit]
        files = [(self._sources / source).resolve() for source in sources]
        code = Sources(
            files=files,
            declarations=declare,
            flags=flags,
            platform=platform,
            prelude=prelude,
            omitted=omit,
            macros=macros,
        )

        prepare = _prepare_for_avr if board else _prepare_for_host
        return FirmwareDriver(context, partial(prepare, code, wired, context))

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
        """Return a driver that is your own AVR build, to run on a simulated ATmega328P.

        Args:
            elf: The ELF file, relative to the test's file.
            pins: The Arduino pin number for each of the chip's lines.
            setup: Calls to make after each power-on.
            ready: The image runs from reset until it enters this function, and is called from
                there. The default is `loop` if the image has one, and otherwise `main`.
            board: Only "uno" is supported.
            address: The chip's strapped address. By default it is the bench's.
            timeout: The real time that one call may take.

        Raises:
            InputError: The file is not an ELF file for an ATmega328P.
        """
        if board not in BOARDS:
            raise unknown("board", board, BOARDS)
        context = self._context(address, setup, pin_write=0, timeout=timeout)
        program = Elf(self._sources / elf)
        if not ready:
            ready = "loop" if "loop" in program.functions else "main"
        wired = pins or {}
        prepare_for_calls = partial(_on_the_simulator, program, ready, wired, context.timeout)
        prepare_to_run_free = partial(_on_the_simulator, program, None, wired, context.timeout)
        return FirmwareDriver(context, prepare_for_calls, prepare_to_run_free)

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
        """Return a driver written in Python. It is created again at each power-on.

        Args:
            make: A function that takes a `PythonBoard` and returns the driver object, or a file
                to run, relative to the test's file.
            pin_write: The virtual time that each access to a pin, a bus or the clock takes.
            address: The chip's strapped address. By default it is the bench's.
            timeout: The real time that one call may take.
            pins: The driver's pin for each line, for RPi.GPIO, gpiozero and MicroPython.
            setup: A statement to run after each power-on.

        Raises:
            InputError: The file is missing.
        """
        context = self._context(address, setup, pin_write, timeout)
        if not callable(make):
            make = (self._sources / make).resolve()
            if not make.is_file():
                raise InputError(f"{make} is not there; give it relative to the test's file")

        def prepare(statements: Sequence[str], arguments: Sequence[str]) -> Program:
            start = partial(scripted, make, pins or {}, statements, uses_of_time(), context.timeout)
            return Program(start)

        return FirmwareDriver(context, prepare)

    def _folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def _context(
        self, address: int | None, setup: str, pin_write: Quantity, timeout: Quantity
    ) -> DriverContext:
        addresses = self.bench.datasheet.interface.addresses
        if address is None:
            address = self.bench.address
        elif address not in addresses:
            raise unknown("address", f"0x{address:02X}", (f"0x{known:02X}" for known in addresses))
        return DriverContext(
            bench=self.bench,
            defect=self.target.defect,
            folder=self._folder,
            report=self._report,
            address=address,
            setup=setup,
            pin_write=short_time(pin_write),
            timeout=parse(timeout, "s"),
        )


def _prepare_for_host(
    code: Sources,
    pins: Mapping[str, int],
    context: DriverContext,
    statements: Sequence[str],
    arguments: Sequence[str],
) -> Program:
    """Build a C driver for this computer. Its special builds are made only when first needed."""

    def build_when_needed(*extra_flags: str) -> Start:
        @cache
        def variant() -> Path:
            return build(code, statements, arguments, context.folder(), *extra_flags)

        return lambda mcu: compiled(variant(), pins, context.timeout, mcu)

    executable = build(code, statements, arguments, context.folder())
    sanitized = None
    if has_sanitizers(code.is_cpp):
        sanitized = build_when_needed(*SANITIZERS)
    return Program(
        start=partial(compiled, executable, pins, context.timeout),
        sanitized=sanitized,
        narrow=build_when_needed("-DHIL_NARROW_CLOCK"),
    )


def _prepare_for_avr(
    code: Sources,
    pins: Mapping[str, int],
    context: DriverContext,
    statements: Sequence[str],
    arguments: Sequence[str],
) -> Program:
    """Build a C driver for an Uno, in which each statement becomes a function to call."""
    elf = Elf(build_for_avr(code, statements, arguments, context.folder()))
    argument_list = ", ".join(arguments)
    calls = [f"hil_statement_{number}({argument_list})" for number in range(len(statements))]
    return _on_the_simulator(elf, READY, pins, context.timeout, calls, arguments)


def _on_the_simulator(
    elf: Elf,
    ready: str | None,
    pins: Mapping[str, int],
    timeout: float,
    statements: Sequence[str],
    names: Sequence[str],
) -> Program:
    """Start the AVR simulator on `elf`. `names` are the variables that the statements use."""
    calls = [elf.calls(statement, names) for statement in statements]
    image = Image(elf, ready, pins, calls, timeout)
    return Program(image.start, clock_wraps=image.clock_wraps, close=image.close)
