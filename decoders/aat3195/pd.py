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

'''The AAT3195's declarations and its variants. `Steps` turns the bursts into currents.'''

import sigrokdecode as srd

from .codes import COUNTING
from .lists import VARIANTS
from .options import WARNINGS
from .steps import ANNOTATIONS, ROWS, Steps

class Decoder(Steps, srd.Decoder):
    api_version = 3
    id = 'aat3195'
    name = 'AAT3195'
    longname = 'Skyworks AAT3195-1 and -2'
    desc = 'Four-channel charge pump LED driver with 32 steps.'
    license = 'mit'
    inputs = ['s2cwire']
    outputs = ['aat3195']
    tags = ['IC', 'Lighting']
    options = (
        {'id': 'part', 'desc': 'Part', 'default': 'aat3195-1', 'values': tuple(sorted(VARIANTS))},
        COUNTING,
        WARNINGS,
    )
    annotations = ANNOTATIONS
    annotation_rows = ROWS

    def table(self) -> tuple:
        '''Return full scale in amperes, each code's share of it, and whether the count wraps.'''
        variant = VARIANTS.get(self.options['part'], VARIANTS['aat3195-1'])
        return variant['full_scale'], variant['shares'], variant['wraps']
