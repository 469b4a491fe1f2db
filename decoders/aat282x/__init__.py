"""
The start-up order of the panel rails of a Skyworks AAT2822, AAT2823, AAT2824
or AAT2825: AVDD, VGH, VGL, or on the -1 parts AVDD, VGL, VGH.

Each rail's channel must be high while the rail is up, as from a comparator at
90 % of its voltage. Connect at least two rails. With EN, rails that move while
the chip is disabled are not judged; with WEN too, raising both enables
together draws a warning.
"""

from .pd import Decoder

__all__ = ["Decoder"]
