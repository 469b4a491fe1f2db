# Generated from the chips' datasheet.toml by `make generated`.
# fmt: off

SOFT_START = 0.0013

RAIL_TIME = 1.0

DRAINING = 0.05

ORDERS = {'aat2822': ['AVDD', 'VGH', 'VGL'],
 'aat2822-1': ['AVDD', 'VGL', 'VGH'],
 'aat2823': ['AVDD', 'VGH', 'VGL'],
 'aat2823-1': ['AVDD', 'VGL', 'VGH'],
 'aat2824': ['AVDD', 'VGH', 'VGL'],
 'aat2824-1': ['AVDD', 'VGL', 'VGH'],
 'aat2825': ['AVDD', 'VGH', 'VGL'],
 'aat2825-1': ['AVDD', 'VGL', 'VGH']}
