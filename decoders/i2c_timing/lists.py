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

STALL_PERIODS = 1000

BRIDGED = 3e-07

EARLY_SHARE = 0.2

RULES = {'i2c.f_scl': ('SCL', 'Hz'),
 'i2c.t_buf': ('Bus free', 's'),
 'i2c.t_hd_dat': ('Data hold', 's'),
 'i2c.t_hd_sta': ('START hold', 's'),
 'i2c.t_high': ('SCL high', 's'),
 'i2c.t_low': ('SCL low', 's'),
 'i2c.t_su_dat': ('Data set-up', 's'),
 'i2c.t_su_sta': ('START set-up', 's'),
 'i2c.t_su_sto': ('STOP set-up', 's')}

SPEEDS = {'fast': {'i2c.f_scl': (None, 400000.0),
          'i2c.t_buf': (1.3e-06, None),
          'i2c.t_hd_dat': (0.0, 9e-07),
          'i2c.t_hd_sta': (6e-07, None),
          'i2c.t_high': (6e-07, None),
          'i2c.t_low': (1.3e-06, None),
          'i2c.t_su_dat': (1e-07, None),
          'i2c.t_su_sta': (6e-07, None),
          'i2c.t_su_sto': (6e-07, None),
          'unstretched_low': 1.9e-06},
 'fast-plus': {'i2c.f_scl': (None, 1000000.0),
               'i2c.t_buf': (5e-07, None),
               'i2c.t_hd_dat': (0.0, 4.5e-07),
               'i2c.t_hd_sta': (2.6e-07, None),
               'i2c.t_high': (2.6e-07, None),
               'i2c.t_low': (5e-07, None),
               'i2c.t_su_dat': (5e-08, None),
               'i2c.t_su_sta': (2.6e-07, None),
               'i2c.t_su_sto': (2.6e-07, None),
               'unstretched_low': 7.4e-07},
 'standard': {'i2c.f_scl': (None, 100000.0),
              'i2c.t_buf': (4.7e-06, None),
              'i2c.t_hd_dat': (0.0, 3.45e-06),
              'i2c.t_hd_sta': (4e-06, None),
              'i2c.t_high': (4e-06, None),
              'i2c.t_low': (4.7e-06, None),
              'i2c.t_su_dat': (2.5e-07, None),
              'i2c.t_su_sta': (4.7e-06, None),
              'i2c.t_su_sto': (4e-06, None),
              'unstretched_low': 6e-06}}
