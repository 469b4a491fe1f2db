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

'''The AAT1402's declarations and its full scale. `Steps` turns the bursts into currents.'''

import sigrokdecode as srd

from .codes import COUNTING
from .lists import GAIN, LEAST_RSET, RSET, SHARES, WRAPS
from .options import WARNINGS, Quantity, declare, resistor_problem
from .steps import ANNOTATIONS, ROWS, Steps

RESISTOR = Quantity('rset', 'RSET', RSET, 'Ohm', 'kOhm')

class Decoder(Steps, srd.Decoder):
    api_version = 3
    id = 'aat1402'
    name = 'AAT1402'
    longname = 'Skyworks AAT1402'
    desc = 'Single-channel boost LED driver with 32 current steps.'
    license = 'mit'
    inputs = ['s2cwire']
    outputs = ['aat1402']
    tags = ['IC', 'Lighting']
    options = declare((RESISTOR,), COUNTING, WARNINGS)
    annotations = ANNOTATIONS
    annotation_rows = ROWS
    caveat = ' while PWM is high'

    def table(self) -> tuple:
        '''Return full scale in amperes, each code's share of it, and whether the count wraps.'''
        rset = RESISTOR.read(self.options)
        self.board_problem = resistor_problem(rset, LEAST_RSET)
        return GAIN / rset, SHARES, WRAPS
