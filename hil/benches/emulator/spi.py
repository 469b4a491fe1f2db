"""The emulator's own SPI frames, of which a run of the suites sends millions of bytes.

They have the very edges that `SpiMaster` makes. But where nothing can happen between a byte's first edge and its last,
those between are recorded and shifted in at once.
"""

from typing import cast

from hil.benches.emulator.circuit import Circuit
from hil.buses.spi import SpiFormat
from hil.buses.waveforms import SpiMaster, SpiTiming
from hil.chips.models.spi import SpiModel
from hil.trace.trace import nanoseconds

# The places in a byte, from its second bit on, at which a line that carries it moves.
_MOVES = [
    [place for place in range(1, 8) if (byte >> 8 - place ^ byte >> 7 - place) & 1]
    for byte in range(256)
]


def exchange(circuit: Circuit, data: bytes, timing: SpiTiming, form: SpiFormat) -> bytes:
    """Send one whole frame, and give what MISO carried."""
    chips, half = cast("list[SpiModel]", circuit.chips), nanoseconds(timing.before)
    lead = nanoseconds(timing.select_setup) - half * (not form.mode & 1)
    is_even = timing.before == timing.after == timing.data_setup and lead > 0
    if not (
        data
        and is_even
        and circuit.is_plain("clk", "mosi")
        and all(chip.can_shift_bytes(half) for chip in chips)
    ):
        return SpiMaster(circuit, timing, form).transfer(data)
    clock, sampling, answer = circuit.clock, int(form.samples_on_rise), bytearray()
    circuit.set("clk", form.idle_clock)
    circuit.advance(nanoseconds(timing.gap))
    circuit.set("cs", 0)
    pause = lead
    for byte in data:
        heard = 0
        for place in range(7, -1, -1):
            circuit.advance(pause)
            circuit.set("clk", 1 - sampling)
            circuit.set("mosi", byte >> place & 1)
            is_quiet = place == 7 and (not clock.due or clock.due[0][0] > clock.now + 15 * half)
            if is_quiet:
                heard = _skim(circuit, chips, byte, half) >> 1
            circuit.advance(half)
            heard = heard << 1 | circuit.levels["miso"]
            circuit.set("clk", sampling)
            pause = half
            if is_quiet:
                break
        answer.append(heard)
    circuit.advance(half)
    circuit.set("clk", form.idle_clock)
    circuit.advance(half)
    circuit.set("cs", 1)
    return bytes(answer)


def _skim(circuit: Circuit, chips: list[SpiModel], byte: int, half: int) -> int:
    """From the moment at which a byte's first bit is put out to that for its last. Gives the byte on MISO."""
    start, answer = circuit.clock.now, 0xFF
    circuit.clock.now += 14 * half
    for chip in chips:
        answer &= chip.shift_byte(byte, half)
    circuit.record("clk", range(start + half, start + 15 * half, half))
    circuit.record("mosi", [start + 2 * half * place for place in _MOVES[byte]])
    circuit.record("miso", [start + 2 * half * place for place in _MOVES[answer]])
    return answer
