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

'''Decoder options that are typed as text with a unit, since PulseView's float box stops at 99.99.

The first release's float options remain, because a saved set-up opens only if each option has kept
its type. Each offers a single value, so that nothing can be mistyped into it. If the text option is
filled in, it overrides the float option.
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
    '''An option has an invalid value. The message says what to type instead.'''

def show(value: float, unit: str) -> str:
    '''Return a value with four digits and an SI prefix, such as "1.3 us".'''
    if unit == '%':
        return '%.4g %%' % (value * 100)
    if not value:
        return '0 ' + unit
    rounded = float('%.4g' % value)
    exponent = 3 * math.floor(math.log10(abs(rounded)) / 3)
    largest = 0 if unit == 's' else 9
    exponent = min(max(exponent, -12), largest)
    return '%.4g %s%s' % (rounded / 10.0**exponent, _PREFIXES[exponent], unit)

def parse(text: str, unit: str, what: str) -> float:
    '''Return the value of a text like "4k7" or "500 us". Only ohms and zero need no unit.'''
    found = _QUANTITY.match(re.sub('[\u00b5\u03bc]', 'u', text.strip()))
    if found:
        whole, prefix, decimals, name = found.groups()
        is_plain = not decimals or (whole.isdigit() and prefix)
        is_bare_zero = not name and not float(whole)
        if is_plain and (name.lower() in _UNIT_NAMES[unit] or is_bare_zero):
            # "mhz" is read as megahertz.
            power = 6 if (prefix, unit) == ('m', 'Hz') else _EXPONENTS[prefix]
            value = float(whole + '.' + decimals if decimals else whole) * 10.0**power
            if value < 1e12:
                return value
    example = {'Ohm': '10k or 1.15', 's': '500 us', 'Hz': '30 MHz'}[unit]
    raise BadOption('%s cannot be %r; type it like %s' % (what, text, example))

class Quantity:
    '''A numeric setting, declared as the text option NAME_text and the older float option NAME.

    Args:
        what: The label that the user sees.
        usual: The default value, in `unit`.
        former_unit: The unit of the float option, such as 'us'.
        may_be_zero: Whether 0 is a valid value. If not, 0 stands for `usual`.
    '''

    def __init__(
        self, name: str, what: str, usual: float, unit: str, former_unit: str,
        may_be_zero: bool = False
    ) -> None:
        self.name = name
        self.what = what
        self.usual = usual
        self.unit = unit
        self.former_unit = former_unit
        self.may_be_zero = may_be_zero
        self.scale = 10.0 ** _EXPONENTS[former_unit[: -len(unit)]]

    def declared(self) -> tuple:
        '''Return sigrok's declarations of the text option and of the float option.'''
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
        '''Return the value that the user has set, in `unit`.'''
        text = options[self.name + '_text']
        if text.strip():
            value = parse(text, self.unit, self.what)
        else:
            value = options[self.name] * self.scale
        if not 0 <= value < 1e12:
            given = options[self.name]
            raise BadOption('%s cannot be %g %s' % (self.what, given, self.former_unit))
        if not value and not self.may_be_zero:
            return self.usual
        return value

def declare(quantities: tuple, *others: dict) -> tuple:
    '''Return a decoder's `options`: the text options, the others, and last the float options.'''
    pairs = [quantity.declared() for quantity in quantities]
    text_options = [pair[0] for pair in pairs]
    float_options = [pair[1] for pair in pairs]
    return tuple(text_options + list(others) + float_options)

def resistor_problem(ohms: float, least: float) -> str:
    '''Return what is wrong with the resistor that sets the current, or '' if nothing is.

    Raises:
        BadOption: The resistor is so small that it must have been mistyped.
    '''
    if ohms < least / 10:
        shown = (show(ohms, 'Ohm'), show(least, 'Ohm'))
        raise BadOption('a resistor of %s cannot be meant; type it like %s' % shown)
    if ohms < least:
        return 'this resistor sets more current than the part is rated for'
    return ''
