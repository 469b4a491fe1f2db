# Generated from the chips' datasheet.toml by `make generated`.
# fmt: off

SLOWEST_SINGLE_CYCLE = 0.0105

PARTS = {'aat1402': {'duty': (0.01, None),
             'frequency': (100.0, 100000.0),
             'full_scale': 0.030959999999999998,
             'low': (None, None),
             'off': None,
             'resistor': 10000.0,
             'suffix': ' at code 1'},
 'aat2822': {'duty': (0.05, None),
             'frequency': (None, 1000.0),
             'full_scale': 0.2608695652173913,
             'low': (None, None),
             'off': None,
             'resistor': 1.15,
             'suffix': ''},
 'aat2823': {'duty': (0.05, None),
             'frequency': (None, 1000.0),
             'full_scale': 0.2608695652173913,
             'low': (None, None),
             'off': None,
             'resistor': 1.15,
             'suffix': ''},
 'aat3195-3': {'duty': (0.1, None),
               'frequency': (None, 50000.0),
               'full_scale': 0.03,
               'low': (None, 0.00015),
               'off': 0.001,
               'resistor': None,
               'suffix': ''}}
