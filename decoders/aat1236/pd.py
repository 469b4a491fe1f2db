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

'''
OUTPUT_PYTHON format: ['WRITE', {'register': <name>, 'value': <int>}] for each register that the
chip accepted.
'''

import sigrokdecode as srd

from .device import FRESH, Byte, Device
from .lists import GAIN, GROUPS, LEAST_RSET, MAP, RSET, SHARES, SWITCHES
from .options import WARNINGS, Quantity, declare, resistor_problem

RESISTOR = Quantity('rset', 'RSET', RSET, 'Ohm', 'kOhm')

class Decoder(Device, srd.Decoder):
    api_version = 3
    id = 'aat1236'
    name = 'AAT1236'
    longname = 'Skyworks AAT1236'
    desc = 'Five-channel boost LED driver with two dimming groups.'
    license = 'mit'
    inputs = ['i2c']
    outputs = ['aat1236']
    tags = ['IC', 'Lighting']
    options = declare((RESISTOR,), FRESH, WARNINGS)
    annotations = (
        ('register', 'Register'),
        ('value', 'Value'),
        ('field', 'Field'),
        ('misuse', 'Misuse'),
        ('doubt', 'Doubtful frame'),
        ('event', 'New LED current'),
    )
    annotation_rows = (
        ('fields', 'Fields', (2,)),
        ('registers', 'Registers', (0, 1)),
        ('currents', 'New LED current', (5,)),
        ('warnings', 'Warnings', (3, 4)),
    )

    def configure(self) -> None:
        rset = RESISTOR.read(self.options)
        self.board_problem = resistor_problem(rset, LEAST_RSET)
        self.map = MAP
        self.full_scale = GAIN / rset

    def show(self, device: int, start: int, end: int, payload: list, result: object) -> None:
        '''Annotate a write, whose payload is pairs of a register's address and its value.'''
        for index, address in result.selects:
            name = MAP.name(address)
            self.emit(payload[index].start, payload[index].end, 'register', [name, name[:2]])
        for byte in payload[1::2]:
            self.emit(byte.start, byte.end, 'value', ['= 0x%02X' % byte.value, '%02X' % byte.value])
        written = {}
        for index, address, _, _ in result.accesses:
            name = MAP.name(address)
            byte = payload[index]
            written[name] = byte.value
            self.put_fields(name, byte)
            packet = ['WRITE', {'register': name, 'value': byte.value}]
            self.put(payload[index - 1].start, byte.end, self.out_python, packet)
        if written:
            self.emit(start, end, 'event', self.describe(written))

    def put_fields(self, name: str, byte: Byte) -> None:
        '''Annotate each field of a register's value, over the field's own bits.'''
        if len(byte.bits) != 8:
            return

        def put_field(low: int, high: int, texts: list) -> None:
            # A bit is (value, start, end). The highest bit is the first on the wire.
            self.emit(byte.bits[high][1], byte.bits[low][2], 'field', texts)

        if name == 'BR_CTRL':
            # Each group has a step of four bits.
            for group, shift in sorted(GROUPS.items(), reverse=True):
                step = byte.value >> shift & 0xF
                texts = ['Group %s: step %d' % (group, step), '%s: %d' % (group, step), group]
                put_field(shift, shift + 3, texts)
        else:
            for sink, bit in sorted(SWITCHES.items(), key=lambda item: -item[1]):
                if byte.value >> bit & 1:
                    put_field(bit, bit, [sink + ' on', sink])
                else:
                    put_field(bit, bit, [sink + ' off', '-'])

    def describe(self, written: dict) -> list:
        '''Return the texts for the LED currents that the `written` registers set.'''
        long, short = [], []
        for group, shift in sorted(GROUPS.items()):
            if 'BR_CTRL' in written:
                share = SHARES[written['BR_CTRL'] >> shift & 0xF]
                milliamps = self.full_scale * share * 1e3
                long.append('group %s %.3g %%, %.2f mA' % (group, share * 100, milliamps))
                short.append('%s %.1f mA' % (group, milliamps))
            if 'CH_CTRL' in written:
                sinks = [sink for sink in sorted(SWITCHES) if sink[0] == group]
                lit = ' '.join(sink for sink in sinks if written['CH_CTRL'] >> SWITCHES[sink] & 1)
                if lit:
                    long.append(lit + ' on')
                    short.append(lit)
                else:
                    long.append('group %s off' % group)
                    short.append(group + ' off')
        return ['; '.join(long), ', '.join(short), 'Set']
