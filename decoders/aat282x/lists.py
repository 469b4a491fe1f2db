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

SOFT_START = 0.0013

DRAINING = 0.05

ORDERS = {'aat2822': ['AVDD', 'VGH', 'VGL'],
 'aat2822-1': ['AVDD', 'VGL', 'VGH'],
 'aat2823': ['AVDD', 'VGH', 'VGL'],
 'aat2823-1': ['AVDD', 'VGL', 'VGH'],
 'aat2824': ['AVDD', 'VGH', 'VGL'],
 'aat2824-1': ['AVDD', 'VGL', 'VGH'],
 'aat2825': ['AVDD', 'VGH', 'VGL'],
 'aat2825-1': ['AVDD', 'VGL', 'VGH']}

RAIL_TIME = 1.0
