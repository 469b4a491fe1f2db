"""What `--bus` and its settings choose."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from hil.buses import infer
from hil.buses.i2c import I2cDecoder
from hil.buses.pwm import PwmDecoder
from hil.buses.s2cwire import S2cDecoder, S2cLimits
from hil.buses.spi import SpiDecoder, SpiFormat
from hil.errors import unknown
from hil.formats.source import Source, Wanted
from hil.trace.trace import Trace

_ROLES = {"i2c": I2cDecoder.lines, "spi": SpiDecoder.lines, "s2cwire": ("en",), "pwm": ("pwm",)}
_SPI_SETTINGS = {"mode": ("0", "1", "2", "3"), "bit_order": ("msb", "lsb"), "cs_active": ("low", "high")}


def _s2cwire_limits() -> S2cLimits:
    """S²Cwire has no specification of its own, so a bare bus gets the AAT1402's limits."""
    from hil.chips.catalog import datasheet
    from hil.chips.protocols.s2cwire import s2c_limits

    return s2c_limits(datasheet("aat1402"))


class BusChoice:
    """A bus with no chip behind it, and its settings, checked."""

    def __init__(self, name: str, settings: Mapping[str, str]) -> None:
        if name not in _ROLES:
            raise unknown("bus", name, _ROLES)
        known = _SPI_SETTINGS if name == "spi" else {}
        for key, value in settings.items():
            if key not in known:
                raise unknown(f"{name} setting", key, known)
            if value.lower() not in known[key]:
                raise unknown(key, value, known[key])
        mode, order, active = (settings.get(key, choices[0]).lower() for key, choices in _SPI_SETTINGS.items())
        self.name = name
        self.roles = _ROLES[name]
        self.is_timed = name in ("s2cwire", "pwm")
        self.spi = SpiFormat(int(mode), order == "msb", int(active == "high"))

    @property
    def wanted(self) -> Wanted:
        """The roles that the bus can use, which of them it needs, and how to tell them from traffic."""
        return Wanted(self.roles, self._missing, self._infer)

    def _infer(self, trace: Trace) -> dict[str, str]:
        if self.name == "s2cwire":
            return infer.infer_s2cwire(trace, _s2cwire_limits())
        if self.name == "i2c":
            return infer.infer_i2c(trace)
        return infer.infer_spi(trace, self.spi) if self.name == "spi" else infer.infer_pwm(trace, "pwm")

    def _missing(self, present: Collection[str]) -> list[str]:
        needed = ("clk", "miso" if "miso" in present else "mosi") if self.name == "spi" else self.roles
        return [role for role in needed if role not in present]

    def records(self, source: Source) -> Iterator[dict[str, Any]]:
        """Each frame as a dictionary, timed in ticks. A missing select or too slow a rate is noted on the capture."""
        if self.name == "spi" and "cs" not in source.channels:
            source.capture.note("with no select line, bytes are counted from the first clock; see --map cs=")
        decoder = self._decoder()
        clock = {"i2c": "scl", "spi": "clk"}.get(self.name)
        for piece in source.pieces():
            if clock and np.diff(piece[clock].edges).min(initial=2**62) < 1.5 * piece.timebase.uncertainty:
                source.capture.note(
                    f"{clock} has pulses of one sample, so clocks may be missing; capture at twice the rate or more"
                )
            for frames in decoder.feed(piece):
                yield from frames.records()
        for frames in decoder.finish():
            yield from frames.records()

    def _decoder(self) -> I2cDecoder | SpiDecoder | S2cDecoder | PwmDecoder:
        if self.name == "s2cwire":
            return S2cDecoder(_s2cwire_limits())
        if self.name == "i2c":
            return I2cDecoder()
        return SpiDecoder(self.spi) if self.name == "spi" else PwmDecoder()
