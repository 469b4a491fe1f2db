"""Traffic for a MAX7219 from a host that sends the bits first, and then pulses LOAD."""

from hil.trace.builder import TraceBuilder


def pulsed(*words, rests_at=1):
    """Each word is hex text. LOAD is at the level `rests_at` while the bits are sent."""
    builder = TraceBuilder({"clk": 0, "mosi": 0, "cs": 1})

    def step(line, level):
        builder.advance(1000)
        builder.set(line, level)

    step("cs", rests_at)
    for word in words:
        for bit in f"{int(word, 16):0{4 * len(word)}b}":
            step("mosi", int(bit))
            step("clk", 1)
            step("clk", 0)
        step("cs", 1 - rests_at)
        step("cs", rests_at)
    builder.advance(2_000_000)
    return builder.trace()
