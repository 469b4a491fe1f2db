##
## This file is part of the aat-hil project.
##
## Copyright (c) 2026 The aat-hil authors
##
## This program is free software under the MIT licence, and comes with no
## warranty. The file LICENSE of the project has its terms.
##
## SPDX-License-Identifier: MIT
##

'''
PWM dimming of Skyworks LED drivers: the PWM pin of the AAT1402, the EN/PWM pin
of the AAT3195-3, and the WDIM pin of the AAT2822 and AAT2823.

It shows each cycle's duty, each change of duty or frequency with the LED
current that it gives, and whatever breaks the part's limits. A cycle much
longer than the one before it is taken for a pause, and is not judged.

Connect EN/SET or WEN too, to see the true current. Without EN/SET the current
of an AAT1402 is that at code 1, which is the most that it can be.

The resistor is RSET on the AAT1402, and the ballast on the AAT2822 and AAT2823.
'''

# A checkout keeps the shared modules here. `hil decoders install` copies them into this folder.
__path__.append(__path__[0] + '/../../hil/sigrok/runtime')

from .pd import Decoder

__all__ = ['Decoder']
