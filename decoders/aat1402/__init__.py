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
This decoder stacks on top of 's2cwire' and shows what a Skyworks AAT1402 LED
driver makes of each burst: the code, its share of full scale, and the current
for the given RSET. The count wraps after 32.

After a burst that broke a timing limit, the code is unknown until the next
clean one. Use the aat_pwm decoder for the chip's PWM pin.
'''

# A checkout keeps the shared modules here. `hil decoders install` copies them into this folder.
__path__.append(__path__[0] + '/../../hil/sigrok/runtime')

from .pd import Decoder

__all__ = ['Decoder']
