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
SPI with its timing and framing judged. The faults of a frame are marked as one.
An interval may be one sample off either way; one that straddles its limit is
marked undecided. The limits are options, typed with their unit, and their
defaults are those of the Skyworks AAT2400; a limit of 0 is not judged.

Unlike the stock decoder, it marks a frame that is not a whole number of bytes,
and gives no data for a frame that the capture's start cuts. Its output is that
of 'spi', so any SPI decoder with 8-bit words stacks on it.
'''

# A checkout keeps the shared modules here. `hil decoders install` copies them into this folder.
__path__.append(__path__[0] + '/../../hil/sigrok/runtime')

from .pd import Decoder

__all__ = ['Decoder']
