"""A rig's I2C or SPI master. Each transfer is held against the capture before anything is judged by it."""

from collections.abc import Sequence

import numpy as np

from hil.analysis.judging import check_trace
from hil.benches.backend import StimulusSpoiled
from hil.benches.bus_timing import BUS_RULES
from hil.benches.capability import Capability
from hil.benches.emulator.default_timing import i2c_timing, spi_timing
from hil.benches.rig.bus_ports import I2cPort, SpiPort
from hil.benches.rig.equipment import Equipment
from hil.benches.rig.probe_checks import bus_heads
from hil.buses.spi import SpiFormat
from hil.buses.waveforms import I2cMaster, I2cMessage, I2cReply, I2cTiming, SpiMaster, SpiTiming
from hil.trace.builder import TraceBuilder

_NOT_SHOWN = (
    "the capture does not show the frames that were sent, as after a spike; run `hil bench check`"
)


class BusMaster:
    """pyftdi makes the frames that it can. The others are placed edge by edge, and read off the capture."""

    def __init__(self, equipment: Equipment) -> None:
        self._equipment = equipment
        self._hertz: float | None = None
        self._places_all = False

    def try_out(self) -> None:
        """pyftdi's START and STOP count on how long a command takes. If they are too quick, all edges are placed."""
        equipment, placer = self._equipment, self._equipment.placer
        if not placer:
            return
        placer.calibrate()
        if isinstance(placer.port, I2cPort):
            since = equipment.captured_until
            placer.port.transfer([I2cMessage(equipment.sheet.interface.addresses[0])] * 2)
            rules = check_trace(equipment.sheet, equipment.capture(since).only(placer.levels)).rules
            timing = (tally.verdict for rule, tally in rules.items() if rule in BUS_RULES)
            self._places_all = any(verdict.severity for verdict in timing)

    def set_clock(self, hertz: float | None) -> None:
        """That of I2C transfers which state no timing."""
        self._hertz = hertz
        if (placer := self._equipment.placer) and isinstance(placer.port, I2cPort):
            placer.port.set_clock(hertz)

    def i2c(self, messages: Sequence[I2cMessage], timing: I2cTiming | None) -> list[I2cReply]:
        """A reply for each message. One whose edges are placed goes on after a NACK, as nothing can react in time."""
        equipment, placer = self._equipment, self._equipment.placer
        if not placer or not isinstance(placer.port, I2cPort):
            raise Capability.WAVEFORM.missing("I2C")
        is_odd = any(each.heedless or each.cut is not None for each in messages)
        if not (timing or placer.port.held or is_odd or self._places_all):
            since = equipment.captured_until
            replies = placer.port.transfer(messages)
            self._expect_shown(
                since, [bytes([each.address]) + each.data for each in messages], replies
            )
            return replies
        builder = TraceBuilder(placer.levels)
        master, firsts = (
            _Unanswered(builder, timing or i2c_timing(equipment.sheet, self._hertz)),
            [],
        )
        for message in messages:
            master.transfer(message)
            firsts.append(master.first_bit)
        trace = placer.play(builder.trace())
        bits = trace["sda"].at(trace["scl"].rises)
        return [
            _reply(message, bits[first:].tolist())
            for message, first in zip(messages, firsts, strict=True)
        ]

    def spi(self, data: bytes, timing: SpiTiming | None, bits: int | None, selected: bool) -> bytes:
        """Send one frame, and give what MISO carried."""
        equipment, placer = self._equipment, self._equipment.placer
        if not placer or not isinstance(placer.port, SpiPort):
            raise Capability.WAVEFORM.missing("SPI")
        if not (timing or placer.port.held) and bits is None and selected:
            since = equipment.captured_until
            reply = placer.port.exchange(data)
            self._expect_shown(since, [data])
            return reply
        if "miso" not in equipment.analyzer.table.channels and equipment.sheet.interface.readable:
            raise Capability.PROBE.missing("miso")
        form, builder = (
            SpiFormat(equipment.sheet.interface.mode),
            TraceBuilder({**placer.levels, "miso": 1}),
        )
        SpiMaster(builder, timing or spi_timing(equipment.sheet), form).transfer(
            data, bits, selected
        )
        builder.advance(1000)
        builder.set("mosi", 0)
        builder.advance(1000)
        trace = placer.play(builder.trace().only(placer.levels))
        sampling = trace["clk"].rises if form.samples_on_rise else trace["clk"].falls
        answer = trace["miso"].at(sampling) if "miso" in trace.lines else np.ones(len(sampling))
        return np.packbits(answer.astype(np.uint8)).tobytes()

    def _expect_shown(
        self, since: int, sent: Sequence[bytes], replies: Sequence[I2cReply] = ()
    ) -> None:
        interface = self._equipment.sheet.interface
        shown = bus_heads(self._equipment.capture(since), interface.bus, interface.mode)
        if len(shown) != len(sent):
            raise StimulusSpoiled(_NOT_SHOWN)
        for place, (seen, meant) in enumerate(zip(shown, sent, strict=True)):
            ended_early = replies and not replies[place].acknowledged
            if seen != (meant[: len(seen)] if ended_early else meant):
                raise StimulusSpoiled(_NOT_SHOWN)


class _Unanswered(I2cMaster):
    """Draws whole messages as if each byte were acknowledged. `first_bit` is the last message's, among SCL's rises."""

    first_bit = _rises = 0

    def start(self) -> None:
        super().start()
        self.first_bit = self._rises

    def write(self, byte: int) -> bool:
        super().write(byte)
        return True

    def _raise_clock(self, data: int) -> None:
        super()._raise_clock(data)
        self._rises += 1


def _reply(message: I2cMessage, bits: Sequence[int]) -> I2cReply:
    """From SDA at each rise of SCL, the first of which is the message's."""
    written = 1 + len(message.data) - (message.cut is not None)
    if any(bits[8 : 9 * written : 9]):
        return I2cReply(False)
    read = [bits[9 * place : 9 * place + 8] for place in range(written, written + message.read)]
    return I2cReply(True, np.packbits(np.array(read, np.uint8)).tobytes())
