"""Simulated SCPI instruments on loopback."""

import contextlib
import socket
import threading
from collections.abc import Callable

_NO_ERROR, _UNDEFINED = '+0,"No error"', '-113,"Undefined header"'


class Instrument:
    """Serves one connection at a time. A subclass's `handle` returns the answer, "" for none, or None if unknown."""

    def __init__(self, model: str, lock: threading.RLock) -> None:
        self._identity = f"aat-hil,Simulated {model},0,1"
        self._lock = lock
        self._error = _NO_ERROR
        self.silent = False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.resource = f"TCPIP0::127.0.0.1::{self._listener.getsockname()[1]}::SOCKET"
        threading.Thread(target=self._serve, daemon=True).start()

    def close(self) -> None:
        """Take no more connections."""
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def handle(self, header: str, argument: str) -> str | None:
        """The answer to one command: "" for none, or None if it is unknown."""
        raise NotImplementedError

    def _serve(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                connection, _ = self._listener.accept()
                with connection, connection.makefile("rb") as lines:
                    for line in lines:
                        with self._lock:
                            answers = [self._answer(command) for command in line.decode().strip().split(";")]
                        if any(answers) and not self.silent:
                            connection.sendall(";".join(filter(None, answers)).encode() + b"\n")

    def _answer(self, command: str) -> str:
        header, _, argument = command.lstrip(":").partition(" ")
        if header == "SYST:ERR?":
            error, self._error = self._error, _NO_ERROR
            return error
        answer = {"*IDN?": self._identity, "*CLS": ""}.get(header)
        answer = self.handle(header, argument) if answer is None else answer
        if answer is None:
            self._error = _UNDEFINED
        return answer or ""


class Supply(Instrument):
    """Calls `apply` with its volts at each change, or with None while its output is off."""

    def __init__(self, lock: threading.RLock, apply: Callable[[float | None], None]) -> None:
        self._apply = apply
        self._volts = 0.0
        self.on = False
        super().__init__("supply", lock)

    def handle(self, header: str, argument: str) -> str | None:
        if header == "MEAS:VOLT?":
            return f"{self._volts * self.on:.4f}"
        if header in ("VOLT", "OUTP"):
            self._volts, self.on = (float(argument), self.on) if header == "VOLT" else (self._volts, argument == "ON")
            self._apply(self._volts if self.on else None)
        return "" if header in ("VOLT", "OUTP", "CURR", "INST:NSEL") else None


class Meter(Instrument):
    """It integrates `read` for its aperture as time passes, and reads a little high, within its accuracy."""

    def __init__(
        self, lock: threading.RLock, read: Callable[[], float], gain_error: float, readings: int | None
    ) -> None:
        self.read = read
        self._gain = 1 + gain_error
        self._readings_left = readings
        self._aperture = 0
        self._total = 0.0
        self.remaining = 0
        super().__init__("meter", lock)

    def integrate(self, mean: float, nanoseconds: int) -> None:
        """Add a stretch with this mean to the reading under way."""
        self._total += mean * nanoseconds
        self.remaining -= nanoseconds

    def handle(self, header: str, argument: str) -> str | None:
        if header.endswith(":APER"):
            self._aperture = round(float(argument) * 1e9)
        elif header == "INIT":
            self._total, self.remaining = 0.0, self._aperture
        elif header == "FETC?":
            if self._readings_left is not None:
                self.silent, self._readings_left = not self._readings_left, max(self._readings_left - 1, 0)
            return "9.91E37" if self.remaining else f"{self._gain * self._total / self._aperture:+.8E}"
        elif not header.startswith("CONF:"):
            return None
        return ""
