"""The actions that can be taken on an AAT1236, each of which is checked against its oracle.

The AAT1236 is written in pairs of bytes: a register's address, and then its value.
"""

from hil import Capability, I2cMessage, I2cTiming, Led, Scenario, action

from .oracle import BR_CTRL, CH_CTRL, Aat1236Oracle

ADDRESS = 0x36
# The addresses that differ by one bit, and then the chip's address shifted right and left.
OTHER_ADDRESSES = (0x37, 0x34, 0x32, 0x3E, 0x26, 0x16, 0x76, 0x1B, 0x6C)
ALL_SINKS_ON = 0x1F  # In CH_CTRL.


def draw_pair(draw):
    """Return a register and any value for it. CH_CTRL's unused upper bits are set too."""
    register = draw.choice([BR_CTRL, CH_CTRL])
    value = draw.choice([draw.randrange(256), draw.randrange(256), 0xFF, 0x00])
    return register, value


def as_bytes(pairs):
    return bytes(byte for pair in pairs for byte in pair)


class Aat1236Scenario(Scenario):
    oracle_class = Aat1236Oracle

    def __init__(self, bench, chip):
        super().__init__(bench, chip)
        # The actions break these rules on purpose.
        bench.allow("dev.nack", "dev.address", "dev.read", "i2c.framing", "reg.incomplete")

    def light(self, draw):
        with self.step("lighting", flashes=True):
            if self.oracle.may_be_disabled:
                self.set_enable(False)
                for sink in self.sinks:
                    self.set_led(sink, Led.OK)
            self.set_enable(True)
            if self.oracle.usual_output is None and self.bench.has(Capability.VOLTAGE):
                self.write([(BR_CTRL, 0), (CH_CTRL, ALL_SINKS_ON)])  # Step 0 is full scale.
                self.oracle.usual_output = self.bench.voltage("VOUT").value
            self.write([(BR_CTRL, draw.randrange(256)), (CH_CTRL, ALL_SINKS_ON)])

    def await_start(self):
        self.bench.wait(self.sheet.number("wake_time"))

    def some_sink(self, draw, state):
        """Choose a sink, but never one that is tied off: it gets no string while the chip runs."""
        sink = super().some_sink(draw, state)
        if sink and self.oracle.leds[sink] is Led.UNUSED:
            return None
        return sink

    # Commands, which go to both the chip and the oracle.

    def set_enable(self, high):
        if high:
            self.chip.enable()
        else:
            self.chip.shut_down()
        self.oracle.enable(high)

    def write(self, *frames, timing=None):
        """Send frames, each a list of (register, value) pairs, joined by repeated STARTs."""
        messages = [
            I2cMessage(ADDRESS, as_bytes(frame), stop=frame is frames[-1]) for frame in frames
        ]
        replies = self.bench.i2c(*messages, timing=timing)
        if self.oracle.enabled and not self.oracle.hot:
            acknowledged = all(reply.acknowledged for reply in replies)
            self.bench.expect_equal(acknowledged, True, "acknowledged")
        for frame in frames:
            for register, value in frame:
                self.oracle.write(register, value)

    # Actions that write the registers.

    @action()
    def set_brightness(self, draw):
        value = draw.randrange(256)
        with self.step(f"BR_CTRL = 0x{value:02X}"):
            self.write([(BR_CTRL, value)])

    @action()
    def set_switches(self, draw):
        value = draw.randrange(256)
        with self.step(f"CH_CTRL = 0x{value:02X}"):
            self.write([(CH_CTRL, value)])

    @action()
    def switch_all_off_and_on(self, draw):
        for value in (0x00, ALL_SINKS_ON):
            with self.step(f"CH_CTRL = 0x{value:02X}"):
                self.write([(CH_CTRL, value)])

    @action()
    def write_the_same_again(self, draw):
        registers = self.oracle.registers
        known = [(register, value) for register, value in registers.items() if value is not None]
        if known:
            with self.step("the same values again", quiet=not self.oracle.hot):
                self.write(known)

    @action()
    def write_many_pairs(self, draw):
        count = draw.choice([2, 3, 4, 9])
        pairs = [draw_pair(draw) for _ in range(count)]
        with self.step(f"the pairs {as_bytes(pairs).hex(' ')}", flashes=True):
            self.write(pairs)

    @action()
    def write_around_a_repeated_start(self, draw):
        pairs = [(BR_CTRL, draw.randrange(256)), (CH_CTRL, draw.randrange(1, 32))]
        first, second = draw.sample(pairs, 2)
        description = f"{bytes(first).hex(' ')}, a repeated START, {bytes(second).hex(' ')}"
        with self.step(description, flashes=True):
            self.write([first], [second])

    @action(Capability.EDGE_TIMING)
    def write_slowly(self, draw):
        """Write at a clock as slow as 10 Hz. I2C has no lowest frequency."""
        half_period = draw.choice([5e-6, 50e-6, 5e-3, 50e-3])
        pair = draw_pair(draw)
        timing = I2cTiming(
            low=half_period,
            high=half_period,
            data_hold=1e-6,
            start_hold=half_period,
            start_setup=half_period,
            stop_setup=half_period,
            bus_free=half_period,
        )
        with self.step(f"{bytes(pair).hex(' ')} at {0.5 / half_period:g} Hz"):
            self.write([pair], timing=timing)

    # Actions with traffic that the chip must ignore.

    @action()
    def address_a_stranger(self, draw):
        """Write to another device. The data may include the chip's own address byte."""
        address = draw.choice(OTHER_ADDRESSES)
        plain_data = bytes(draw_pair(draw))
        data_with_address = bytes([ADDRESS << 1, *draw_pair(draw)])
        data = draw.choice([plain_data, data_with_address])
        # Nothing acknowledges that address, so the data is only sent if the bench can go on anyway.
        message = I2cMessage(address, data, heedless=self.bench.has(Capability.EDGE_TIMING))
        with self.step(f"{data.hex(' ')} to 0x{address:02X}", quiet=True):
            [reply] = self.bench.i2c(message)
            self.bench.expect_equal(reply.acknowledged, False, "answer to another address")

    @action(Capability.EDGE_TIMING)
    def write_after_a_strangers_repeated_start(self, draw):
        """Write to the chip, and then to another device with no STOP in between."""
        pair = draw_pair(draw)
        to_chip = I2cMessage(ADDRESS, bytes(pair), stop=False)
        to_other = I2cMessage(draw.choice(OTHER_ADDRESSES), bytes(draw_pair(draw)), heedless=True)
        with self.step(f"{bytes(pair).hex(' ')}, then a repeated START to another device"):
            self.bench.i2c(to_chip, to_other)
            self.oracle.write(*pair)

    @action()
    def send_no_value(self, draw):
        data = draw.choice([b"", bytes([BR_CTRL]), bytes([CH_CTRL])])
        with self.step(f"a frame with no value ({data.hex() or 'nor a register'})", quiet=True):
            self.bench.i2c(I2cMessage(ADDRESS, data))

    @action(Capability.EDGE_TIMING)
    def break_a_frame_off(self, draw):
        pair = draw_pair(draw)
        data = bytes(pair)[: draw.randrange(3)]
        # The STOP brings one more clock, so six bits are the most that leave the byte unfinished.
        bits = draw.randrange(1, 7)
        with self.step(f"a STOP {bits} bits into byte {len(data) + 1}", quiet=True):
            self.bench.i2c(I2cMessage(ADDRESS, data, cut=bits))

    @action()
    def try_a_read(self, draw):
        with self.step("a read", quiet=True):
            self.bench.i2c(I2cMessage(ADDRESS, read=draw.choice([1, 2])))

    # Actions on the enable.

    @action()
    def disable(self, draw):
        """Take EN low, sometimes while the chip is pulling SDA low to acknowledge."""
        during_acknowledge = self.bench.has(Capability.ANY_WAVEFORM) and draw.random() < 0.5
        if not during_acknowledge:
            with self.step("EN low"):
                self.set_enable(False)
            return
        with self.step("EN low in an acknowledge"):
            with self.chip.driving("sda", 0):
                self.set_enable(False)
            self.bench.expect_equal(bool(self.bench.level("sda")), True, "SDA let go")

    @action()
    def enable(self, draw):
        with self.step("EN high"):
            self.set_enable(True)

    @action(Capability.LED_FAULTS)
    def start_with_a_sink_tied_off(self, draw):
        sink = self.some_sink(draw, Led.UNUSED)
        if not sink:
            return
        with self.step(f"a start with {sink} tied off", flashes=True):
            self.set_enable(False)
            self.set_led(sink, Led.UNUSED)
            self.set_enable(True)
            self.write([(BR_CTRL, draw.randrange(256)), (CH_CTRL, ALL_SINKS_ON)])
