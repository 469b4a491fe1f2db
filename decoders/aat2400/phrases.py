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

'''Describe the value of an AAT2400 register in words, for its annotation.

A register's name is its group and a number, as in DOT3, CTL1 or GS7_LSB. The bit layouts are those
of the family's datasheet.toml.
'''

import re

from .lists import COUNTS, FAULTS, REPORTING, TEMPERATURES

_GROUP_AND_NUMBER = re.compile(r'(\D+)(\d*)')
_DOT_FULL_SCALE = 255
_SINKS_PER_CONTROL_REGISTER = 8
_SINKS_PER_FAULT_REGISTER = 4
# The bits of an OTMP register.
_TEMPERATURE_BITS = 0b011
_SHUTDOWN_ONLY_BIT = 0b100

def describe(name: str, value: int, is_read: bool, known: dict, full_scale: float) -> list:
    '''Return the texts for one register access, from long to short.

    Args:
        name: The register's name.
        value: The byte that was written or read.
        known: The device's register values that are known after the access, by name.
        full_scale: A sink's current at the greatest DOT value, in amperes.
    '''
    group, number = _GROUP_AND_NUMBER.match(name).groups()
    if group == 'DOT':
        milliamps = '%.2f mA' % (full_scale * (value / _DOT_FULL_SCALE) * 1e3)
        return ['%s = %d: %s' % (name, value, milliamps), milliamps, str(value)]

    counts = _twelve_bit_value(group + number, known)
    if counts is not None:
        # It is a gray scale or a delay, in counts of the frame.
        assignment = '%s%s = %d' % (group, number, counts)
        meaning = 'on' if group == 'GS' else 'of a frame late'
        percent = counts / COUNTS * 100
        return ['%s: %.1f %% %s' % (assignment, percent, meaning), assignment, str(counts)]

    if group == 'CTL':
        meaning = _enabled_sinks(int(number), value)
    elif group == 'FAULT':
        meaning = _faults(int(number), value)
    elif group == 'FAULT_REPORTING':
        meaning = _fault_reporting(int(number), value)
    elif group == 'OTMP':
        meaning = _over_temperature(int(number), value, is_read)
    else:
        return ['%s = 0x%02X' % (name, value), '%02X' % value]
    # The short text keeps its comma, to show that there is more.
    first_item, comma, _ = meaning.partition(',')
    return [name + ': ' + meaning, meaning, first_item + comma, '%02X' % value]

def _twelve_bit_value(name: str, known: dict) -> 'int | None':
    '''Return a value such as GS7, or None unless both of its registers are known.'''
    low = known.get(name + '_LSB')
    high = known.get(name + '_MSB')
    if low is None or high is None:
        return None
    return high << 8 | low

def _enabled_sinks(number: int, value: int) -> str:
    '''Describe CTL1 or CTL2. Bit 0 of CTL1 switches CS1 on, and bit 0 of CTL2 switches CS9 on.'''
    first_sink = (number - 1) * _SINKS_PER_CONTROL_REGISTER + 1
    set_bits = [bit for bit in range(_SINKS_PER_CONTROL_REGISTER) if value >> bit & 1]
    if not set_bits:
        return 'all off'
    return ' '.join('CS%d' % (first_sink + bit) for bit in set_bits) + ' on'

def _sink_codes(number: int, value: int) -> list:
    '''Return (sink, code) for the four sinks of a FAULT or FAULT_REPORTING register.

    Each sink has two bits. In register 2, for example:

        bits  7:6  5:4  3:2  1:0
        sink  CS8  CS7  CS6  CS5
    '''
    first_sink = (number - 1) * _SINKS_PER_FAULT_REGISTER + 1
    codes = []
    for index in range(_SINKS_PER_FAULT_REGISTER):
        code = (value >> 2 * index) & 0b11
        codes.append((first_sink + index, code))
    return codes

def _faults(number: int, value: int) -> str:
    faults = ['CS%d %s' % (sink, FAULTS[code]) for sink, code in _sink_codes(number, value) if code]
    if not faults:
        return FAULTS[0]
    return ', '.join(faults)

def _fault_reporting(number: int, value: int) -> str:
    settings = ['CS%d %s' % (sink, REPORTING[code]) for sink, code in _sink_codes(number, value)]
    return ', '.join(settings)

def _over_temperature(number: int, value: int, is_read: bool) -> str:
    '''Describe OTMP1 or OTMP2. The temperature bits mean something only in a read.'''
    words = ['master' if number == 1 else 'slave']
    if is_read:
        words.append('temperature %s,' % TEMPERATURES[value & _TEMPERATURE_BITS])
    if value & _SHUTDOWN_ONLY_BIT:
        words.append('reports shutdown only')
    else:
        words.append('reports warning and shutdown')
    return ' '.join(words)
