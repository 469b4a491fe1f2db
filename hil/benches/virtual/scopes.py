"""The virtual rig's oscilloscopes: 8 bits, noise, a gain error, and each maker's data format."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from hil.benches.virtual.scpi import NUMBER, Commands, Instrument, OutOfRange, nothing, within
from hil.chips.models.clock import Clock
from hil.trace.trace import Floats, nanoseconds

_CODES_A_DIVISION = 25
# Assumptions of the simulation.
_NOISE = 0.6  # The standard deviation, in codes.
_GAIN = 1.012
_READY_AFTER = 20_000_000  # Nanoseconds from arming until a trigger is accepted.
_TRIGGER_VOLTS = (0.3, 3)  # The marker crosses only a trigger level between these.

_SWITCH = "(ON|OFF|1|0)"


@dataclass
class ScopeChannel:
    """A channel's settings. `scale` is in volts per division, and `centre` is mid-screen."""

    is_shown: bool = False
    probe: float = 10.0
    scale: float = 1.0
    centre: float = 0.0


class Scope(Instrument):
    """The base of the oscilloscopes. A subclass sets the screen size and overrides `commands`.

    An acquisition goes through the states "filling", "ready", "triggered" and "stopped".

    Attributes:
        divisions: The width of the screen.
        points: The number of samples across the screen.
        inputs: For each channel, a function that returns the volts at its input.
        marker: The channel that is wired to the rig's marker line, on which it triggers.
    """

    divisions: ClassVar[int]
    points: ClassVar[int]

    def __init__(self, clock: Clock) -> None:
        self.inputs: dict[int, Callable[[], float]] = {}
        self.marker = 0
        self._channels: dict[int, ScopeChannel] = defaultdict(ScopeChannel)
        self._seconds_per_division = 1e-3
        self._middle = 0.0  # The time at the middle of the screen, from the trigger.
        self._trigger = {"source": 1.0, "level": 0.0, "rising": 0.0}
        self._source = 1
        self._state = "stopped"
        self._acquisitions = 0
        self._times: Floats = np.empty(0)
        self._volts: dict[int, list[float]] = {}
        self._noise = np.random.default_rng(0)
        super().__init__(clock)

    def mark(self, level: int) -> None:
        """Take an edge of the marker to `level`, and start sampling if it is the trigger."""
        trigger = self._trigger
        is_trigger_edge = trigger["source"] == self.marker and trigger["rising"] == level
        is_crossed = _TRIGGER_VOLTS[0] < trigger["level"] < _TRIGGER_VOLTS[1]
        if self._state != "ready" or not is_trigger_edge or not is_crossed:
            return
        self._state = "triggered"
        width = self.divisions * self._seconds_per_division
        self._times = self._middle - width / 2 + np.arange(self.points) * width / self.points
        self._volts = {number: [] for number in self.inputs if self._channels[number].is_shown}
        for time in self._times.tolist():
            self.clock.at(
                self.clock.now + nanoseconds(max(time, 0)),
                partial(self._sample, self._acquisitions),
            )

    def _sample(self, acquisition: int) -> None:
        if acquisition != self._acquisitions:
            return  # The oscilloscope was armed again after this sample was scheduled.
        for number, volts in self._volts.items():
            volts.append(self.inputs[number]())
            if len(volts) == self.points:
                self._state = "stopped"

    def _arm(self) -> None:
        self._state = "filling"
        self._acquisitions += 1
        before_trigger = max(self.divisions * self._seconds_per_division / 2 - self._middle, 0)
        self.clock.at(self.clock.now + _READY_AFTER + nanoseconds(before_trigger), self._get_ready)

    def _get_ready(self) -> None:
        if self._state == "filling":
            self._state = "ready"

    def _channel_setter(
        self, key: str, low: float, high: float, sign: int = 1
    ) -> Callable[[str, str], None]:
        """Return a handler that sets `key` of a channel. The range is that of a 1:1 probe."""

        def setter(number: str, text: str) -> None:
            channel = self._channels[int(within(number, 1, 4))]
            ratio = 1 if key == "probe" else channel.probe
            setattr(channel, key, sign * within(text, low * ratio, high * ratio))

        return setter

    def _show(self, number: str, state: str) -> None:
        self._channels[int(within(number, 1, 4))].is_shown = state in ("ON", "1")

    def _set_division(self, text: str) -> None:
        """Set the timebase, rounded up to the next value in the 1-2-5 sequence."""
        decade = 10.0 ** math.floor(math.log10(within(text, 5e-9, 50)) + 1e-9)
        self._seconds_per_division = next(
            decade * step for step in (1, 2, 5, 10) if decade * step >= 0.999 * float(text)
        )

    def _trigger_setter(self, key: str) -> Callable[[str], None]:
        """Return a handler that sets `key` of the trigger."""

        def setter(text: str) -> None:
            if key == "rising":
                self._trigger[key] = 1.0 if text == "POS" else 0.0
            else:
                self._trigger[key] = float(text)

        return setter

    def _codes(self, lowest: int, highest: int) -> Floats:
        """Return the selected channel's samples as converter codes, with 0 at mid-screen."""
        channel = self._channels[self._source]
        if self._state != "stopped" or self._source not in self._volts:
            return np.empty(0)
        volts = _GAIN * channel.probe * np.array(self._volts[self._source])
        exact = (volts - channel.centre) / channel.scale * _CODES_A_DIVISION
        codes = exact + self._noise.normal(0, _NOISE, len(volts))
        clipped: Floats = np.clip(codes.round(), lowest, highest)
        return clipped


class Ds1000z(Scope):
    """A Rigol DS1000Z. Its offset moves the trace up, and its preamble gives that in codes."""

    identity = "RIGOL TECHNOLOGIES,DS1104Z,#,00.04.04.SP1"
    no_error = '0,"No error"'
    divisions, points = 12, 1200

    def commands(self) -> Commands:
        states = {"filling": "RUN", "ready": "WAIT", "triggered": "TD", "stopped": "STOP"}
        return {
            rf"CHAN(\d):DISP {_SWITCH}": self._show,
            rf"CHAN(\d):PROB {NUMBER}": self._channel_setter("probe", 0.01, 1000),
            rf"CHAN(\d):SCAL {NUMBER}": self._channel_setter("scale", 1e-3, 10),
            rf"CHAN(\d):OFFS {NUMBER}": self._set_offset,
            rf"TIM:MAIN:SCAL {NUMBER}": self._set_division,
            rf"TIM:MAIN:OFFS {NUMBER}": lambda seconds: setattr(self, "_middle", float(seconds)),
            r"TRIG:EDG:SOUR CHAN(\d)": self._trigger_setter("source"),
            r"TRIG:EDG:SLOP (POS|NEG)": self._trigger_setter("rising"),
            rf"TRIG:EDG:LEV {NUMBER}": self._trigger_setter("level"),
            r"SING": self._arm,
            r"TRIG:STAT\?": lambda: states[self._state],
            r"WAV:SOUR CHAN(\d)": lambda number: setattr(self, "_source", int(number)),
            r"WAV:PRE\?": self._preamble,
            r"WAV:DATA\?": lambda: _block(
                9, (self._codes(-127, 128) + 127).astype(np.uint8).tobytes()
            ),
            r"CHAN\d:(?:COUP DC|VERN ON)|TRIG:MODE EDGE": nothing,
            r"WAV:(?:MODE NORM|FORM BYTE|STAR 1|STOP 1200)": nothing,
        }

    def _set_offset(self, number: str, volts: str) -> None:
        channel = self._channels[int(number)]
        most = 2 if channel.scale < 0.5 * channel.probe else 100
        self._channel_setter("centre", -most, most, -1)(number, volts)

    def _preamble(self) -> str:
        channel = self._channels[self._source]
        x_increment = self._seconds_per_division / 100
        x_origin = self._middle - 6 * self._seconds_per_division
        y_increment = channel.scale / _CODES_A_DIVISION
        y_origin = round(-channel.centre / y_increment)
        return f"0,0,1200,1,{x_increment:e},{x_origin:e},0,{y_increment:e},{y_origin},127"


class InfiniiVision(Scope):
    """A Keysight InfiniiVision. Its offset is the volts at mid-screen, and AER? clears itself."""

    identity = "KEYSIGHT TECHNOLOGIES,DSO-X 3024T,#,07.30.2019051434"
    divisions, points = 10, 1000
    _has_armed = True

    def commands(self) -> Commands:
        return {
            rf"CHAN(\d):DISP {_SWITCH}": self._show,
            rf"CHAN(\d):PROB {NUMBER}": self._channel_setter("probe", 0.1, 1000),
            rf"CHAN(\d):SCAL {NUMBER}": self._channel_setter("scale", 1e-3, 5),
            rf"CHAN(\d):OFFS {NUMBER}": self._channel_setter("centre", -50, 50),
            rf"TIM:SCAL {NUMBER}": self._set_division,
            rf"TIM:POS {NUMBER}": lambda seconds: setattr(self, "_middle", float(seconds)),
            r"TRIG:EDGE:SOUR CHAN(\d)": self._trigger_setter("source"),
            r"TRIG:EDGE:SLOP (POS|NEG)": self._trigger_setter("rising"),
            rf"TRIG:EDGE:LEV {NUMBER}": self._trigger_setter("level"),
            r"SING": self._arm,
            r"STOP": lambda: setattr(self, "_state", "stopped"),
            r"AER\?": self._read_armed_event,
            r"OPER:COND\?": self._operation_status,
            r"WAV:SOUR CHAN(\d)": self._choose,
            r"WAV:PRE\?": self._preamble,
            r"WAV:DATA\?": lambda: _block(
                8, (self._codes(-127, 127) + 128).astype(np.uint8).tobytes()
            ),
            r"CHAN\d:COUP DC|TIM:(?:MODE MAIN|REF CENT)|TRIG:(?:MODE EDGE|SWE NORM)": nothing,
            r"WAV:(?:FORM BYTE|UNS 1|POIN:MODE NORM|POIN 1000)": nothing,
        }

    def _get_ready(self) -> None:
        super()._get_ready()
        self._has_armed = True

    def _read_armed_event(self) -> str:
        was_armed, self._has_armed = self._has_armed, False
        return f"+{was_armed:d}"

    def _choose(self, number: str) -> None:
        if not self._channels[int(number)].is_shown:
            raise OutOfRange
        self._source = int(number)

    def _operation_status(self) -> str:
        status = 1 << 12
        if self._state != "stopped":
            status |= 1 << 3  # Running.
        if self._state == "ready":
            status |= 1 << 5  # Waiting for a trigger.
        return f"+{status}"

    def _preamble(self) -> str:
        channel = self._channels[self._source]
        x_increment = self._seconds_per_division / 100
        x_origin = self._middle - 5 * self._seconds_per_division
        y_increment = channel.scale / _CODES_A_DIVISION
        horizontal = f"{x_increment:+E},{x_origin:+E},+0"
        vertical = f"{y_increment:+E},{channel.centre:+E},+128"
        return f"+0,+0,+1000,+1,{horizontal},{vertical}"


class Sds1000xe(Scope):
    """A Siglent SDS1000X-E.

    It sends signed bytes, and has no preamble and no error query. A positive delay shows earlier
    times.
    """

    identity = "Siglent Technologies,SDS1104X-E,#,8.2.6.1.37R8"
    no_error = None
    divisions, points = 14, 1400
    _has_headers = True
    _sparsing = 1  # Only every nth sample of the memory is sent.
    _count = 0

    def commands(self) -> Commands:
        states = {"filling": "Arm", "ready": "Ready", "triggered": "Trig'd", "stopped": "Stop"}
        return {
            r"CHDR OFF": lambda: setattr(self, "_has_headers", False),
            rf"C(\d):TRA {_SWITCH}": self._show,
            rf"C(\d):ATTN {NUMBER}": self._channel_setter("probe", 0.1, 10_000),
            rf"C(\d):VDIV {NUMBER}": self._channel_setter("scale", 5e-4, 10),
            rf"C(\d):OFST {NUMBER}": self._channel_setter("centre", -100, 100, -1),
            rf"TDIV {NUMBER}": self._set_division,
            rf"TRDL {NUMBER}": lambda seconds: setattr(self, "_middle", -float(seconds)),
            r"TRSE EDGE,SR,C(\d)": self._trigger_setter("source"),
            r"C\d:TRSL (POS|NEG)": self._trigger_setter("rising"),
            rf"C\d:TRLV {NUMBER}": self._trigger_setter("level"),
            r"TRMD SINGLE": self._arm,
            r"SAST\?": lambda: states[self._state],
            r"WFSU SP,(\d+),NP,(\d+),FP,0": self._set_up,
            r"C(\d):WF\? DAT2": self._waveform,
            r"C(\d):VDIV\?": lambda number: self._reply(
                f"C{number}:VDIV", self._channels[int(number)].scale, "V"
            ),
            r"C(\d):OFST\?": lambda number: self._reply(
                f"C{number}:OFST", -self._channels[int(number)].centre, "V"
            ),
            r"TDIV\?": lambda: self._reply("TDIV", self._seconds_per_division, "S"),
            # Some firmware gives this answer a unit, whether headers are on or off.
            r"TRDL\?": lambda: f"{-self._middle * 1e6:.6g}us",
            r"SARA\?": lambda: self._reply("SARA", self._rate, "Sa/s"),
            r"C\d:CPL D1M": nothing,
        }

    @property
    def _rate(self) -> float:
        return min(1e9, 1e6 / self._seconds_per_division)

    def _reply(self, header: str, value: float, unit: str) -> str:
        return f"{header} {value:.2E}{unit}" if self._has_headers else f"{value:.2E}"

    def _set_up(self, sparsing: str, count: str) -> None:
        self._sparsing, self._count = int(sparsing), int(count)

    def _waveform(self, number: str) -> bytes:
        self._source = int(number)
        codes = self._codes(-128, 127)
        if len(codes):
            # The real memory is much deeper than the simulated record, so scale its indexes down.
            depth = round(self.divisions * self._seconds_per_division * self._rate)
            memory_indexes = np.arange(0, depth, self._sparsing)[: self._count]
            codes = codes[memory_indexes * len(codes) // depth]
        return b"DAT2," + _block(9, codes.astype(np.int8).tobytes()) + b"\n"


def _block(digits: int, data: bytes) -> bytes:
    """Return `data` as a definite-length block. With 2 digits, b"abc" gives b"#203abc"."""
    return f"#{digits}{len(data):0{digits}d}".encode() + data


SCOPES: dict[str, type[Scope]] = {
    "DS1000Z": Ds1000z,
    "SDS1000X-E": Sds1000xe,
    "InfiniiVision": InfiniiVision,
}
