from hil.chips.drivers.i2c import I2cDriver
from hil.chips.drivers.pwm import PwmDriver
from hil.chips.drivers.s2cwire import S2cDriver
from hil.chips.drivers.spi import SpiDriver


class Lantern(I2cDriver):
    enables = 0

    def enable(self):
        super().enable()
        self.host.wait(self.datasheet.settle)
        self.enables += 1

    def dim(self):
        self.write({"SWITCHES": self.written["SWITCHES"] | 4})


DRIVER = {"i2c": Lantern, "spi": SpiDriver, "s2cwire": S2cDriver, "pwm": PwmDriver}
