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
The start-up order of the panel rails of a Skyworks AAT2822, AAT2823, AAT2824 or
AAT2825: AVDD, VGH, VGL, or on the -1 parts AVDD, VGL, VGH.

Each rail's channel must be high while the rail is up, as from a comparator at
90 % of its voltage. Connect at least two rails. With EN, rails that move while
the chip is disabled are not judged; with WEN too, raising both enables together
draws a warning.
'''

# A checkout keeps the shared modules here. `hil decoders install` copies them into this folder.
__path__.append(__path__[0] + '/../../hil/sigrok/runtime')
__path__.append(__path__[0] + '/../../hil/families/aat2822')

from .pd import Decoder

__all__ = ['Decoder']
