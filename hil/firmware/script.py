"""A Python driver, with the `time` module turned to virtual time while it runs."""

import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from types import ModuleType
from typing import Any

from hil.errors import FirmwareFailure, HilError
from hil.firmware.board import Board
from hil.firmware.mcu import Mcu
from hil.firmware.program import Hung, Run
from hil.trace.trace import nanoseconds

_CLOCKS = ("time", "monotonic", "perf_counter")
_REAL = {name: getattr(time, name) for name in ("sleep", *_CLOCKS, *(f"{clock}_ns" for clock in _CLOCKS))}
_KEEP_REAL_TIME = sys.stdlib_module_names - {"time"} | {"hil", "hypothesis", "_pytest", "xdist", "execnet"}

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
    make: Callable[[Board], object], statements: Sequence[str], uses: Uses, timeout: float, mcu: Mcu
) -> Iterator[Run]:
    """A function that runs a statement, by its number, among the attributes of what `make` returns."""
    with ExitStack() as stack:
        with _as_firmware(mcu, uses, timeout):
            driver = make(Board(mcu, stack))

        def run(statement: int, arguments: Mapping[str, object]) -> None:
            with _as_firmware(mcu, uses, timeout):
                exec(statements[statement], {}, _Names(driver, arguments))

        yield run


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
        if threading.get_ident() != thread:
            return _REAL[name](*seconds)
        if name == "sleep":
            return mcu.delay(nanoseconds(*seconds))
        return mcu.clock(1000) * (1000 if name.endswith("_ns") else 1e-6)

    with ExitStack() as stack:
        for module, alias, name in uses:
            stack.callback(setattr, module, alias, _REAL[name])
            setattr(module, alias, partial(virtual, name))
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, _hung))
            stack.callback(signal.setitimer, signal.ITIMER_REAL, *signal.setitimer(signal.ITIMER_REAL, timeout))
        try:
            yield
        except HilError:
            raise
        except (Exception, SystemExit) as error:
            frames = [each for each in traceback.extract_tb(error.__traceback__) if "hil/benches" not in each.filename]
            where = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
            raise FirmwareFailure(f"the driver raised {type(error).__name__}: {error}{where}") from error


def _hung(*_: object) -> None:
    raise Hung
