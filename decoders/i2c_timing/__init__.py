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
I2C with its timing and framing judged, against Standard-mode, Fast-mode or
Fast-mode Plus. The faults of a frame are marked as one. An interval may be one
sample off either way; one that straddles its limit is marked undecided.

Unlike the stock decoder, it notices a START or STOP anywhere in a byte, so an
aborted frame is marked and does not garble the next one. Its output is that of
'i2c', so any I2C decoder stacks on it.

With an address, only frames that are or may be for that device are judged.
'''

# A checkout keeps the shared modules here. `hil decoders install` copies them into this folder.
__path__.append(__path__[0] + '/../../hil/sigrok/runtime')

from .pd import Decoder

__all__ = ['Decoder']
