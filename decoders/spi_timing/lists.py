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

LEAST_LEAD = 6

LEAST_SILENCE = 0.0002

SILENT_PERIODS = 50

MERGED_PAUSES = 3

OVERDUE = 2

LIMITS = {'f_sclk': 30000000.0,
 't_h_sdi': 2.4e-08,
 't_high': 3.2e-08,
 't_low': 3.2e-08,
 't_su_cs': 2.4e-08,
 't_su_sdi': 2.4e-08}

FIRST_BYTES = {'aat2400': [160, 161, 162, 163, 164, 165, 166, 167, 168, 169, 170, 171, 172, 173, 174, 175,
             176, 177, 178, 179, 180, 181, 182, 183, 184, 185, 186, 187, 188, 189, 190, 191]}
