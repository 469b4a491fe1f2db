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

RSET = 10000.0

GAIN = 309.6

LEAST_RSET = 9850.0

SHARES = [1.0, 0.97, 0.94, 0.9, 0.87, 0.84, 0.81, 0.77, 0.74, 0.71, 0.68, 0.65, 0.61, 0.58, 0.55, 0.52,
 0.48, 0.45, 0.42, 0.39, 0.35, 0.32, 0.29, 0.26, 0.23, 0.19, 0.16, 0.13, 0.1, 0.06, 0.03, 0.02]

WRAPS = True
