"""The AAT3195 uses the generic drivers: `set_code` on the -1 and -2, `set_duty` on the -3."""

from hil.chips.drivers.pwm import PwmDriver
from hil.chips.drivers.s2cwire import S2cDriver

DRIVER = {"s2cwire": S2cDriver, "pwm": PwmDriver}
