"""The AAT3195 uses the generic protocols. The part's bus selects one of them."""

from hil.chips.protocols.pwm import PwmProtocol
from hil.chips.protocols.s2cwire import S2cProtocol

PROTOCOL = {"s2cwire": S2cProtocol, "pwm": PwmProtocol}
