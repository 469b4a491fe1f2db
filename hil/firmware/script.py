"""Runs a driver that is written in Python.

While the driver runs, the `time` module gives virtual time, and the modules in `stand_ins`
replace the board's own libraries. Everything is restored after each statement.
"""

import asyncio
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from hil.errors import HilError
from hil.firmware.board import PythonBoard
from hil.firmware.mcu import Mcu
from hil.firmware.mcu_clock import MICROSECOND
from hil.firmware.program import Hung, Raised, Run
from hil.firmware.stand_ins import MODULES
from hil.firmware.stand_ins.power import power_on
from hil.firmware.wiring import PinMap
from hil.trace.trace import nanoseconds

_CLOCKS = ("time", "monotonic", "perf_counter")
_TIME_FUNCTION_NAMES = ("sleep", *_CLOCKS, *(f"{clock}_ns" for clock in _CLOCKS))
_REAL_TIME_FUNCTIONS = {name: getattr(time, name) for name in _TIME_FUNCTION_NAMES}
# Packages that are not part of the driver, and whose own copies of those functions stay real.
_TEST_PACKAGES = {"hil", "hypothesis", "_pytest", "xdist", "execnet"}
_KEEP_REAL_TIME = (sys.stdlib_module_names - {"time"}) | _TEST_PACKAGES

_ASYNC_SLEEP = asyncio.sleep
_mcu_of_thread: dict[int, Mcu] = {}

# Each place that holds a function of `time`: the module, the name there, and the name in `time`.
TimeUses = list[tuple[ModuleType, str, str]]


def uses_of_time() -> TimeUses:
    """Find the modules that hold a function of `time`, as after `from time import sleep`."""
    names = {id(function): name for name, function in _REAL_TIME_FUNCTIONS.items()}
    uses: TimeUses = []
    for module_name, module in list(sys.modules.items()):
        package = module_name.partition(".")[0]
        if type(module) is not ModuleType or package in _KEEP_REAL_TIME:
            continue
        for alias, value in list(vars(module).items()):
            if id(value) in names:
                uses.append((module, alias, names[id(value)]))
    return uses


@contextmanager
def scripted(
    make: Callable[[PythonBoard], object] | Path,
    pins: Mapping[str, Any],
    statements: Sequence[str],
    uses: TimeUses,
    timeout: float,
    mcu: Mcu,
) -> Iterator[Run]:
    """Create the driver, and yield a function that runs a statement by its number.

    The statements see the attributes of the object that `make` returns. If `make` is a file, it
    is run, and they see its globals. The last statement is the interrupt handler.
    """
    wiring = PinMap(mcu, pins)
    power_on(mcu, wiring)
    with ExitStack() as stack:
        board = PythonBoard(mcu, stack, wiring)
        if pins and _may_use_gpiozero(make):
            board.pin_factory()
        with _as_firmware(mcu, uses, timeout):
            driver: object
            if isinstance(make, Path):
                driver = _run_file(make)
            else:
                driver = make(board)

        def run(statement: int, arguments: Mapping[str, object]) -> None:
            if mcu.interrupts.isr_at is not None:
                isr_names = _Namespace(driver, arguments)
                mcu.interrupts.isr = partial(exec, statements[-1], {}, isr_names)
            with _as_firmware(mcu, uses, timeout):
                exec(statements[statement], {}, _Namespace(driver, arguments))

        yield run


def _may_use_gpiozero(make: Callable[[PythonBoard], object] | Path) -> bool:
    if "gpiozero" in sys.modules:
        return True
    return isinstance(make, Path) and b"gpiozero" in make.read_bytes()


def _run_file(path: Path) -> ModuleType:
    """Run a file as a new module, and return it.

    Modules that it imports from its own folder are forgotten, so each power-on starts them afresh.
    """
    module = ModuleType(path.stem)
    imported_before = set(sys.modules)
    module.__file__ = str(path)
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    finally:
        sys.path.remove(str(path.parent))
        for name in set(sys.modules) - imported_before:
            file = getattr(sys.modules[name], "__file__", None)
            if file and Path(file).parent == path.parent:
                del sys.modules[name]
    return module


class _Namespace(dict[str, Any]):
    """A statement's names: its arguments, then the driver's attributes, which it may assign."""

    def __init__(self, driver: object, arguments: Mapping[str, object]) -> None:
        super().__init__(arguments)
        self._driver = driver

    def __missing__(self, name: str) -> Any:
        if name not in dir(self._driver):
            raise KeyError(name)
        return getattr(self._driver, name)

    def __setitem__(self, name: str, value: Any) -> None:
        setattr(self._driver, name, value)


@contextmanager
def _as_firmware(mcu: Mcu, uses: TimeUses, timeout: float) -> Iterator[None]:
    """Run the body as the driver's code. Any exception of its own becomes `Raised`."""
    with ExitStack() as stack:
        _install_virtual_time(stack, mcu, uses)
        _install_stand_ins(stack)
        if threading.current_thread() is threading.main_thread():  # Only it can get signals.
            previous_handler = signal.signal(signal.SIGALRM, _raise_hung)
            stack.callback(signal.signal, signal.SIGALRM, previous_handler)
            previous_timer = signal.setitimer(signal.ITIMER_REAL, timeout)
            stack.callback(signal.setitimer, signal.ITIMER_REAL, *previous_timer)
        try:
            yield
        except HilError:
            raise
        except (Exception, SystemExit) as error:
            problem = f"the driver raised {type(error).__name__}: {error}{_location(error)}"
            raise Raised(problem) from error


def _location(error: BaseException) -> str:
    """Return " (FILE, line N)" for the innermost frame of `error` outside the emulator, or ""."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if "hil/benches" not in frame.filename:
            return f" ({frame.filename}, line {frame.lineno})"
    return ""


def _install_virtual_time(stack: ExitStack, mcu: Mcu, uses: TimeUses) -> None:
    thread = threading.get_ident()
    _mcu_of_thread[thread] = mcu
    stack.callback(_mcu_of_thread.pop, thread)
    for module, alias, name in uses:
        stack.callback(setattr, module, alias, _REAL_TIME_FUNCTIONS[name])
        setattr(module, alias, partial(_call_in_virtual_time, name))
    # The event loop would wait in real time for a clock that is virtual.
    stack.callback(setattr, asyncio, "sleep", asyncio.sleep)
    asyncio.sleep = _sleep_in_virtual_time  # type: ignore[assignment]


def _install_stand_ins(stack: ExitStack) -> None:
    for name, module in MODULES.items():
        stack.callback(_restore, name, sys.modules.get(name))
        sys.modules[name] = module
    # MicroPython's `time` also has the functions of `utime`, such as sleep_us.
    for name, function in vars(MODULES["utime"]).items():
        if not hasattr(time, name):
            setattr(time, name, function)
            stack.callback(delattr, time, name)


def _call_in_virtual_time(name: str, *seconds: float) -> Any:
    """Do what the function `name` of the `time` module does, on the driver's clock."""
    mcu = _mcu_of_thread.get(threading.get_ident())
    if not mcu:  # A module that was imported while a driver ran has kept this function.
        return _REAL_TIME_FUNCTIONS[name](*seconds)
    if name == "sleep":
        return mcu.clock.delay(nanoseconds(*seconds))
    # Python's clocks never wrap, so the offset of the wrap is added back.
    microseconds = mcu.clock.read(MICROSECOND) + mcu.clock.wrap_at // MICROSECOND
    if name.endswith("_ns"):
        return microseconds * MICROSECOND
    return microseconds * 1e-6


async def _sleep_in_virtual_time(delay: float, result: object = None) -> object:
    mcu = _mcu_of_thread.get(threading.get_ident())
    if mcu:
        mcu.clock.delay(nanoseconds(delay))
        await _ASYNC_SLEEP(0)  # Other tasks still get their turn.
    else:
        await _ASYNC_SLEEP(delay)
    return result


def _restore(name: str, module: ModuleType | None) -> None:
    if module:
        sys.modules[name] = module
    else:
        del sys.modules[name]


def _raise_hung(*_: object) -> None:
    raise Hung
