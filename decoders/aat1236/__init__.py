"""
This decoder stacks on top of 'i2c' or 'i2c_timing' and shows the writes to a
Skyworks AAT1236 LED driver at address 0x36: its two registers, their fields,
which sinks are on, and their current for the given RSET.

It marks a read, a missing acknowledge, an address shifted wrongly, an unknown
register and a register with no value. Other devices' traffic is left alone.
Leave the 'i2c' decoder's address format at 'shifted'.
"""

from .pd import Decoder

__all__ = ["Decoder"]
