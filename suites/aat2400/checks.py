"""Comparing an AAT2400's registers, pulses and FAULT pin with its oracle, around each step."""

from contextlib import contextmanager

from hil import ChipFailure

from .pulses import active_share, expect_no_pulse, expect_pulses, is_regular
from .registers import CONFIG, THERMAL_SHUTDOWN, ZONES, fault_field


def certain_pulses(oracle):
    """Return the pulse of each sink that must give one."""
    pulses = {sink: oracle.pulse(sink) for sink in oracle.sheet.sinks}
    return {sink: pulse for sink, pulse in pulses.items() if pulse}


def _steady_lines(oracle):
    """Return what each predictable line does: a sink's pulse, or whether FAULT is active."""
    lines = {sink: (pulse, oracle.on_gsclk) for sink, pulse in certain_pulses(oracle).items()}
    if oracle.must_answer and (oracle.hot or not oracle.fault_may_be_active()):
        lines["fault"] = oracle.hot
    return lines


@contextmanager
def checking_steady_lines(bench, oracle):
    """Check that the block causes no glitch on the lines that it should leave as they are."""
    __tracebackhide__ = True
    before = _steady_lines(oracle)
    frame = oracle.frame
    surroundings = oracle.surroundings()
    with bench.watching("vsync", *before) as traces:
        yield
    [trace] = traces
    if oracle.surroundings() != surroundings:
        return
    after = _steady_lines(oracle)
    unchanged = [line for line in before if before[line] == after.get(line)]
    if "fault" in unchanged:
        unchanged.remove("fault")
        bench.expect_equal(len(trace["fault"].edges) > 0, False, "FAULT moves for a moment")
    if unchanged and frame == oracle.frame and is_regular(trace, "vsync", frame.seconds):
        irregular = [sink for sink in unchanged if not is_regular(trace, sink, frame.seconds)]
        names = ", ".join(irregular) or "a sink"
        bench.expect_equal(bool(irregular), False, f"{names} loses or gains a pulse")


def check_pins(bench, oracle, period):
    """Check the pulses on the sinks, and the FAULT pin."""
    __tracebackhide__ = True
    wanted = certain_pulses(oracle)
    if wanted:
        expect_pulses(bench, period, wanted, oracle.on_gsclk)
    probed = [sink for sink in oracle.sheet.sinks if sink in bench.probed]
    dark = [sink for sink in probed if not oracle.may_conduct(sink)]
    if dark:
        expect_no_pulse(bench, period, dark)
    if "fault" in bench.probed:
        is_active = active_share(bench, period) > 0
        expected = oracle.fault_may_be_active() if is_active else oracle.fault_must_be_active()
        bench.expect_equal(is_active, expected, "FAULT active")


def check_registers(bench, oracle, values):
    """Check the `values` that were read from every register. The oracle then knows them."""
    __tracebackhide__ = True
    for name, register in oracle.writable.items():
        value = values[name] & register.writable
        allowed = oracle.values[name]
        if allowed and value not in allowed:
            bench.expect_equal(value, min(allowed), name)
        if not oracle.hot:
            oracle.values[name] = {value}

    for zone in oracle.zones:
        status = values[f"OTMP{ZONES[zone]}"] & ~CONFIG
        expected = THERMAL_SHUTDOWN if zone in oracle.hot_zones else 0
        bench.expect_equal(status, expected, f"the {zone}'s temperature bits")

    if oracle.hot:
        return
    for sink in oracle.sheet.sinks:
        register, shift = fault_field(sink)
        flags = (values[f"FAULT{register}"] >> shift) & 0b11
        allowed = oracle.allowed_flags(sink)
        if flags not in allowed:
            raise ChipFailure(
                f"the fault bits of {sink} read {flags:02b}, and must be {min(allowed):02b}"
            )
