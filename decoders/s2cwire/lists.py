# Generated from the chips' datasheet.toml by `make generated`.
# fmt: off

LIMITS = {'high_max': 75.0,
 'high_min': 0.1,
 'latch': 500.0,
 'low_max': 75.0,
 'low_min': 0.3,
 'off': 500.0,
 'rate_max': 1.0}
