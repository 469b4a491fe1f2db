"""A fast path for the emulator's SPI frames, because a run of the suites sends millions of bytes.

It makes exactly the edges that `SpiMaster` makes. If no event is due during a byte, the byte's
inner
edges are recorded in one step, and the chip shifts the byte in without seeing each edge.
"""

from typing import cast

from hil.benches.emulator.circuit import Circuit
from hil.buses.spi import SpiFormat
from hil.buses.waveforms import SpiMaster, SpiTiming
from hil.chips.models.spi import SpiModel
from hil.trace.trace import nanoseconds

# For each byte, the bit positions at which a data line that carries it changes level. Position 0 is
# the most significant bit, which is sent first. For example, 0b11000001 gives [2, 7].
_TRANSITIONS = [
    [bit for bit in range(1, 8) if ((byte >> (8 - bit)) ^ (byte >> (7 - bit))) & 1]
    for byte in range(256)
]


def exchange(circuit: Circuit, data: bytes, timing: SpiTiming, spi_format: SpiFormat) -> bytes:
    """Send one whole frame, and return what MISO carried."""
    chips = cast("list[SpiModel]", circuit.chips)
    half_period = nanoseconds(timing.before)
    # The delay from the fall of the chip select until the first bit is put out. In modes 0 and 2
    # that is half a period before the first clock edge.
    lead = nanoseconds(timing.select_setup)
    if spi_format.mode in (0, 2):
        lead -= half_period

    is_symmetric = timing.before == timing.after == timing.data_setup
    has_simple_timing = is_symmetric and lead > 0
    has_simple_wiring = circuit.is_plain("clk", "mosi")
    can_hurry = has_simple_timing and has_simple_wiring and len(data) > 0
    if not can_hurry or not all(chip.can_skim(half_period) for chip in chips):
        return SpiMaster(circuit, timing, spi_format).transfer(data)

    clock = circuit.clock
    sampling_level = int(spi_format.samples_on_rise)
    answer = bytearray()
    circuit.set("clk", spi_format.idle_clock)
    circuit.advance(nanoseconds(timing.gap))
    circuit.set("cs", 0)
    pause = lead
    for byte in data:
        received = 0
        for bit in range(7, -1, -1):
            circuit.advance(pause)
            circuit.set("clk", 1 - sampling_level)
            circuit.set("mosi", byte >> bit & 1)
            # At a byte's first bit, see whether any event is due before its last clock edge.
            is_quiet = bit == 7 and (
                not clock.due or clock.due[0][0] > clock.now + 15 * half_period
            )
            if is_quiet:
                # This jumps to the last bit, which the statements below sample as usual.
                received = _shift_whole_byte(circuit, chips, byte, half_period) >> 1
            circuit.advance(half_period)
            received = received << 1 | circuit.levels["miso"]
            circuit.set("clk", sampling_level)
            pause = half_period
            if is_quiet:
                break
        answer.append(received)
    circuit.advance(half_period)
    circuit.set("clk", spi_format.idle_clock)
    circuit.advance(half_period)
    circuit.set("cs", 1)
    return bytes(answer)


def _shift_whole_byte(circuit: Circuit, chips: list[SpiModel], byte: int, half_period: int) -> int:
    """Jump from the start of a byte's first bit to the start of its last. Return the MISO byte."""
    start = circuit.clock.now
    answer = 0xFF  # MISO is high unless a chip pulls it low.
    circuit.clock.now += 14 * half_period
    for chip in chips:
        answer &= chip.skim(byte, half_period)
    circuit.record("clk", range(start + half_period, start + 15 * half_period, half_period))
    circuit.record("mosi", [start + 2 * half_period * bit for bit in _TRANSITIONS[byte]])
    circuit.record("miso", [start + 2 * half_period * bit for bit in _TRANSITIONS[answer]])
    return answer
