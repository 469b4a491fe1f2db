"""Synthetic SPI traffic with a misused chip select."""

from hypothesis import strategies as st

from hil.buses.waveforms import SpiMaster
from hil.trace.builder import TraceBuilder

WRITE = bytes.fromhex("A0C001")


def traffic(*steps):
    """Draw the named steps in turn, at 1 MHz in mode 0."""
    pins = TraceBuilder({"clk": 0, "mosi": 0, "miso": 0, "cs": 1})
    pins.advance(2000)

    def move(line, level):
        pins.set(line, level)
        pins.advance(2000)

    for step in steps:
        if step == "write":
            SpiMaster(pins).transfer(WRITE)
        elif step == "unselected":
            SpiMaster(pins).transfer(WRITE, selected=False)
        elif step == "byte":
            for level in (1, 0) * 8:
                move("clk", level)
        elif step == "wait":
            pins.advance(1_000_000)
        else:
            line, _, level = step.partition("=")
            move(line, int(level))
        pins.advance(2000)
    return pins.trace()


# A step that is listed twice is drawn more often.
_NAMES = ["write", "byte", "byte", "wait", "wait"]
_LEVELS = ["cs=0", "cs=0", "cs=1", "clk=1", "clk=0", "mosi=1"]
STEPS = st.lists(st.sampled_from(_NAMES + _LEVELS), min_size=1, max_size=12)
