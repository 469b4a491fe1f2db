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
S2Cwire is the single-wire interface of Skyworks (AnalogicTech) LED drivers.

The host sends a burst of rising edges on the EN/SET pin. The chip latches their
number once the line has stayed high for the latch time, and shuts down once it
has stayed low for the off time.

A pulse that is too short, or that is longer than a legal pulse but shorter than
the timeout, leaves the count in doubt, and is marked. The limits are options,
typed with their unit; their defaults are those of the AAT1402.

Stack the aat1402 or aat3195 decoder on this one to see the LED current.
'''

# A checkout keeps the shared modules here. `hil decoders install` copies them into this folder.
__path__.append(__path__[0] + '/../../hil/sigrok/runtime')

from .pd import Decoder

__all__ = ['Decoder']
