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
The frame timing of a Skyworks AAT2400 or AAT2401: the rate and pulse widths of
VSYNC, and where GSCLK is connected, its pulse widths, its rate, and VSYNC's
set-up and hold against it.

VSYNC must be 55 to 250 Hz on the internal PLL. With a GSCLK, a frame may be as
short as 500 us. The timebase 'auto' takes GSCLK for each frame in which it
runs.
'''

# A checkout keeps the shared modules here. `hil decoders install` copies them into this folder.
__path__.append(__path__[0] + '/../../hil/sigrok/runtime')

from .pd import Decoder

__all__ = ['Decoder']
