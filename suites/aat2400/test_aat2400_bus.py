"""AAT2400 and AAT2401: the address space, a full bus, and each sink's own registers."""

from hypothesis import strategies as st
from hypothesis.stateful import initialize, invariant, rule

from hil import Capability, ChipMachine, Led, needs, requirement


@requirement("aat2400.address-space-end")
def test_a_burst_does_not_wrap(bench, chip):
    # Only a read can show it, as a write would have to pass through the test register.
    marks = dict(zip(bench.datasheet.sinks, range(0x31, 0x41), strict=False))
    chip.enable()
    chip.set_dot(marks)
    beyond = chip.read_burst("FAULT_REPORTING4", 5 + 16)[5:]
    bench.expect_equal(bytes(marks.values()) in beyond, False, "dot registers read past the end")


@requirement("aat2400.shared-bus")
@needs(Capability.BOARD, Capability.CURRENT)
def test_sixteen_devices_on_one_bus(bench):
    sheet = bench.datasheet
    with bench.fresh(sheet.interface.addresses) as first:
        first.enable()
        devices = [first.at(address) for address in reversed(sheet.interface.addresses)]
        dots = {}
        for index, device in enumerate(devices):
            dots[device] = {sink: (16 * index + 7 * place + 1) % 256 for place, sink in enumerate(sheet.sinks)}
            device.set_gray_scale(dict.fromkeys(sheet.sinks, device.longest_on))
            device.set_dot(dots[device])
            device.set_channels(sheet.sinks)
        first.start_vsync()
        for device in devices:
            read = device.read_burst(next(iter(sheet.registers)), len(sheet.sinks))
            for (sink, dot), value in zip(dots[device].items(), read, strict=True):
                bench.expect_equal(value, dot, f"dot of {sink} at {device.address:02X}h")
                current = bench.current(f"{device.address:02X}:{sink}")
                bench.expect(current, sheet.step_current(dot).scaled(device.on_duty), f"sinks at {device.address:02X}h")


@requirement("aat2400.channels")
@needs(Capability.CURRENT)
def test_each_sink_has_its_own_switch_and_dot(bench, chip):
    sheet = bench.datasheet
    dots = {sink: 255 - 15 * place for place, sink in enumerate(sheet.sinks)}
    chip.turn_on()
    chip.set_dot(dots)
    # Over these patterns every sink is both on and off, and no two are always alike.
    for bit in range(5):
        lit = [sink for place, sink in enumerate(sheet.sinks, 1) if place >> bit & 1]
        chip.set_channels(lit)
        for sink in sheet.sinks:
            limit = sheet.step_current(dots[sink]).scaled(chip.on_duty) if sink in lit else bench.datasheet.dark
            bench.expect(bench.current(sink), limit, f"{sink} {'on' if sink in lit else 'off'}")


@requirement("aat2400.vccio")
@needs(Capability.VOLTAGE)
def test_the_regulator_for_sdo(bench, chip):
    chip.enable()
    bench.expect(bench.voltage("VCCIO"), bench.datasheet.limit("vccio"))


class Traffic(ChipMachine):
    """Register traffic mixed with strings that open and mend."""

    @initialize()
    def start(self):
        self.sinks = list(self.bench.datasheet.sinks)
        self.chip.turn_on()
        self.open, self.lit, self.masks = set(), set(self.sinks), dict.fromkeys(self.sinks, "open only")

    def some_sink(self, data):
        return data.draw(st.sampled_from(self.sinks), "sink")

    @rule(data=st.data(), dot=st.integers(1, 255), gray=st.integers(16, 4091), delay=st.integers(4, 4091))
    def program(self, data, dot, gray, delay):
        sink = self.some_sink(data)
        self.chip.set_dot({sink: dot})
        self.chip.set_gray_scale({sink: gray})
        self.chip.set_delay({sink: delay})

    @rule(data=st.data())
    def toggle_switch(self, data):
        self.lit ^= {self.some_sink(data)}
        self.chip.set_channels(self.lit)

    @rule(data=st.data(), mask=st.sampled_from(["both", "short only", "open only", "none"]))
    def set_mask(self, data, mask):
        sink = self.some_sink(data)
        self.masks[sink] = mask
        self.chip.set_reporting({sink: mask})

    @rule(data=st.data())
    def open_or_mend(self, data):
        sink = self.some_sink(data)
        self.open ^= {sink}
        self.bench.set_led(sink, Led.OPEN if sink in self.open else Led.OK)

    @rule(data=st.data())
    def read_back(self, data):
        name = data.draw(st.sampled_from(sorted(self.chip.written)), "register")
        self.bench.expect_equal(self.chip.read(name), self.chip.written[name], f"{name} as written")

    @invariant()
    def faults_are_told(self):
        self.bench.wait(2.1 * self.chip.frame_period)
        # Whether a flag outlasts its fault, or its sink's switch, is left open.
        expected = self.open & self.lit
        self.ever_open = getattr(self, "ever_open", set()) | expected
        flagged = {sink for sink, fault in self.chip.faults().items() if fault == "open"}
        self.bench.expect_equal(expected <= flagged <= self.ever_open, True, "the open sinks are those flagged")
        reported = any(self.masks[sink] in ("both", "open only") for sink in flagged)
        self.bench.expect_equal(
            not self.bench.line("fault").final, reported, "FAULT active" if reported else "FAULT idle"
        )


@requirement("aat2400.fault-registers")
@needs(Capability.LED_FAULTS)
def test_any_sequence_of_traffic_and_faults(bench):
    Traffic.run(bench)
