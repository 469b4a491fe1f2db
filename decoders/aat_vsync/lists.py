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

RULES = {'gsclk.frequency': ('GSCLK', 'Hz'),
 'gsclk.t_high': ('GSCLK high', 's'),
 'gsclk.t_low': ('GSCLK low', 's'),
 'vsync.frequency': ('VSYNC', 'Hz'),
 'vsync.t_h': ('VSYNC hold', 's'),
 'vsync.t_high': ('VSYNC high', 's'),
 'vsync.t_low': ('VSYNC low', 's'),
 'vsync.t_su': ('VSYNC set-up', 's')}

LIMITS = {'gsclk.frequency': (None, 1000000.0),
 'gsclk.t_high': (3.2e-08, None),
 'gsclk.t_low': (3.2e-08, None),
 'vsync.frequency': (55.0, 250.0),
 'vsync.t_h': (2.4e-08, None),
 'vsync.t_high': (3.2e-08, None),
 'vsync.t_low': (3.2e-08, None),
 'vsync.t_su': (2.4e-08, None)}

LEAST_CLOCKS = 8

SLOWEST_PHASE = 0.0002

RATE_WITH_GSCLK = (None, 2000.0)
