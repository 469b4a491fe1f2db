"""Simulated oscilloscopes: eight bits, noise, an error of gain, and each maker's block and scaling."""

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
_NOISE, _GAIN = 0.6, 1.012  # The first in codes.
_READY_AFTER = 20_000_000
_SWITCH = "(ON|OFF|1|0)"


@dataclass
class ScopeChannel:
    """`centre` is the volts in the middle of the screen, and `probe` the ratio that the instrument was told."""

    is_shown: bool = False
    probe: float = 10.0
    scale: float = 1.0
    centre: float = 0.0


class Scope(Instrument):
    """`inputs` gives the volts at each channel's socket. `mark` tells it of each edge on the channel `marker`."""

    divisions: ClassVar[int]
    points: ClassVar[int]

    def __init__(self, clock: Clock) -> None:
        self.inputs: dict[int, Callable[[], float]] = {}
        self.marker = 0
        self._channels: dict[int, ScopeChannel] = defaultdict(ScopeChannel)
        self._division, self._middle = 1e-3, 0.0
        self._trigger = {"source": 1.0, "level": 0.0, "rising": 0.0}
        self._source = 1
        self._state, self._shots = "stopped", 0
        self._times: Floats = np.empty(0)
        self._volts: dict[int, list[float]] = {}
        self._noise = np.random.default_rng(0)
        super().__init__(clock)

    def mark(self, level: int) -> None:
        """The marker moved."""
        trigger = self._trigger
        if self._state != "ready" or (trigger["source"], trigger["rising"]) != (self.marker, level):
            return
        if not 0.3 < trigger["level"] < 3:
            return
        self._state, width = "triggered", self.divisions * self._division
        self._times = self._middle - width / 2 + np.arange(self.points) * width / self.points
        self._volts = {number: [] for number in self.inputs if self._channels[number].is_shown}
        for time in self._times.tolist():
            self.clock.at(
                self.clock.now + nanoseconds(max(time, 0)), partial(self._sample, self._shots)
            )

    def _sample(self, shot: int) -> None:
        if shot == self._shots:
            for number, volts in self._volts.items():
                volts.append(self.inputs[number]())
                self._state = "stopped" if len(volts) == self.points else self._state

    def _arm(self) -> None:
        self._state, self._shots = "filling", self._shots + 1
        before_trigger = max(self.divisions * self._division / 2 - self._middle, 0)
        self.clock.at(self.clock.now + _READY_AFTER + nanoseconds(before_trigger), self._get_ready)

    def _get_ready(self) -> None:
        self._state = "ready" if self._state == "filling" else self._state

    def _set(self, key: str, low: float, high: float, sign: int = 1) -> Callable[[str, str], None]:
        """A setter of a channel's value, whose range is that with no probe."""

        def setter(number: str, text: str) -> None:
            channel = self._channels[int(within(number, 1, 4))]
            ratio = 1 if key == "probe" else channel.probe
            setattr(channel, key, sign * within(text, low * ratio, high * ratio))

        return setter

    def _show(self, number: str, state: str) -> None:
        self._channels[int(within(number, 1, 4))].is_shown = state in ("ON", "1")

    def _set_division(self, text: str) -> None:
        decade = 10.0 ** math.floor(math.log10(within(text, 5e-9, 50)) + 1e-9)
        self._division = next(
            decade * step for step in (1, 2, 5, 10) if decade * step >= 0.999 * float(text)
        )

    def _set_trigger(self, key: str) -> Callable[[str], None]:
        return lambda text: self._trigger.update(
            {key: float(text == "POS" if key == "rising" else text)}
        )

    def _codes(self, lowest: int, highest: int) -> Floats:
        """Of the chosen channel, counted from the middle of the screen."""
        channel = self._channels[self._source]
        if self._state != "stopped" or self._source not in self._volts:
            return np.empty(0)
        volts = _GAIN * channel.probe * np.array(self._volts[self._source])
        codes = (volts - channel.centre) / channel.scale * _CODES_A_DIVISION + self._noise.normal(
            0, _NOISE, len(volts)
        )
        clipped: Floats = np.clip(codes.round(), lowest, highest)
        return clipped


class Ds1000z(Scope):
    """Rigol's. Its offset moves the trace up, and its preamble has that in codes."""

    identity = "RIGOL TECHNOLOGIES,DS1104Z,#,00.04.04.SP1"
    no_error = '0,"No error"'
    divisions, points = 12, 1200

    def commands(self) -> Commands:
        states = {"filling": "RUN", "ready": "WAIT", "triggered": "TD", "stopped": "STOP"}
        return {
            rf"CHAN(\d):DISP {_SWITCH}": self._show,
            rf"CHAN(\d):PROB {NUMBER}": self._set("probe", 0.01, 1000),
            rf"CHAN(\d):SCAL {NUMBER}": self._set("scale", 1e-3, 10),
            rf"CHAN(\d):OFFS {NUMBER}": self._set_offset,
            rf"TIM:MAIN:SCAL {NUMBER}": self._set_division,
            rf"TIM:MAIN:OFFS {NUMBER}": lambda seconds: setattr(self, "_middle", float(seconds)),
            r"TRIG:EDG:SOUR CHAN(\d)": self._set_trigger("source"),
            r"TRIG:EDG:SLOP (POS|NEG)": self._set_trigger("rising"),
            rf"TRIG:EDG:LEV {NUMBER}": self._set_trigger("level"),
            r"SING": self._arm,
            r"TRIG:STAT\?": lambda: states[self._state],
            r"WAV:SOUR CHAN(\d)": lambda number: setattr(self, "_source", int(number)),
            r"WAV:PRE\?": self._preamble,
            r"WAV:DATA\?": lambda: _block(
                9, (self._codes(-127, 128) + 127).astype(np.uint8).tobytes()
            ),
            r"CHAN\d:(?:COUP DC|VERN ON)|TRIG:MODE EDGE|WAV:(?:MODE NORM|FORM BYTE|STAR 1|STOP 1200)": nothing,
        }

    def _set_offset(self, number: str, volts: str) -> None:
        channel = self._channels[int(number)]
        most = 2 if channel.scale < 0.5 * channel.probe else 100
        self._set("centre", -most, most, -1)(number, volts)

    def _preamble(self) -> str:
        channel, first = self._channels[self._source], self._middle - 6 * self._division
        step = channel.scale / _CODES_A_DIVISION
        return f"0,0,1200,1,{self._division / 100:e},{first:e},0,{step:e},{round(-channel.centre / step)},127"


class InfiniiVision(Scope):
    """Keysight's. Its offset is the volts at the centre, and it says only once that it is armed."""

    identity = "KEYSIGHT TECHNOLOGIES,DSO-X 3024T,#,07.30.2019051434"
    divisions, points = 10, 1000
    _has_armed = True

    def commands(self) -> Commands:
        return {
            rf"CHAN(\d):DISP {_SWITCH}": self._show,
            rf"CHAN(\d):PROB {NUMBER}": self._set("probe", 0.1, 1000),
            rf"CHAN(\d):SCAL {NUMBER}": self._set("scale", 1e-3, 5),
            rf"CHAN(\d):OFFS {NUMBER}": self._set("centre", -50, 50),
            rf"TIM:SCAL {NUMBER}": self._set_division,
            rf"TIM:POS {NUMBER}": lambda seconds: setattr(self, "_middle", float(seconds)),
            r"TRIG:EDGE:SOUR CHAN(\d)": self._set_trigger("source"),
            r"TRIG:EDGE:SLOP (POS|NEG)": self._set_trigger("rising"),
            rf"TRIG:EDGE:LEV {NUMBER}": self._set_trigger("level"),
            r"SING": self._arm,
            r"STOP": lambda: setattr(self, "_state", "stopped"),
            r"AER\?": self._tell_armed,
            r"OPER:COND\?": lambda: (
                f"+{4096 + 8 * (self._state != 'stopped') + 32 * (self._state == 'ready')}"
            ),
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

    def _tell_armed(self) -> str:
        told, self._has_armed = self._has_armed, False
        return f"+{told:d}"

    def _choose(self, number: str) -> None:
        if not self._channels[int(number)].is_shown:
            raise OutOfRange
        self._source = int(number)

    def _preamble(self) -> str:
        channel, first = self._channels[self._source], self._middle - 5 * self._division
        step = channel.scale / _CODES_A_DIVISION
        return f"+0,+0,+1000,+1,{self._division / 100:+E},{first:+E},+0,{step:+E},{channel.centre:+E},+128"


class Sds1000xe(Scope):
    """Siglent's, with signed bytes, no preamble and no error query. A positive delay shows earlier times."""

    identity = "Siglent Technologies,SDS1104X-E,#,8.2.6.1.37R8"
    no_error = None
    divisions, points = 14, 1400
    _has_headers, _sparsing, _count = True, 1, 0

    def commands(self) -> Commands:
        states = {"filling": "Arm", "ready": "Ready", "triggered": "Trig'd", "stopped": "Stop"}
        return {
            r"CHDR OFF": lambda: setattr(self, "_has_headers", False),
            rf"C(\d):TRA {_SWITCH}": self._show,
            rf"C(\d):ATTN {NUMBER}": self._set("probe", 0.1, 10_000),
            rf"C(\d):VDIV {NUMBER}": self._set("scale", 5e-4, 10),
            rf"C(\d):OFST {NUMBER}": self._set("centre", -100, 100, -1),
            rf"TDIV {NUMBER}": self._set_division,
            rf"TRDL {NUMBER}": lambda seconds: setattr(self, "_middle", -float(seconds)),
            r"TRSE EDGE,SR,C(\d)": self._set_trigger("source"),
            r"C\d:TRSL (POS|NEG)": self._set_trigger("rising"),
            rf"C\d:TRLV {NUMBER}": self._set_trigger("level"),
            r"TRMD SINGLE": self._arm,
            r"SAST\?": lambda: states[self._state],
            r"WFSU SP,(\d+),NP,(\d+),FP,0": self._set_up,
            r"C(\d):WF\? DAT2": self._waveform,
            r"C(\d):VDIV\?": lambda number: self._told(
                f"C{number}:VDIV", self._channels[int(number)].scale, "V"
            ),
            r"C(\d):OFST\?": lambda number: self._told(
                f"C{number}:OFST", -self._channels[int(number)].centre, "V"
            ),
            r"TDIV\?": lambda: self._told("TDIV", self._division, "S"),
            r"TRDL\?": lambda: (
                f"{-self._middle * 1e6:.6g}us"
            ),  # As some firmware has it, with headers or without.
            r"SARA\?": lambda: self._told("SARA", self._rate, "Sa/s"),
            r"C\d:CPL D1M": nothing,
        }

    @property
    def _rate(self) -> float:
        return min(1e9, 1e6 / self._division)

    def _told(self, header: str, value: float, unit: str) -> str:
        return f"{header} {value:.2E}{unit}" if self._has_headers else f"{value:.2E}"

    def _set_up(self, sparsing: str, count: str) -> None:
        self._sparsing, self._count = int(sparsing), int(count)

    def _waveform(self, number: str) -> bytes:
        self._source = int(number)
        codes, memory = self._codes(-128, 127), round(self.divisions * self._division * self._rate)
        places = (
            np.arange(0, memory * bool(len(codes)), self._sparsing)[: self._count]
            * len(codes)
            // memory
        )
        return b"DAT2," + _block(9, codes[places].astype(np.int8).tobytes()) + b"\n"


def _block(digits: int, data: bytes) -> bytes:
    return f"#{digits}{len(data):0{digits}d}".encode() + data


SCOPES: dict[str, type[Scope]] = {
    "DS1000Z": Ds1000z,
    "SDS1000X-E": Sds1000xe,
    "InfiniiVision": InfiniiVision,
}
