"""What `--bus` and its settings choose."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from hil.buses.i2c import I2cDecoder
from hil.buses.pwm import PwmDecoder
from hil.buses.s2cwire import S2cDecoder
from hil.buses.spi import SpiDecoder, SpiFormat
from hil.errors import unknown
from hil.formats.source import Source

_ROLES = {"i2c": I2cDecoder.lines, "spi": SpiDecoder.lines, "s2cwire": ("en",), "pwm": ("pwm",)}
_SPI_SETTINGS = {"mode": ("0", "1", "2", "3"), "bit_order": ("msb", "lsb"), "cs_active": ("low", "high")}
# S²Cwire has no specification of its own, so a bare bus gets this part's limits.
S2CWIRE_REFERENCE = "aat1402"


class BusChoice:
    def __init__(self, name: str, settings: Mapping[str, str]) -> None:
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

    def missing(self, present: Collection[str]) -> list[str]:
        needed = ("clk", "miso" if "miso" in present else "mosi") if self.name == "spi" else self.roles
        return [role for role in needed if role not in present]

    def records(self, source: Source) -> Iterator[dict[str, Any]]:
        if self.name == "spi" and "cs" not in source.channels:
            source.capture.notes.append("with no select line, bytes are counted from the first clock; see --map cs=")
        decoder = self._decoder()
        for piece in source.pieces():
            for frames in decoder.feed(piece):
                yield from frames.records()
        for frames in decoder.finish():
            yield from frames.records()

    def _decoder(self) -> I2cDecoder | SpiDecoder | S2cDecoder | PwmDecoder:
        if self.name == "s2cwire":
            from hil.chips.catalog import datasheet
            from hil.chips.protocols.s2cwire import s2c_limits

            return S2cDecoder(s2c_limits(datasheet(S2CWIRE_REFERENCE)))
        return I2cDecoder() if self.name == "i2c" else SpiDecoder(self.spi) if self.name == "spi" else PwmDecoder()
