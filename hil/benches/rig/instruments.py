"""SCPI meters and supplies through PyVISA, and the interface to a temperature forcer."""

import importlib
import math
from collections.abc import Callable, Iterator
from concurrent import futures
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol

from hil.benches.rig.config import InstrumentTable, MeterTable, SupplyTable, TemperatureTable
from hil.errors import BenchFault
from hil.trace.quantity import parse, show
from hil.verdict.limit import Measurement

Wait = Callable[[float], None]
_OVERLOAD = 9e36


class Temperature(Protocol):
    """What a bench file's `temperature.factory` returns when it is called with no arguments."""

    def set(self, celsius: float, zone: str) -> None:
        """Return once the junction is at `celsius`, or raise; it must not wait for ever. An empty zone is all."""

    def close(self) -> None:
        """Called once, when the rig is closed."""


class Instrument:
    """A SCPI instrument. `wait` passes time while keeping any repeating waveform fed."""

    def __init__(self, name: str, table: InstrumentTable, wait: Wait, unit: str) -> None:
        self.name = name
        self.identity = ""
        self.unit = unit
        self.settling_time = parse(table.settle, "s")
        self._table = table
        self._wait = wait
        self._session: Any = None
        self._worker = ThreadPoolExecutor(1)

    def open(self, library: str) -> None:
        """Connect through this VISA library, learn `identity`, and clear old errors."""
        import pyvisa

        with self._talking():
            timeout = 1000 * parse(self._table.timeout, "s")
            self._session = pyvisa.ResourceManager(library).open_resource(
                self._table.resource,
                open_timeout=round(timeout),
                timeout=timeout,
                read_termination="\n",
                write_termination="\n",
            )
        # Some libraries open any name at all, and then answer with nothing.
        self.identity = self.ask("*IDN?")
        if not self.identity:
            raise BenchFault(f"{self.name} at {self._table.resource} does not say what it is; check the resource")
        self.tell("*CLS")

    def close(self) -> None:
        """End the session, if there is one. An output stays as it is."""
        self._worker.shutdown()
        if self._session:
            with self._talking():
                self._session.close()

    def accuracy(self, value: float) -> float:
        """How far a value may be from the truth, in the instrument's unit."""
        return abs(value) * parse(self._table.accuracy, "%") + parse(self._table.offset, self.unit)

    def ask(self, query: str) -> str:
        """In a thread, as a repeating waveform must be fed while a slow instrument thinks."""
        answer = self._worker.submit(self._session.query, query)
        while not futures.wait([answer], 0.004).done:
            self._wait(0)
        with self._talking():
            return str(answer.result()).strip()

    def tell(self, *commands: str) -> None:
        """In one message with the question whether they were taken."""
        error = self.ask(
            ";".join(command if command.startswith("*") else f":{command}" for command in (*commands, "SYST:ERR?"))
        )
        if not error.lstrip("+").startswith("0"):
            raise BenchFault(f"{self.name} refused {'; '.join(commands)}: {error}")

    def number(self, query: str) -> float:
        """A query's answer as a float. An overload, or anything but a number, is a BenchFault."""
        answer = self.ask(query)
        try:
            value = float(answer)
        except ValueError:
            value = math.nan
        if not abs(value) < _OVERLOAD:
            raise BenchFault(f"{self.name} answered {query} with {answer!r}; it is overloaded, or no SCPI instrument")
        return value

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # pyvisa-py raises even the bare Exception.
            raise BenchFault(f"{self.name} at {self._table.resource} does not answer: {error}") from error


class Meter(Instrument):
    """A DC meter. `nodes` gives the relay that connects each node."""

    def __init__(self, name: str, table: MeterTable, wait: Wait) -> None:
        super().__init__(f"meter {name}", table, wait, "A" if table.measures == "current" else "V")
        self.nodes = table.relays
        self._function = "CURR:DC" if table.measures == "current" else "VOLT:DC"
        self._aperture = parse(table.aperture, "s")
        self._configured: float | None = None

    def read(self, node: str, period: float = 0.0) -> Measurement:
        """The mean over a whole number of `period`s."""
        aperture = math.ceil(round(self._aperture / period, 2)) * period if period else self._aperture
        if aperture != self._configured:
            self.tell(f"CONF:{self._function}", f"{self._function}:APER {aperture:.7f}")
            self._configured = aperture
        self.tell("INIT")
        self._wait(1.05 * aperture)
        value = self.number("FETC?")
        return Measurement(value, self.accuracy(value), self.unit, node)


class Supply(Instrument):
    """One channel of a programmable supply, which powers the chip or drives an analog pin."""

    def __init__(self, name: str, table: SupplyTable, wait: Wait) -> None:
        super().__init__(name, table, wait, "V")
        self._channel = [] if table.channel is None else [f"INST:NSEL {table.channel}"]
        self._current_limit = parse(table.current_limit, "A")

    def off(self) -> None:
        """Switch the output off, with no wait for it to fall."""
        self.tell(*self._channel, "OUTP OFF")

    def set(self, volts: float) -> None:
        """Switch on at `volts`, wait for it to settle, and raise a BenchFault if it reads otherwise."""
        self.tell(*self._channel, f"CURR {self._current_limit:g}", f"VOLT {volts:.4f}", "OUTP ON")
        self._wait(self.settling_time)
        actual = self.number("MEAS:VOLT?")
        if abs(actual - volts) > 2 * self.accuracy(volts) + 0.02 * abs(volts):
            raise BenchFault(
                f"{self.name} gives {show(actual, 'V')} for {show(volts, 'V')}: "
                "it is at its current limit, or needs longer to settle"
            )


def make_temperature(table: TemperatureTable) -> Temperature:
    """Import the file's factory and call it. Whatever it raises becomes a BenchFault."""
    module, _, name = table.factory.partition(":")
    try:
        made: Temperature = getattr(importlib.import_module(module), name)()
    except Exception as error:
        raise BenchFault(f"temperature.factory {table.factory} failed: {type(error).__name__}: {error}") from error
    return made
