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
from .register_map import Access, Cell, Command, Condition, Effect, Factor, FieldSpec, Output, RegisterMap  # noqa: F401

RSET = 22600.0

GAIN = 456.0

LEAST_RSET = 14479.5

MAP = RegisterMap(
access=Access('i2c', (54,), False, True, 1, 0, 0, 0, True, (), True, 0, False, None, (), (), (), None),
cells={
0: Cell('BR_CTRL', 255, 255, 0, None, False, None, None, None, False, 1, 'big', ()),
1: Cell('CH_CTRL', 31, 31, 0, None, False, None, None, None, False, 1, 'big', ()),
},
commands={},
fields={},
outputs={
'A1': Output((Factor(bits=((0, 0, 4),), minus=(), of=None, when=()),), (Condition(bits=((1, 2, 1),), codes=(), negated=False),)),
'A2': Output((Factor(bits=((0, 0, 4),), minus=(), of=None, when=()),), (Condition(bits=((1, 1, 1),), codes=(), negated=False),)),
'A3': Output((Factor(bits=((0, 0, 4),), minus=(), of=None, when=()),), (Condition(bits=((1, 0, 1),), codes=(), negated=False),)),
'B1': Output((Factor(bits=((0, 4, 4),), minus=(), of=None, when=()),), (Condition(bits=((1, 4, 1),), codes=(), negated=False),)),
'B2': Output((Factor(bits=((0, 4, 4),), minus=(), of=None, when=()),), (Condition(bits=((1, 3, 1),), codes=(), negated=False),)),
},
shares=[1.0, 0.84, 0.71, 0.6, 0.51, 0.43, 0.35, 0.31, 0.26, 0.21, 0.18, 0.15, 0.135, 0.12, 0.105, 0.09],
first_code=0,
advised=None,
)

GROUPS = {'A': 0, 'B': 4}

SWITCHES = {'A1': 2, 'A2': 1, 'A3': 0, 'B1': 4, 'B2': 3}

SHARES = [1.0, 0.84, 0.71, 0.6, 0.51, 0.43, 0.35, 0.31, 0.26, 0.21, 0.18, 0.15, 0.135, 0.12, 0.105, 0.09]
