from hil.chips.models.base import Led
from hil.chips.models.i2c import I2cModel
from hil.chips.models.pwm import PwmModel
from hil.chips.models.s2cwire import S2cModel
from hil.chips.models.spi import SpiModel

SWITCHES, STATUS = 0x04, 0x06


class Lantern(I2cModel):
    """STATUS has the wakes in its high half, the writes since the last in bits 3 to 1, and an open string in bit 0."""

    def prepare(self):
        super().prepare()
        self.dimmed_share = self.sheet.facts["dimmed_share"]

    def on_power(self):
        self.wakes = 0
        super().on_power()

    def reset(self):
        super().reset()
        self.writes = 0

    def wake(self):
        super().wake()
        self.wakes += 1

    def on_surroundings(self):
        super().on_surroundings()
        self.opened = Led.OPEN in self.leds.values()

    def write(self, address, value):
        super().write(address, value)
        self.writes += 1

    def read(self, address):
        return self.wakes % 16 << 4 | self.writes % 8 << 1 | self.opened if address == STATUS else super().read(address)

    def sink_share(self, sink):
        return super().sink_share(sink) * (self.dimmed_share if self.registers[SWITCHES] & 4 else 1)

    def voltage(self, node):
        return self.forced.get("ADJ", self.figure("reference")) if node == "REF" else super().voltage(node)


MODEL = {"i2c": Lantern, "spi": SpiModel, "s2cwire": S2cModel, "pwm": PwmModel}
