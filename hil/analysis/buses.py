"""Decodes a capture as a bare bus, with no particular chip, for `hil decode --bus`."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from hil.analysis.bus_notes import (
    moment,
    noting_chip_select,
    noting_cut_cycles,
    noting_undefined_data,
)
from hil.buses.ringing import ringing_advice, rings
from hil.buses.spi import SpiDecoder, SpiFormat, SpiFrames
from hil.buses.spi_mode import ModeDetector
from hil.errors import InputError, unknown
from hil.formats.capture import Capture
from hil.formats.source import CaptureSource, Wanted
from hil.trace.trace import Trace

if TYPE_CHECKING:
    from hil.buses.i2c import I2cDecoder
    from hil.buses.pwm import PwmDecoder
    from hil.buses.s2cwire import S2cDecoder, S2cLimits

_ROLES = {"i2c": ("scl", "sda"), "spi": SpiDecoder.lines, "s2cwire": ("en",), "pwm": ("pwm",)}
# The choices for each setting. The first is the default.
_SPI_SETTINGS: dict[str, tuple[str, ...]] = {
    "mode": ("0", "1", "2", "3"),
    "bit_order": ("msb", "lsb"),
    "cs_active": ("low", "high"),
}
_SPI_SETTINGS["bits"] = ("8", *(str(bits) for bits in range(2, 65) if bits != 8))
_CLOCKS = {"i2c": "scl", "spi": "clk"}
_UNCLOCKED_PULSES = (
    "MOSI moves faster than the clock can explain. "
    "Either the sample rate is too low and clocks are missing, "
    "or the line has glitches, which --deglitch removes"
)


def _s2cwire_limits() -> "S2cLimits":
    """S²Cwire has no specification of its own, so a bare bus gets the AAT1402's limits."""
    from hil.chips.catalog import Catalog
    from hil.chips.protocols.s2cwire import s2c_limits

    return s2c_limits(Catalog().datasheet("aat1402"))


class BusChoice:
    """The bus that `--bus` names, with its validated settings."""

    def __init__(self, name: str, settings: Mapping[str, str]) -> None:
        if name not in _ROLES:
            raise unknown("bus", name, _ROLES)
        known = _SPI_SETTINGS if name == "spi" else {}
        for key, value in settings.items():
            if key not in known:
                raise unknown(f"{name} setting", key, known)
            if key == "bits" and value not in known[key]:
                raise InputError(f"--set bits={value} is no size of a word; give 2 to 64")
            if value.lower() not in known[key]:
                raise unknown(key, value, known[key])
        mode, order, active, bits = (
            settings.get(key, choices[0]).lower() for key, choices in _SPI_SETTINGS.items()
        )
        self.name = name
        self.roles = _ROLES[name]
        self.is_timed = name in ("s2cwire", "pwm")
        self.spi = SpiFormat(int(mode), order == "msb", int(active == "high"))
        self.bits = int(bits)
        self._mode_is_given = "mode" in settings
        self._noted_another_mode = False
        self.settings: dict[str, str | float] = {}
        if name == "spi":
            stated_mode = self.spi.mode if self._mode_is_given else "from the traffic"
            self.settings = {
                "mode": stated_mode,
                "bit_order": order,
                "cs_active": active,
                "bits": self.bits,
            }

    @property
    def wanted(self) -> Wanted:
        """The roles that the bus can use, those it needs, and how to infer them from traffic."""
        return Wanted(self.roles, self._missing, self._infer)

    def _infer(self, trace: Trace) -> dict[str, str]:
        from hil.buses import infer

        if self.name == "s2cwire":
            return infer.infer_s2cwire(trace, _s2cwire_limits())
        if self.name == "i2c":
            return infer.infer_i2c(trace)
        if self.name == "spi":
            return infer.infer_spi(trace, self.spi, bits=self.bits)
        return infer.infer_pwm(trace, "pwm")

    def _missing(self, present: Collection[str]) -> list[str]:
        needed: tuple[str, ...] = self.roles
        if self.name == "spi":
            # Either data line is enough.
            needed = ("clk", "miso" if "miso" in present else "mosi")
        return [role for role in needed if role not in present]

    def spi_format(
        self, capture: Capture, pieces: Iterator[Trace]
    ) -> tuple[SpiFormat, Iterator[Trace]]:
        """Return the SPI format and all the pieces. The mode is detected, unless it was given."""
        detector = ModeDetector()
        first_pieces = []
        for piece in pieces:
            first_pieces.append(piece)
            detector.add(piece)
            if detector.is_enough:
                break
        detected = detector.detect(self.spi.select_level)

        spi = self.spi
        self._noted_another_mode = False
        if not self._mode_is_given:
            spi = replace(spi, mode=detected.mode)
            reason = "as the traffic shows"
            if detected.phase is None:
                reason = "as the traffic does not show another"
            capture.note(f"read in SPI mode {detected.mode}, {reason}; --set mode chooses")
        elif contradiction := detected.contradiction(spi.mode):
            capture.note(f"{contradiction}; leave out --set mode to follow the traffic")
            self._noted_another_mode = True
        pieces = noting_chip_select(capture, spi, chain(first_pieces, pieces))
        return spi, noting_undefined_data(capture, spi, pieces)

    def noting(self, capture: Capture, pieces: Iterator[Trace]) -> Iterator[Trace]:
        """Return the pieces of a one-wire bus, and note what its listing assumes or leaves out."""
        if self.name == "s2cwire":
            capture.note("bursts are timed by the AAT1402's limits; --chip uses another part's")
        return noting_cut_cycles(capture, pieces) if self.name == "pwm" else pieces

    def records(self, source: CaptureSource) -> Iterator[dict[str, Any]]:
        """Yield each frame as a dictionary, timed in ticks. Note any problems on the capture."""
        capture, pieces = source.capture, source.pieces()
        decoder: I2cDecoder | SpiDecoder | S2cDecoder | PwmDecoder
        if self.name == "spi":
            if "cs" not in source.channels:
                capture.note(
                    "with no select line, bytes are counted from the first clock; see --map cs="
                )
            spi, pieces = self.spi_format(capture, pieces)
            decoder = SpiDecoder(
                spi, self.bits, before_drop=lambda part: self._note_spi_problems(capture, part)
            )
        else:
            decoder, pieces = self._decoder(), self.noting(capture, pieces)
        # None marks the end of the capture.
        for piece in chain(pieces, [None]):
            if piece and self.name in _CLOCKS:
                _note_sampling(capture, _CLOCKS[self.name], piece)
            for frames in decoder.feed(piece) if piece else decoder.finish():
                if isinstance(frames, SpiFrames):
                    self._note_spi_problems(capture, frames)
                elif getattr(frames, "has_halfway_bit", False):
                    capture.note(
                        "SDA is neither low nor high at some clocks, "
                        "so bits may be misread; see `hil check`"
                    )
                records = frames.records()
                if self.bits != 8:
                    records = (record | {"word_bits": self.bits} for record in records)
                yield from records

    def _note_spi_problems(self, capture: Capture, frames: SpiFrames) -> None:
        if frames.unclocked_pulses:
            capture.note(_UNCLOCKED_PULSES)
        if not self._noted_another_mode and frames.in_another_mode.any():
            first = moment(capture, int(frames.start[frames.in_another_mode][0]))
            capture.note(
                "some frames seem to be in another SPI mode, and may be misread; "
                f"the first is at {first}"
            )
            self._noted_another_mode = True

    def _decoder(self) -> "I2cDecoder | S2cDecoder | PwmDecoder":
        """Return the decoder. It is imported late, because start-up dominates a short capture."""
        from hil.buses.i2c import I2cDecoder
        from hil.buses.pwm import PwmDecoder
        from hil.buses.s2cwire import S2cDecoder

        if self.name == "s2cwire":
            return S2cDecoder(_s2cwire_limits())
        return I2cDecoder() if self.name == "i2c" else PwmDecoder()


def _note_sampling(capture: Capture, clock: str, piece: Trace) -> None:
    """Add a note if the clock has pulses of one sample."""
    edges, timebase = piece[clock].edges, piece.timebase
    if len(edges) < 2 or np.diff(edges).min() >= 1.5 * timebase.uncertainty:
        return
    if rings(edges, timebase):
        advice = ringing_advice(timebase)
    else:
        advice = "clocks may be missing; capture at twice the rate or more"
    capture.note(f"{clock} has pulses of one sample, so {advice}")
