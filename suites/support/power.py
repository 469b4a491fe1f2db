"""Starting a chip, stopping it, moving its supply, and seeing whether it runs."""

from hil import Capability, ChipFailure, Limit, drained_voltage

# Our assumption: a converter is running if its output is above this many times the supply.
BOOSTED_RATIO = 1.25


def witnesses(bench):
    """Return the witnesses: the sinks or rails that are measured to see whether the part runs.

    A part with several dies or converters lists one for each, under `witnesses` in its
    datasheet.toml. Any other part has one: its first sink, or else its output.
    """
    sheet = bench.datasheet
    default = next(iter(sheet.sinks), sheet.output)
    nodes = sheet.shared_facts.witnesses or [default]
    return [node for node in nodes if node in sheet.sinks or node == sheet.output]


def is_running(bench, witness, share=1.0):
    """Return whether a witness shows that the chip runs.

    A sink must carry over a third of its set current, which is `share` of full scale.
    An output must be boosted above the supply.
    """
    sheet = bench.datasheet
    if witness in sheet.sinks:
        return bench.current(witness).value > share * sheet.full_scale / 3
    stopped = Limit(None, BOOSTED_RATIO * sheet.supply, "V")
    return drained_voltage(bench, witness, [stopped]).value > stopped.max


def try_to_start(bench, chip, witness):
    """Turn the chip on from shutdown, and return whether it runs. It is allowed not to answer."""
    bench.allow("dev.nack")
    try:
        chip.shut_down()
        chip.turn_on()
    except ChipFailure:
        return False
    return is_running(bench, witness)


def pause_frames(bench, chip):
    """Stop the chip's frame signal, such as VSYNC, if it has one that is running."""
    sheet = bench.datasheet
    rules = [f"{pin.role}.frequency" for pin in sheet.pins.values() if pin.kind == "sync"]
    if rules and chip.frame_period:
        # The gap until the signal runs again would be reported as a frame that is too long.
        bench.allow(*(rule for rule in rules if rule in sheet.rules))
        chip.stop_frames()


def stop_and_settle(bench, chip):
    """Shut the chip down, and stop any signal that it would have to lock to when it wakes."""
    chip.shut_down()
    pause_frames(bench, chip)
    bench.settle()


def power_cycle(bench, chip, tied=False, steps=1):
    """Shut the chip down, remove its supply, and raise the supply again in `steps` equal steps.

    With `tied`, the enables are high as the supply rises, as if they were wired to it.
    """
    supply = bench.supply
    stop_and_settle(bench, chip)
    bench.set_supply(0)
    bench.settle()
    if tied:
        for line in chip.enable_lines:
            bench.set_line(line, 1)
    for step in range(1, steps + 1):
        bench.set_supply(supply * step / steps)
        bench.wait("2ms")


def swing_the_supply(bench):
    """Move the supply to each end of its range and back, if the bench can.

    A running chip must be no different afterwards.
    """
    sheet = bench.datasheet
    if not bench.has(Capability.SUPPLY, Capability.LEVEL_SHIFTERS) or not sheet.has("supply-range"):
        return
    span = sheet.limit("supply-range")
    ends = [bench.within_reach(end) for end in (span.min, span.max) if end]
    for volts in (*ends, bench.supply):
        bench.set_supply(volts)
        bench.settle()
