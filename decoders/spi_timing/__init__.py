"""
SPI with its timing and framing judged. Each fault is marked on the interval at
fault. An interval may be one sample off either way; one that straddles its
limit is marked undecided. The limits are options, and their defaults are those
of the Skyworks AAT2400; a limit of 0 is not judged.

Unlike the stock decoder, it marks a frame that is not a whole number of bytes,
and gives no data for a frame that the capture's start cuts. Its output is that
of 'spi', so any SPI decoder with 8-bit words stacks on it.
"""

from .pd import Decoder

__all__ = ["Decoder"]
