# Generated from the chips' datasheet.toml by `make generated`.
# fmt: off

RSET = 22600.0

GAIN = 456.0

ADDRESS = 54

REGISTERS = {0: 'BR_CTRL', 1: 'CH_CTRL'}

GROUPS = {'A': 0, 'B': 4}

SWITCHES = {'A1': 2, 'A2': 1, 'A3': 0, 'B1': 4, 'B2': 3}

SHARES = [1.0, 0.84, 0.71, 0.6, 0.51, 0.43, 0.35, 0.31, 0.26, 0.21, 0.18, 0.15, 0.135, 0.12, 0.105, 0.09]
