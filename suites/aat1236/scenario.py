"""All that can be done to an AAT1236."""

from hil import Capability, I2cMessage, I2cTiming, Led, Scenario, action

from .oracle import BR_CTRL, CH_CTRL, Aat1236Oracle

ADDRESS = 0x36
# One bit away, and the two ways of shifting it wrongly.
STRANGERS = (0x37, 0x34, 0x32, 0x3E, 0x26, 0x16, 0x76, 0x1B, 0x6C)


def some_pair(draw):
    """CH_CTRL's upper bits have no meaning, so they are set too."""
    register = draw.choice([BR_CTRL, CH_CTRL])
    return register, draw.choice([draw.randrange(256), draw.randrange(256), 0xFF, 0x00])


class Aat1236Scenario(Scenario):
    oracle_class = Aat1236Oracle

    def __init__(self, bench, chip):
        super().__init__(bench, chip)
        bench.allow("dev.nack", "dev.address", "dev.read", "i2c.framing", "reg.incomplete")

    def light(self, draw):
        with self.step("lighting", flashes=True):
            if self.oracle.tied_off | self.oracle.perhaps_tied_off:
                self.set_enable(False)
                for sink in self.sinks:
                    self.set_led(sink, Led.OK)
            self.set_enable(True)
            if self.oracle.usual_output is None and self.bench.has(Capability.VOLTAGE):
                self.write([(BR_CTRL, 0), (CH_CTRL, 0x1F)])
                self.oracle.usual_output = self.bench.voltage("VOUT").value
            self.write([(BR_CTRL, draw.randrange(256)), (CH_CTRL, 0x1F)])

    def set_enable(self, high):
        if high:
            self.chip.enable()
        else:
            self.chip.shut_down()
        self.oracle.enable(high)

    def write(self, *frames, timing=None):
        """Each frame is pairs of a register and its value. A repeated START lies between two frames."""
        messages = [
            I2cMessage(
                ADDRESS, bytes(byte for pair in frame for byte in pair), stop=frame is frames[-1]
            )
            for frame in frames
        ]
        replies = self.bench.i2c(*messages, timing=timing)
        if self.oracle.enabled and not self.oracle.hot:
            self.bench.expect_equal(
                all(reply.acknowledged for reply in replies), True, "acknowledged"
            )
        for register, value in (pair for frame in frames for pair in frame):
            self.oracle.write(register, value)

    def await_start(self):
        self.bench.wait(self.sheet.number("wake_time"))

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
        for value in (0x00, 0x1F):
            with self.step(f"CH_CTRL = 0x{value:02X}"):
                self.write([(CH_CTRL, value)])

    @action()
    def write_the_same_again(self, draw):
        if known := [pair for pair in self.oracle.registers.items() if pair[1] is not None]:
            with self.step("the same values again", quiet=not self.oracle.hot):
                self.write(known)

    @action()
    def write_many_pairs(self, draw):
        pairs = [some_pair(draw) for _ in range(draw.choice([2, 3, 4, 9]))]
        with self.step(
            f"the pairs {bytes(byte for pair in pairs for byte in pair).hex(' ')}", flashes=True
        ):
            self.write(pairs)

    @action()
    def write_around_a_repeated_start(self, draw):
        pairs = draw.sample([(BR_CTRL, draw.randrange(256)), (CH_CTRL, draw.randrange(1, 32))], 2)
        with self.step(
            f"{bytes(pairs[0]).hex(' ')}, a repeated START, {bytes(pairs[1]).hex(' ')}",
            flashes=True,
        ):
            self.write([pairs[0]], [pairs[1]])

    @action(Capability.EDGE_TIMING)
    def write_slowly(self, draw):
        """I2C has no slowest clock."""
        half, pair = draw.choice([5e-6, 50e-6, 5e-3, 50e-3]), some_pair(draw)
        with self.step(f"{bytes(pair).hex(' ')} at {0.5 / half:g} Hz"):
            self.write([pair], timing=I2cTiming(half, half, 1e-6, half, half, half, half))

    @action()
    def address_a_stranger(self, draw):
        stranger, heedless = draw.choice(STRANGERS), self.bench.has(Capability.EDGE_TIMING)
        data = draw.choice([bytes(some_pair(draw)), bytes([ADDRESS << 1, *some_pair(draw)])])
        with self.step(f"{data.hex(' ')} to 0x{stranger:02X}", quiet=True):
            [reply] = self.bench.i2c(I2cMessage(stranger, data, heedless=heedless))
            self.bench.expect_equal(reply.acknowledged, False, "answer to another address")

    @action(Capability.EDGE_TIMING)
    def write_after_a_strangers_repeated_start(self, draw):
        pair = some_pair(draw)
        with self.step(f"{bytes(pair).hex(' ')}, then a repeated START to another device"):
            own = I2cMessage(ADDRESS, bytes(pair), stop=False)
            self.bench.i2c(
                own, I2cMessage(draw.choice(STRANGERS), bytes(some_pair(draw)), heedless=True)
            )
            self.oracle.write(*pair)

    @action()
    def send_no_value(self, draw):
        data = draw.choice([b"", bytes([BR_CTRL]), bytes([CH_CTRL])])
        with self.step(f"a frame with no value ({data.hex() or 'nor a register'})", quiet=True):
            self.bench.i2c(I2cMessage(ADDRESS, data))

    @action(Capability.EDGE_TIMING)
    def break_a_frame_off(self, draw):
        # The STOP brings one more clock, so six bits are the most that leave the byte unfinished.
        data, bits = bytes(some_pair(draw))[: draw.randrange(3)], draw.randrange(1, 7)
        with self.step(f"a STOP {bits} bits into byte {len(data) + 1}", quiet=True):
            self.bench.i2c(I2cMessage(ADDRESS, data, cut=bits))

    @action()
    def try_a_read(self, draw):
        with self.step("a read", quiet=True):
            self.bench.i2c(I2cMessage(ADDRESS, read=draw.choice([1, 2])))

    @action()
    def disable(self, draw):
        in_a_frame = self.bench.has(Capability.ANY_WAVEFORM) and draw.random() < 0.5
        with self.step("EN low in an acknowledge" if in_a_frame else "EN low"):
            with self.chip.driving("sda" if in_a_frame else "", 0):
                self.set_enable(False)
            if in_a_frame:
                self.bench.expect_equal(bool(self.bench.level("sda")), True, "SDA let go")

    @action()
    def enable(self, draw):
        with self.step("EN high"):
            self.set_enable(True)

    @action(Capability.LED_FAULTS)
    def start_with_a_sink_tied_off(self, draw):
        if sink := self.some_sink(draw, Led.UNUSED):
            with self.step(f"a start with {sink} tied off", flashes=True):
                self.set_enable(False)
                self.set_led(sink, Led.UNUSED)
                self.set_enable(True)
                self.write([(BR_CTRL, draw.randrange(256)), (CH_CTRL, 0x1F)])

    def some_sink(self, draw, state):
        """A string is not fitted to a running chip's unused sink."""
        sink = super().some_sink(draw, state)
        return None if sink and self.oracle.leds[sink] is Led.UNUSED else sink
