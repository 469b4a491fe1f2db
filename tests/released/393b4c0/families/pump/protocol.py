"""The AAT3195 means by its frames what any S²Cwire or PWM part does."""

from hil.chips.protocols.pwm import PwmProtocol
from hil.chips.protocols.s2cwire import S2cProtocol

PROTOCOL = {"s2cwire": S2cProtocol, "pwm": PwmProtocol}
