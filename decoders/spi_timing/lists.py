# Generated from the chips' datasheet.toml by `make generated`.
# fmt: off

LEAST_LEAD = 6

LIMITS = {'f_sclk': 30.0,
 't_h_sdi': 24.0,
 't_high': 32.0,
 't_low': 32.0,
 't_su_cs': 24.0,
 't_su_sdi': 24.0}

AAT2400_FIRST_BYTES = [160, 161, 162, 163, 164, 165, 166, 167, 168, 169, 170, 171, 172, 173, 174, 175, 176, 177, 178,
 179, 180, 181, 182, 183, 184, 185, 186, 187, 188, 189, 190, 191]
