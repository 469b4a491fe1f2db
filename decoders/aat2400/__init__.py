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
This decoder stacks on top of 'spi' or 'spi_timing' (mode 0, with CS#) and shows
the traffic of Skyworks AAT2400 and AAT2401 LED drivers: each device's address
straps, register names through bursts, dot correction in mA, gray scale and
delay as 12-bit values, and masks, faults and temperatures in words.

It marks an unknown register, a frame with no data, a write to a read-only or
test register, and on the internal PLL a value too near the ends of its range.
Other devices' traffic is left alone. Use aat_vsync for VSYNC and GSCLK.
'''

# A checkout keeps the shared modules here. `hil decoders install` copies them into this folder.
__path__.append(__path__[0] + '/../../hil/sigrok/runtime')
__path__.append(__path__[0] + '/../../hil/chips/portable')
__path__.append(__path__[0] + '/../../hil/families/aat2400')

from .pd import Decoder

__all__ = ['Decoder']
