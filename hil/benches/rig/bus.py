"""A rig's I2C or SPI master. Every transfer is verified in the capture before it is trusted."""

from collections.abc import Sequence

import numpy as np

from hil.analysis.judging import check_trace
from hil.benches.backend import StimulusSpoiled
from hil.benches.bus_timing import BUS_RULES
from hil.benches.capability import Capability
from hil.benches.emulator.default_timing import i2c_timing, spi_timing
from hil.benches.rig.bus_ports import I2cPort, SpiPort
from hil.benches.rig.edges import EdgePlacer
from hil.benches.rig.equipment import Equipment
from hil.benches.rig.probe_checks import host_bytes
from hil.buses.spi import SpiFormat
from hil.buses.waveforms import I2cMaster, I2cMessage, I2cReply, I2cTiming, SpiMaster, SpiTiming
from hil.trace.builder import TraceBuilder

_NOT_CAPTURED = (
    "the capture does not show the frames that were sent, as after a spike; run `hil bench check`"
)


_BITS_PER_I2C_BYTE = 9  # Eight data bits and the acknowledge.
_SPI_TAIL_NS = 1000  # The wait before and after MOSI returns to idle.


class BusMaster:
    """Sends frames in one of two ways.

    An ordinary frame goes through pyftdi. A frame with a chosen timing or a deliberate fault is
    placed edge by edge (see `edges.py`), and the chip's answer is read from the capture.
    """

    def __init__(self, equipment: Equipment) -> None:
        self._equipment = equipment
        self._hertz: float | None = None
        self._must_place_edges = False

    def calibrate(self) -> None:
        """Measure the adapter's command times, and find out whether pyftdi's I2C timing is legal.

        pyftdi times START and STOP by repeating commands. If that is too quick on this adapter,
        all later frames are placed edge by edge.
        """
        equipment = self._equipment
        placer = equipment.placer
        if not placer:
            return
        placer.calibrate()
        if isinstance(placer.port, I2cPort):
            since = equipment.captured_until
            # Two frames, so that the bus-free time between them is checked too.
            placer.port.transfer([I2cMessage(equipment.sheet.interface.addresses[0])] * 2)
            trace = equipment.capture(since).only(placer.levels)
            rules = check_trace(equipment.sheet, trace).rules
            verdicts = [tally.verdict for rule, tally in rules.items() if rule in BUS_RULES]
            self._must_place_edges = any(verdict.severity for verdict in verdicts)

    def set_clock(self, hertz: float | None) -> None:
        """Set the clock of I2C transfers that give no timing. None restores the default."""
        self._hertz = hertz
        placer = self._equipment.placer
        if placer and isinstance(placer.port, I2cPort):
            placer.port.set_clock(hertz)

    def i2c(self, messages: Sequence[I2cMessage], timing: I2cTiming | None) -> list[I2cReply]:
        """Send I2C messages, and return a reply for each."""
        placer = self._equipment.placer
        if not placer or not isinstance(placer.port, I2cPort):
            raise Capability.WAVEFORM.missing("I2C")
        is_irregular = any(message.heedless or message.cut is not None for message in messages)
        if timing or placer.port.manual_levels or is_irregular or self._must_place_edges:
            return self._place_i2c(placer, messages, timing)
        since = self._equipment.captured_until
        replies = placer.port.transfer(messages)
        sent = [bytes([message.address]) + message.data for message in messages]
        self._require_captured(since, sent, replies)
        return replies

    def _place_i2c(
        self, placer: EdgePlacer, messages: Sequence[I2cMessage], timing: I2cTiming | None
    ) -> list[I2cReply]:
        """Place the messages edge by edge. Each continues after a NACK, as nothing can react."""
        builder = TraceBuilder(placer.levels)
        master = _AssumeAckMaster(builder, timing or i2c_timing(self._equipment.sheet, self._hertz))
        first_bits = []
        for message in messages:
            master.transfer(message)
            first_bits.append(master.first_bit)
        trace = placer.play(builder.trace())
        bits = trace["sda"].at(trace["scl"].rises)
        return [
            _reply(message, bits[first_bit:].tolist())
            for message, first_bit in zip(messages, first_bits, strict=True)
        ]

    def spi(self, data: bytes, timing: SpiTiming | None, bits: int | None, selected: bool) -> bytes:
        """Send one SPI frame, and return the bytes received on MISO."""
        placer = self._equipment.placer
        if not placer or not isinstance(placer.port, SpiPort):
            raise Capability.WAVEFORM.missing("SPI")
        is_irregular = bits is not None or not selected
        if timing or placer.port.manual_levels or is_irregular:
            return self._place_spi(placer, data, timing, bits, selected)
        since = self._equipment.captured_until
        reply = placer.port.exchange(data)
        self._require_captured(since, [data])
        return reply

    def _place_spi(
        self,
        placer: EdgePlacer,
        data: bytes,
        timing: SpiTiming | None,
        bits: int | None,
        selected: bool,
    ) -> bytes:
        sheet = self._equipment.sheet
        if "miso" not in self._equipment.analyzer.table.channels and sheet.interface.readable:
            raise Capability.PROBE.missing("miso")
        spi_format = SpiFormat(sheet.interface.mode)
        builder = TraceBuilder({**placer.levels, "miso": 1})
        master = SpiMaster(builder, timing or spi_timing(sheet), spi_format)
        master.transfer(data, bits, selected)
        builder.advance(_SPI_TAIL_NS)
        builder.set("mosi", 0)
        builder.advance(_SPI_TAIL_NS)
        trace = placer.play(builder.trace().only(placer.levels))

        sample_ticks = trace["clk"].rises if spi_format.samples_on_rise else trace["clk"].falls
        if "miso" in trace.lines:
            received = trace["miso"].at(sample_ticks).astype(np.uint8)
        else:
            received = np.ones(len(sample_ticks), np.uint8)
        return np.packbits(received).tobytes()

    def _require_captured(
        self, since: int, sent: Sequence[bytes], replies: Sequence[I2cReply] = ()
    ) -> None:
        """Raise StimulusSpoiled unless the capture from tick `since` holds the `sent` frames."""
        interface = self._equipment.sheet.interface
        captured = host_bytes(self._equipment.capture(since), interface.bus, interface.mode)
        if len(captured) != len(sent):
            raise StimulusSpoiled(_NOT_CAPTURED)
        for index, (seen, expected) in enumerate(zip(captured, sent, strict=True)):
            if replies and not replies[index].acknowledged:
                expected = expected[: len(seen)]  # pyftdi ends a message at its NACK.
            if seen != expected:
                raise StimulusSpoiled(_NOT_CAPTURED)


class _AssumeAckMaster(I2cMaster):
    """Builds the waveform of whole messages, as if every byte were acknowledged.

    `first_bit` is the number of SCL rises that came before the first bit of the latest message.
    """

    first_bit = 0
    _rises = 0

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
    """Decode the chip's reply from SDA at each rise of SCL, from the message's first bit on."""
    written_bytes = 1 + len(message.data)  # The address comes first.
    if message.cut is not None:
        written_bytes -= 1  # A byte that is cut short has no acknowledge.
    read_start = _BITS_PER_I2C_BYTE * written_bytes
    nacks = bits[8:read_start:_BITS_PER_I2C_BYTE]
    if any(nacks):
        return I2cReply(False)
    starts = [read_start + _BITS_PER_I2C_BYTE * index for index in range(message.read)]
    read_bits = [bits[start : start + 8] for start in starts]
    return I2cReply(True, np.packbits(np.array(read_bits, np.uint8)).tobytes())
