"""All that can be done to an AAT2400 and its AAT2401."""

from contextlib import contextmanager
from itertools import groupby

from hil import Capability, ChipFailure, Scenario, action, surely_hot

from .oracle import CONFIG, COUNTS, ZONES, Aat2400Oracle, number
from .pulses import active_share, expect_no_pulse, expect_pulses, is_regular

READ = 0x01


class Aat2400Scenario(Scenario):
    oracle_class = Aat2400Oracle
    is_chopped = True

    def __init__(self, bench, chip):
        super().__init__(bench, chip)
        registers = [
            register for register in self.sheet.registers.values() if not register.reserved
        ]
        runs = groupby(enumerate(registers), lambda item: item[1].address - 2 * item[0])
        self.runs = [[register for _, register in run] for _, run in runs]
        # The actions break these rules on purpose. For example, `write_a_burst` runs through unlisted addresses.
        bench.allow(
            "spi.framing", "reg.incomplete", "reg.read_only", "reg.unknown", "vsync.frequency"
        )

    @property
    def is_at_rest(self):
        return not self.oracle.frame

    def longest_wait(self):
        return 0.3 if self.oracle.frame else super().longest_wait()

    @classmethod
    def rounds(cls, sheet):
        """The AAT2401 meets every pair as the AAT2400's slave, so alone it meets half of them."""
        return 1 if sheet.output else 0.5

    @property
    def is_lit(self):
        return sum(bool(self.oracle.pulse(sink)) for sink in self.sinks) >= len(self.sinks) - 1

    def light(self, draw):
        chip = self.chip
        oracle = self.oracle
        with self.step("lighting", flashes=True):
            if oracle.may_be_stopped:
                self.set_enable(False)
            if not oracle.enabled:
                self.set_enable(True)
            if not oracle.frame:
                chip.start_frames()
                oracle.frame = (chip.frame_period, COUNTS)
                oracle.on_gsclk = chip.mode == "gsclk"
            if (
                oracle.usual_output is None
                and self.sheet.output
                and self.bench.has(Capability.VOLTAGE)
            ):
                self.write(
                    {name: 0xFF for name in oracle.stored if name.startswith(("DOT", "CTL"))}
                )
                oracle.usual_output = self.bench.voltage("VOUT").value
            values = {
                f"DOT{number(sink)}": draw.choice([255, draw.randrange(1, 256)])
                for sink in self.sinks
            }
            for row in ("GS", "DLY"):
                values |= self.halves(row, {sink: draw.randrange(4, 4092) for sink in self.sinks})
            self.write(values | {name: 0xFF for name in oracle.stored if name.startswith("CTL")})
            self.write(self.reporting(draw, 0xAA))

    def reporting(self, draw, masks):
        """With these masks, and each chip's Config drawn by itself."""
        values = {name: masks for name in self.oracle.stored if name.startswith("FAULT_REPORTING")}
        return values | {
            f"OTMP{ZONES[zone]}": draw.choice([CONFIG, 0]) for zone in self.oracle.zones
        }

    def halves(self, row, words):
        parts = (("LSB", 0), ("MSB", 8))
        return {
            f"{row}{number(sink)}_{half}": word >> at & 0xFF
            for sink, word in words.items()
            for half, at in parts
        }

    def write(self, values):
        self.chip.write(values)
        self.tell(values)

    def tell(self, values):
        for name, value in values.items():
            self.oracle.write(name, value)
            if name.startswith("CTL"):
                self.oracle.note_faults()

    def set_enable(self, high):
        if high:
            self.chip.enable()
        else:
            self.chip.shut_down()
        self.oracle.enable(high)

    def await_start(self):
        self.bench.wait(self.sheet.number("wake_time"))

    def _steady_lines(self):
        """By line, what it keeps to while nothing changes: a sink's pulse, or a level of FAULT."""
        oracle = self.oracle
        lines = {
            sink: (pulse, oracle.on_gsclk) for sink in self.sinks if (pulse := oracle.pulse(sink))
        }
        if oracle.answers and (oracle.hot or not oracle.fault_pin()[0]):
            lines["fault"] = oracle.hot
        return lines

    @contextmanager
    def watching_lines(self):
        __tracebackhide__ = True
        oracle = self.oracle
        before = self._steady_lines()
        frame = oracle.frame
        surroundings = oracle.surroundings()
        with self.bench.watching("vsync", *before) as seen:
            yield
        [trace] = seen
        after = self._steady_lines()
        held = [
            line
            for line in before
            if before[line] == after.get(line) and oracle.surroundings() == surroundings
        ]
        if "fault" in held:
            held.remove("fault")
            self.bench.expect_equal(
                bool(len(trace["fault"].edges)), False, "FAULT moves for a moment"
            )
        if held and frame == oracle.frame and is_regular(trace, "vsync", frame[0]):
            upset = [sink for sink in held if not is_regular(trace, sink, frame[0])]
            self.bench.expect_equal(
                bool(upset), False, f"{', '.join(upset) or 'a sink'} loses or gains a pulse"
            )

    def check_the_rest(self):
        __tracebackhide__ = True
        bench = self.bench
        oracle = self.oracle
        oracle.note_faults()
        bench.settle()
        if not oracle.answers:
            return
        period = oracle.frame[0] if oracle.frame else 1e-3
        bench.wait(max(2.1 * period - self.sheet.settle, 0))
        self._check_registers()
        if wanted := {sink: pulse for sink in self.sinks if (pulse := oracle.pulse(sink))}:
            expect_pulses(bench, period, wanted, oracle.on_gsclk)
        if dark := [
            sink for sink in self.sinks if sink in bench.probed and not oracle.may_conduct(sink)
        ]:
            expect_no_pulse(bench, period, dark)
        if "fault" in bench.probed:
            may_be_active, may_be_idle = oracle.fault_pin()
            active = active_share(bench, period) > 0
            bench.expect_equal(active, may_be_active if active else not may_be_idle, "FAULT active")

    def _check_registers(self):
        __tracebackhide__ = True
        bench = self.bench
        oracle = self.oracle
        read = {}
        for run in self.runs:
            values = self.chip.read_burst(run[0].name, len(run))
            read |= {
                register.name: value & register.mask
                for register, value in zip(run, values, strict=True)
            }
        for name, register in oracle.stored.items():
            value = read[name] & register.writable
            allowed = oracle.values[name]
            if allowed and value not in allowed:
                bench.expect_equal(value, min(allowed), name)
            if not oracle.hot:
                oracle.values[name] = {value}
        for zone in oracle.zones:
            status = read[f"OTMP{ZONES[zone]}"] & ~CONFIG
            bench.expect_equal(
                status, 0b11 if zone in oracle.hot_zones else 0, f"the {zone}'s temperature bits"
            )
        for sink in () if oracle.hot else self.sinks:
            register, place = divmod(number(sink) - 1, 4)
            if (code := read[f"FAULT{register + 1}"] >> 2 * place & 3) not in oracle.flags(sink):
                raise ChipFailure(
                    f"the fault bits of {sink} read {code:02b}, and must be {min(oracle.flags(sink)):02b}"
                )

    def some_write(self, draw):
        """A frame's bytes after the device address, which would show if they were obeyed."""
        register = draw.choice(
            [each for each in self.oracle.stored.values() if each.writable == 0xFF]
        )
        return bytes([register.address, min(self.oracle.values[register.name] or {0}) ^ 0x5A])

    @action()
    def set_a_dot(self, draw):
        sink = draw.choice(self.sinks)
        dot = draw.choice([0, 1, 128, 255, draw.randrange(256)])
        with self.step(f"a dot correction of {dot} on {sink}"):
            self.write({f"DOT{number(sink)}": dot})

    @action()
    def write_half_a_word(self, draw):
        """With the upper bits of an MSB set too, which have no meaning."""
        name = f"{draw.choice(['GS', 'DLY'])}{number(draw.choice(self.sinks))}_{draw.choice(['LSB', 'MSB'])}"
        value = draw.randrange(256)
        with self.step(f"{name} = 0x{value:02X}"):
            self.chip.send(bytes([self.sheet.register(name).address, value]))
            self.tell({name: value})

    @action()
    def set_a_gray_scale_at_an_end(self, draw):
        sink = draw.choice(self.sinks)
        gray = draw.choice([0, 0, 4, 4091])
        with self.step(f"a gray scale of {gray} on {sink}", flashes=True):
            self.write(self.halves("GS", {sink: gray}))

    @action()
    def set_switches(self, draw):
        name = f"CTL{ZONES[draw.choice(self.oracle.zones)]}"
        value = draw.choice([0x00, 0xFF, draw.randrange(256)])
        with self.step(f"{name} = 0x{value:02X}"):
            self.write({name: value})

    @action()
    def set_reporting(self, draw):
        values = self.reporting(draw, draw.choice([0x00, 0x55, 0xFF, draw.randrange(256)]))
        with self.step(", ".join(f"{name} = 0x{value:02X}" for name, value in values.items())):
            self.write(values)

    @action()
    def write_a_burst(self, draw):
        """From anywhere, through gaps and read-only registers, but never as far as the test register."""
        first = draw.choice(draw.choice(self.runs)).address
        data = bytes(
            draw.randrange(256) for _ in range(min(draw.choice([2, 5, 20]), (0xF8 - first) // 2))
        )
        listed = [self.sheet.register_at.get(first + 2 * place) for place in range(len(data))]
        with self.step(f"{data.hex(' ')} from 0x{first:02X} on", flashes=True):
            self.chip.send(bytes([first]) + data)
            self.tell(
                {
                    register.name: value
                    for register, value in zip(listed, data, strict=True)
                    if register
                }
            )
            if None in listed:  # Whether a burst steps through a gap or over it is not said.
                beyond = (
                    name
                    for name, register in self.oracle.stored.items()
                    if register.address > first
                )
                self.oracle.values |= dict.fromkeys(beyond)

    @action()
    def send_stray_traffic(self, draw):
        own = self.chip.address
        data = self.some_write(draw)
        stranger = draw.choice([own ^ 1 << bit for bit in range(1, 8)])
        frames = {
            f"a write to {stranger:02X}h": bytes([stranger]) + data,
            f"a frame for {stranger:02X}h with ours inside": bytes([stranger, own]) + data,
            "a frame with no value": bytes([own, data[0]])[: draw.choice([1, 2])],
            "a read with data on SDI": bytes([own | READ]) + data,
        }
        words = draw.choice(list(frames))
        with self.step(words, quiet=True):
            self.bench.spi(frames[words])

    @action(Capability.EDGE_TIMING)
    def send_a_broken_frame(self, draw):
        frame = bytes([self.chip.address]) + self.some_write(draw)
        bits = draw.choice([3, 7, 12, 17, 20, 23, None])
        with self.step(
            f"a frame cut after {bits} bits" if bits else "a frame while CSB is high", quiet=True
        ):
            self.bench.spi(frame, bits=bits, selected=bits is not None)

    @action()
    def change_the_timebase(self, draw):
        frequency, gsclk = draw.choice(
            [(57, None), (120, None), (245, None), (100, 500e3), (500e3 / COUNTS, 500e3)]
        )
        with self.step(f"VSYNC at {frequency:.0f} Hz on {'GSCLK' if gsclk else 'the PLL'}"):
            self.chip.start_vsync(frequency, gsclk)
            counts = round(gsclk / frequency) if gsclk else COUNTS
            self.oracle.frame = (self.chip.frame_period, counts)
            self.oracle.on_gsclk = bool(gsclk)

    @action()
    def stop_vsync(self, draw):
        with self.step("VSYNC stopping"):
            self.chip.stop_frames()
            self.oracle.frame = None

    @action()
    def disable(self, draw):
        in_a_read = (
            self.bench.has(Capability.ANY_WAVEFORM) and self.oracle.answers and draw.random() < 0.5
        )
        with self.step("EN low in a read" if in_a_read else "EN low", flashes=in_a_read):
            with self.chip.driving("miso" if in_a_read else "", 0):
                if in_a_read:
                    self.tell({self.sheet.scratch_register.name: 0})
                self.set_enable(False)
            if in_a_read:
                self.bench.expect_equal(bool(self.bench.level("miso")), True, "SDO let go")

    @action()
    def cycle_the_enable(self, draw):
        self.disable(draw)
        with self.step("EN high", flashes=True):
            self.set_enable(True)

    @action(Capability.SUPPLY)
    def power_on(self, draw):
        with self.step("a power cycle, and EN high", flashes=True):
            self.set_enable(False)
            self.bench.set_supply(0)
            self.bench.wait("20ms")
            self.bench.set_supply(self.oracle.supply)
            self.oracle.lose_power()
            self.set_enable(True)

    @action(Capability.INSTANT_HEAT)
    def overheat(self, draw):
        zone = draw.choice(["", *self.oracle.zones])
        with self.step(f"overheating {'the ' + zone if zone else 'both chips'}", flashes=True):
            self.bench.set_temperature(surely_hot(self.sheet), zone)
            self.oracle.heat(zone)

    def set_led(self, sink, state):
        self.oracle.note_faults()
        super().set_led(sink, state)
