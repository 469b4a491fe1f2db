"""A Python driver, with the `time` module turned to virtual time while it runs."""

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
from hil.firmware.program import Hung, Raised, Run
from hil.firmware.stand_ins import MODULES
from hil.firmware.stand_ins.power import power_on
from hil.firmware.wiring import PinMap
from hil.trace.trace import nanoseconds

_CLOCKS = ("time", "monotonic", "perf_counter")
_REAL = {
    name: getattr(time, name) for name in ("sleep", *_CLOCKS, *(f"{clock}_ns" for clock in _CLOCKS))
}
_KEEP_REAL_TIME = sys.stdlib_module_names - {"time"} | {
    "hil",
    "hypothesis",
    "_pytest",
    "xdist",
    "execnet",
}

_ASYNC_SLEEP = asyncio.sleep
_running: dict[int, Mcu] = {}

Uses = list[tuple[ModuleType, str, str]]


def uses_of_time() -> Uses:
    """Each module, name and function, so that `from time import sleep` is turned too."""
    names = {id(function): name for name, function in _REAL.items()}
    return [
        (module, alias, names[id(value)])
        for title, module in list(sys.modules.items())
        if type(module) is ModuleType and title.partition(".")[0] not in _KEEP_REAL_TIME
        for alias, value in list(vars(module).items())
        if id(value) in names
    ]


@contextmanager
def scripted(
    make: Callable[[PythonBoard], object] | Path,
    pins: Mapping[str, Any],
    statements: Sequence[str],
    uses: Uses,
    timeout: float,
    mcu: Mcu,
) -> Iterator[Run]:
    """A function that runs a statement, by its number, among the attributes of what `make` returns.

    A file is run anew in place of `make`, and the statements have its names. The last statement is the handler.
    """
    wiring = PinMap(mcu, pins)
    power_on(mcu, wiring)
    with ExitStack() as stack:
        board = PythonBoard(mcu, stack, wiring)
        if pins and (
            "gpiozero" in sys.modules
            or (isinstance(make, Path) and b"gpiozero" in make.read_bytes())
        ):
            board.pin_factory()
        with _as_firmware(mcu, uses, timeout):
            driver = _run_file(make) if isinstance(make, Path) else make(board)

        def run(statement: int, arguments: Mapping[str, object]) -> None:
            if mcu.isr_at is not None:
                mcu.isr = partial(exec, statements[-1], {}, _Names(driver, arguments))
            with _as_firmware(mcu, uses, timeout):
                exec(statements[statement], {}, _Names(driver, arguments))

        yield run


def _run_file(path: Path) -> ModuleType:
    """What it imports from its own folder is forgotten afterwards, so that the next power-on has that anew too."""
    module, known = ModuleType(path.stem), set(sys.modules)
    module.__file__ = str(path)
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    finally:
        sys.path.remove(str(path.parent))
        for name in set(sys.modules) - known:
            if Path(getattr(sys.modules[name], "__file__", None) or "/").parent == path.parent:
                del sys.modules[name]
    return module


class _Names(dict[str, Any]):
    """A statement's names: its arguments, then the driver's attributes, which it may also assign."""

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
def _as_firmware(mcu: Mcu, uses: Uses, timeout: float) -> Iterator[None]:
    thread = threading.get_ident()

    def virtual(name: str, *seconds: float) -> Any:
        # A module that was imported while a driver ran has kept this function.
        running = _running.get(threading.get_ident())
        if not running:
            return _REAL[name](*seconds)
        if name == "sleep":
            return running.delay(nanoseconds(*seconds))
        return (running.clock(1000) + running.wrap_at // 1000) * (
            1000 if name.endswith("_ns") else 1e-6
        )

    with ExitStack() as stack:
        _running[thread] = mcu
        stack.callback(_running.pop, thread)
        for module, alias, name in uses:
            stack.callback(setattr, module, alias, _REAL[name])
            setattr(module, alias, partial(virtual, name))
        # The event loop would wait in real time for a clock that is virtual.
        stack.callback(setattr, asyncio, "sleep", asyncio.sleep)
        asyncio.sleep = _sleep_in_virtual_time  # type: ignore[assignment]
        for name, module in MODULES.items():
            stack.callback(_restore, name, sys.modules.get(name))
            sys.modules[name] = module
        for name, function in vars(MODULES["utime"]).items():
            if not hasattr(time, name):
                setattr(time, name, function)
                stack.callback(delattr, time, name)
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, _hung))
            stack.callback(
                signal.setitimer, signal.ITIMER_REAL, *signal.setitimer(signal.ITIMER_REAL, timeout)
            )
        try:
            yield
        except HilError:
            raise
        except (Exception, SystemExit) as error:
            frames = [
                each
                for each in traceback.extract_tb(error.__traceback__)
                if "hil/benches" not in each.filename
            ]
            where = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
            raise Raised(f"the driver raised {type(error).__name__}: {error}{where}") from error


async def _sleep_in_virtual_time(delay: float, result: object = None) -> object:
    if running := _running.get(threading.get_ident()):
        running.delay(nanoseconds(delay))
    await _ASYNC_SLEEP(0 if running else delay)
    return result


def _restore(name: str, module: ModuleType | None) -> None:
    if module:
        sys.modules[name] = module
    else:
        del sys.modules[name]


def _hung(*_: object) -> None:
    raise Hung
