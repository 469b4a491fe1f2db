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

'''Options that are typed with their unit, as PulseView's box for a float stops at 99.99.

The float options of the first release stay, since a saved set-up opens only if each option has kept its type. They
have one value to choose from, so nothing can be mistyped into them. A text that is given takes their place.
'''

import math
import re

_PREFIXES = {-12: 'p', -9: 'n', -6: 'u', -3: 'm', 0: '', 3: 'k', 6: 'M', 9: 'G'}
_EXPONENTS = dict({prefix: power for power, prefix in _PREFIXES.items()}, K=3, R=0)
_QUANTITY = re.compile(r'(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+) *([pnumkKMGR]?)(\d*) *(.*)$')
_UNIT_NAMES = {'Ohm': ('', 'ohm', 'ohms', '\u03c9'), 's': ('s',), 'Hz': ('hz',)}
WARNINGS = {'id': 'warnings', 'desc': 'Warnings', 'default': 'merged', 'values': ('merged', 'each')}
LENGTH = {'id': 'length', 'desc': 'Length of the capture, if known', 'default': ''}

class BadOption(Exception):
    '''Its text says what to type in its place.'''

def show(value: float, unit: str) -> str:
    if unit == '%':
        return '%.4g %%' % (value * 100)
    if not value:
        return '0 ' + unit
    rounded = float('%.4g' % value)
    exponent = min(max(3 * math.floor(math.log10(abs(rounded)) / 3), -12), 0 if unit == 's' else 9)
    return '%.4g %s%s' % (rounded / 10.0**exponent, _PREFIXES[exponent], unit)

def parse(text: str, unit: str, what: str) -> float:
    '''Like "12k", "4k7" or "500 us". Only ohms and zero may go without their unit.'''
    found = _QUANTITY.match(re.sub('[\u00b5\u03bc]', 'u', text.strip()))
    if found:
        whole, prefix, decimals, name = found.groups()
        is_plain = not decimals or (whole.isdigit() and prefix)
        if is_plain and (name.lower() in _UNIT_NAMES[unit] or not (name or float(whole))):
            power = 6 if (prefix, unit) == ('m', 'Hz') else _EXPONENTS[prefix]
            value = float(whole + '.' + decimals if decimals else whole) * 10.0**power
            if value < 1e12:
                return value
    example = {'Ohm': '10k or 1.15', 's': '500 us', 'Hz': '30 MHz'}[unit]
    raise BadOption('%s cannot be %r; type it like %s' % (what, text, example))

class Quantity:
    '''`usual` is in `unit`, and the former option in `former_unit`. Where 0 cannot be meant, it stands for `usual`.'''

    def __init__(self, name: str, what: str, usual: float, unit: str, former_unit: str, may_be_zero: bool = False):
        self.name, self.what, self.usual, self.unit = name, what, usual, unit
        self.former_unit, self.may_be_zero = former_unit, may_be_zero
        self.scale = 10.0 ** _EXPONENTS[former_unit[: -len(unit)]]

    def declared(self) -> tuple:
        hint = 'usually ' + show(self.usual, self.unit) if self.usual else 'if not the usual one'
        former = round(self.usual / self.scale, 9) if self.may_be_zero else 0.0
        return (
            {'id': self.name + '_text', 'desc': '%s (%s)' % (self.what, hint), 'default': ''},
            {
                'id': self.name,
                'desc': 'For older set-ups: %s (%s)' % (self.name, self.former_unit),
                'default': former,
                'values': (former,),
            },
        )

    def read(self, options: dict) -> float:
        text = options[self.name + '_text']
        value = parse(text, self.unit, self.what) if text.strip() else options[self.name] * self.scale
        if not 0 <= value < 1e12:
            raise BadOption('%s cannot be %g %s' % (self.what, options[self.name], self.former_unit))
        return value if value or self.may_be_zero else self.usual

def declare(quantities: tuple, *others: dict) -> tuple:
    '''A decoder's `options`, with the former ones last.'''
    pairs = [each.declared() for each in quantities]
    return tuple([pair[0] for pair in pairs] + list(others) + [pair[1] for pair in pairs])

def resistor_problem(ohms: float, least: float) -> str:
    '''What is wrong with a resistor that sets the current, if anything. One that is far too small was mistyped.'''
    if ohms < least / 10:
        raise BadOption('a resistor of %s cannot be meant; type it like %s' % (show(ohms, 'Ohm'), show(least, 'Ohm')))
    return 'this resistor sets more current than the part is rated for' if ohms < least else ''
