"""
PWM dimming of Skyworks LED drivers: the PWM pin of the AAT1402, the EN/PWM pin
of the AAT3195-3, and the WDIM pin of the AAT2822 and AAT2823.

It shows each cycle's duty, each change of duty or frequency with the LED
current that it gives, and whatever breaks the part's limits. A cycle much
longer than the one before it is taken for a pause, and is not judged.

The resistor is RSET on the AAT1402, and the ballast on the AAT2822 and AAT2823.
"""

from .pd import Decoder

__all__ = ["Decoder"]
