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
This decoder stacks on top of 'i2c' or 'i2c_timing' and shows the writes to a
Skyworks AAT1236 LED driver at address 0x36: its two registers, their fields,
which sinks are on, and their current for the given RSET.

It marks a read, a missing acknowledge, an address shifted wrongly, an unknown
register and a register with no value. Other devices' traffic is left alone. The
'i2c' decoder may have either address format.
'''

# A checkout keeps the shared modules here. `hil decoders install` copies them into this folder.
__path__.append(__path__[0] + '/../../hil/sigrok/runtime')
__path__.append(__path__[0] + '/../../hil/chips/portable')

from .pd import Decoder

__all__ = ['Decoder']
