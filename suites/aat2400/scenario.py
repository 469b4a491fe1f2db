"""The actions that can be taken on an AAT2400 and its AAT2401, each checked against the oracle."""

from hil import Capability, Scenario, action, surely_hot

from .checks import certain_pulses, check_pins, check_registers, checking_steady_lines
from .oracle import Aat2400Oracle, Frame
from .registers import (
    CONFIG,
    COUNTS,
    LEAST_WORD,
    MOST_WORD,
    ZONES,
    control_register,
    sink_number,
    word_registers,
)

# From the datasheet.
READ_BIT = 0x01  # In the device's address byte.
ADDRESS_STEP = 2  # Only even register addresses exist.
REPORT_OPENS_ONLY = 0xAA  # The default of a FAULT_REPORTING register.
# Our choice: a burst stops below this address, well short of the test register at FEh.
BURST_END = 0xF8


def consecutive_runs(sheet):
    """Return the registers in lists that one burst can read, leaving out the reserved ones."""
    runs = []
    for register in sheet.registers.values():
        if register.reserved:
            continue
        if runs and register.address == runs[-1][-1].address + ADDRESS_STEP:
            runs[-1].append(register)
        else:
            runs.append([register])
    return runs


class Aat2400Scenario(Scenario):
    oracle_class = Aat2400Oracle
    is_chopped = True

    def __init__(self, bench, chip):
        super().__init__(bench, chip)
        self.runs = consecutive_runs(self.sheet)
        # The actions break these rules on purpose. For example, `write_a_burst` runs through
        # unlisted addresses.
        bench.allow(
            "spi.framing", "reg.incomplete", "reg.read_only", "reg.unknown", "vsync.frequency"
        )

    @classmethod
    def rounds(cls, sheet):
        """The AAT2401 meets every pair as the AAT2400's slave, so alone it meets half of them."""
        return 1 if sheet.output else 0.5

    @property
    def is_at_rest(self):
        return not self.oracle.frame

    @property
    def is_lit(self):
        return len(certain_pulses(self.oracle)) >= len(self.sinks) - 1

    def longest_wait(self):
        return 0.3 if self.oracle.frame else super().longest_wait()

    def await_start(self):
        self.bench.wait(self.sheet.number("wake_time"))

    def light(self, draw):
        oracle = self.oracle
        with self.step("lighting", flashes=True):
            if oracle.may_be_stopped:
                self.set_enable(False)
            if not oracle.enabled:
                self.set_enable(True)
            if not oracle.frame:
                self.chip.start_frames()
                oracle.frame = Frame(self.chip.frame_period, COUNTS)
                oracle.on_gsclk = self.chip.mode == "gsclk"
            can_measure_output = self.sheet.output and self.bench.has(Capability.VOLTAGE)
            if oracle.usual_output is None and can_measure_output:
                self.write(self.all_named(("DOT", "CTL"), 0xFF))
                oracle.usual_output = self.bench.voltage("VOUT").value
            self.write(self.draw_brightness(draw) | self.all_named("CTL", 0xFF))
            self.write(self.draw_reporting(draw, REPORT_OPENS_ONLY))

    def watching_lines(self):
        return checking_steady_lines(self.bench, self.oracle)

    def check_the_rest(self):
        __tracebackhide__ = True
        oracle = self.oracle
        oracle.note_faults()
        self.bench.settle()
        if not oracle.must_answer:
            return
        # Wait for two whole frames since the step, counting the time already spent settling.
        period = oracle.frame.seconds if oracle.frame else 1e-3
        self.bench.wait(max(2.1 * period - self.sheet.settle, 0))
        check_registers(self.bench, oracle, self.read_every_register())
        check_pins(self.bench, oracle, period)

    def read_every_register(self):
        values = {}
        for run in self.runs:
            data = self.chip.read_burst(run[0].name, len(run))
            for register, value in zip(run, data, strict=True):
                values[register.name] = value & register.mask
        return values

    # Commands, which go to both the chip and the oracle.

    def write(self, values):
        self.chip.write(values)
        self.record_writes(values)

    def record_writes(self, values):
        """Give the oracle register values that have been sent to the chip."""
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

    def set_led(self, sink, state):
        self.oracle.note_faults()
        super().set_led(sink, state)

    # Values for the actions.

    def all_named(self, prefix, value):
        """Return one value for each writable register whose name starts with `prefix`."""
        return {name: value for name in self.oracle.writable if name.startswith(prefix)}

    def draw_brightness(self, draw):
        """Return register values that give each sink a dot correction, a gray scale and a delay."""
        values = {}
        for sink in self.sinks:
            values[f"DOT{sink_number(sink)}"] = draw.choice([255, draw.randrange(1, 256)])
        for prefix in ("GS", "DLY"):
            words = {sink: draw.randrange(LEAST_WORD, MOST_WORD + 1) for sink in self.sinks}
            values |= word_registers(prefix, words)
        return values

    def draw_reporting(self, draw, masks):
        """Return register values with these fault masks, and a random Config bit for each zone."""
        values = self.all_named("FAULT_REPORTING", masks)
        for zone in self.oracle.zones:
            values[f"OTMP{ZONES[zone]}"] = draw.choice([CONFIG, 0])
        return values

    def draw_visible_write(self, draw):
        """Return a register's address and a new value, which would show if the chip took them."""
        registers = self.oracle.writable.values()
        register = draw.choice([register for register in registers if register.writable == 0xFF])
        present = min(self.oracle.values[register.name] or {0})
        return bytes([register.address, present ^ 0x5A])

    # Actions that write the registers.

    @action()
    def set_a_dot(self, draw):
        sink = draw.choice(self.sinks)
        dot = draw.choice([0, 1, 128, 255, draw.randrange(256)])
        with self.step(f"a dot correction of {dot} on {sink}"):
            self.write({f"DOT{sink_number(sink)}": dot})

    @action()
    def write_half_a_word(self, draw):
        """Write one byte of a gray scale or a delay. An MSB's unused upper bits are set too."""
        prefix = draw.choice(["GS", "DLY"])
        sink = draw.choice(self.sinks)
        half = draw.choice(["LSB", "MSB"])
        name = f"{prefix}{sink_number(sink)}_{half}"
        value = draw.randrange(256)
        with self.step(f"{name} = 0x{value:02X}"):
            self.chip.send(bytes([self.sheet.register(name).address, value]))
            self.record_writes({name: value})

    @action()
    def set_a_gray_scale_at_an_end(self, draw):
        sink = draw.choice(self.sinks)
        gray = draw.choice([0, 0, LEAST_WORD, MOST_WORD])
        with self.step(f"a gray scale of {gray} on {sink}", flashes=True):
            self.write(word_registers("GS", {sink: gray}))

    @action()
    def set_switches(self, draw):
        name = control_register(draw.choice(self.oracle.zones))
        value = draw.choice([0x00, 0xFF, draw.randrange(256)])
        with self.step(f"{name} = 0x{value:02X}"):
            self.write({name: value})

    @action()
    def set_reporting(self, draw):
        masks = draw.choice([0x00, 0x55, 0xFF, draw.randrange(256)])
        values = self.draw_reporting(draw, masks)
        with self.step(", ".join(f"{name} = 0x{value:02X}" for name, value in values.items())):
            self.write(values)

    @action()
    def write_a_burst(self, draw):
        """Write from any register on, through gaps and read-only registers."""
        first = draw.choice(draw.choice(self.runs)).address
        length = min(draw.choice([2, 5, 20]), (BURST_END - first) // ADDRESS_STEP)
        data = bytes(draw.randrange(256) for _ in range(length))
        written = {}
        for index, value in enumerate(data):
            register = self.sheet.register_at.get(first + ADDRESS_STEP * index)
            if register:
                written[register.name] = value
        with self.step(f"{data.hex(' ')} from 0x{first:02X} on", flashes=True):
            self.chip.send(bytes([first]) + data)
            self.record_writes(written)
            if len(written) < len(data):
                # The datasheet does not say whether a burst steps through a gap or jumps over it.
                for name, register in self.oracle.writable.items():
                    if register.address > first:
                        self.oracle.values[name] = None

    # Actions with traffic that the chip must ignore.

    @action()
    def send_stray_traffic(self, draw):
        address = self.chip.address
        data = self.draw_visible_write(draw)
        other = draw.choice([address ^ (1 << bit) for bit in range(1, 8)])
        frames = {
            f"a write to {other:02X}h": bytes([other]) + data,
            f"a frame for {other:02X}h with ours inside": bytes([other, address]) + data,
            "a frame with no value": bytes([address, data[0]])[: draw.choice([1, 2])],
            "a read with data on SDI": bytes([address | READ_BIT]) + data,
        }
        description = draw.choice(list(frames))
        with self.step(description, quiet=True):
            self.bench.spi(frames[description])

    @action(Capability.EDGE_TIMING)
    def send_a_broken_frame(self, draw):
        frame = bytes([self.chip.address]) + self.draw_visible_write(draw)
        bits = draw.choice([3, 7, 12, 17, 20, 23, None])
        description = f"a frame cut after {bits} bits" if bits else "a frame while CSB is high"
        with self.step(description, quiet=True):
            self.bench.spi(frame, bits=bits, selected=bits is not None)

    # Actions on the clocks, the enable, the supply and the temperature.

    @action()
    def change_the_timebase(self, draw):
        vsync_hertz, gsclk_hertz = draw.choice(
            [(57, None), (120, None), (245, None), (100, 500e3), (500e3 / COUNTS, 500e3)]
        )
        source = "GSCLK" if gsclk_hertz else "the PLL"
        counts = round(gsclk_hertz / vsync_hertz) if gsclk_hertz else COUNTS
        with self.step(f"VSYNC at {vsync_hertz:.0f} Hz on {source}"):
            self.chip.start_vsync(vsync_hertz, gsclk_hertz)
            self.oracle.frame = Frame(self.chip.frame_period, counts)
            self.oracle.on_gsclk = bool(gsclk_hertz)

    @action()
    def stop_vsync(self, draw):
        with self.step("VSYNC stopping"):
            self.chip.stop_frames()
            self.oracle.frame = None

    @action()
    def disable(self, draw):
        """Take EN low, sometimes while the chip is driving SDO low in a read."""
        can_interrupt = self.bench.has(Capability.ANY_WAVEFORM) and self.oracle.must_answer
        during_read = can_interrupt and draw.random() < 0.5
        if not during_read:
            with self.step("EN low"):
                self.set_enable(False)
            return
        with self.step("EN low in a read", flashes=True):
            with self.chip.driving("miso", 0):
                # To hold SDO low, the driver has cleared the scratch register and is reading it.
                self.record_writes({self.sheet.scratch_register.name: 0})
                self.set_enable(False)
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
        heated = f"the {zone}" if zone else "both chips"
        with self.step(f"overheating {heated}", flashes=True):
            self.bench.set_temperature(surely_hot(self.sheet), zone)
            self.oracle.heat(zone)
