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
This decoder stacks on top of 's2cwire' and shows what a Skyworks AAT3195-1 (30
mA) or AAT3195-2 (20 mA) LED driver makes of each burst: the code, its share of
full scale, and the current of each sink.

After a burst that broke a timing limit or had more than 32 edges, the code is
unknown until the next clean one. The AAT3195 takes highs down to 0.05 us; set
that in the s2cwire decoder. Use the aat_pwm decoder for the AAT3195-3.
'''

# A checkout keeps the shared modules here. `hil decoders install` copies them into this folder.
__path__.append(__path__[0] + '/../../hil/sigrok/runtime')

from .pd import Decoder

__all__ = ['Decoder']
