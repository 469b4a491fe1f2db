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

# Generated from the chips' datasheet.toml by `make generated`.

SLOWEST_SINGLE_CYCLE = 0.0105

LONG_CYCLE = 1.5

RECOVERY_CYCLES = 3

BRIEF_PERIODS = 2.5

UNSEEN_DUTY = 0.02

RAMP_STEP = 0.25

DUTY_JUMP = 0.25

S2C_LIMITS = {'high_max': 7.5e-05,
 'high_min': 1e-07,
 'latch': 0.0005,
 'low_max': 7.5e-05,
 'low_min': 3e-07,
 'off': 0.0005,
 'rate_max': 1000000.0}

PARTS = {'aat1402': {'duty': (0.01, None),
             'frequency': (100.0, 100000.0),
             'full_scale': 0.030959999999999998,
             'least_resistor': 9850.0,
             'low': (None, None),
             'off': None,
             'resistor': 10000.0,
             'shares': [1.0, 0.97, 0.94, 0.9, 0.87, 0.84, 0.81, 0.77, 0.74, 0.71, 0.68, 0.65,
                        0.61, 0.58, 0.55, 0.52, 0.48, 0.45, 0.42, 0.39, 0.35, 0.32, 0.29, 0.26,
                        0.23, 0.19, 0.16, 0.13, 0.1, 0.06, 0.03, 0.02]},
 'aat2822': {'duty': (0.05, None),
             'frequency': (None, 1000.0),
             'full_scale': 0.2608695652173913,
             'least_resistor': 1.13275,
             'low': (None, None),
             'off': None,
             'resistor': 1.15,
             'shares': []},
 'aat2823': {'duty': (0.05, None),
             'frequency': (None, 1000.0),
             'full_scale': 0.2608695652173913,
             'least_resistor': 1.13275,
             'low': (None, None),
             'off': None,
             'resistor': 1.15,
             'shares': []},
 'aat3195-3': {'duty': (0.1, None),
               'frequency': (None, 50000.0),
               'full_scale': 0.03,
               'least_resistor': 0,
               'low': (None, 0.00015),
               'off': 0.001,
               'resistor': None,
               'shares': []}}
