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
OUTPUT_PYTHON format: ['READ' or 'WRITE', {'address': <int>, 'register': <name>, 'value': <int>}]
for each register.
'''

import sigrokdecode as srd

from .device import ANNOTATIONS, FRESH, Byte, Device
from .lists import GAIN, LEAST_RSET, LONGEST_FRAME, MAPS, RSET, STRAPS
from .options import WARNINGS, Quantity, declare, resistor_problem
from .phrases import describe
from .vsync_watchdog import VsyncWatchdog, is_lit

RESISTOR = Quantity('rset', 'RSET', RSET, 'Ohm', 'kOhm')

class Decoder(Device, srd.Decoder):
    api_version = 3
    id = 'aat2400'
    name = 'AAT2400'
    longname = 'Skyworks AAT2400 and AAT2401'
    desc = '16-channel LED driver with gray scale and dot control.'
    license = 'mit'
    inputs = ['spi']
    outputs = ['aat2400']
    tags = ['Display', 'IC', 'Lighting']
    options = declare(
        (RESISTOR,),
        {'id': 'part', 'desc': 'Part', 'default': 'aat2400', 'values': tuple(sorted(MAPS))},
        {'id': 'timebase', 'desc': 'PWM clock', 'default': 'pll', 'values': ('pll', 'gsclk')},
        FRESH,
        WARNINGS,
    )
    annotations = ANNOTATIONS + (('device', 'Device address'),)
    annotation_rows = (
        ('registers', 'Registers', (2, 3, 6)),
        ('warnings', 'Warnings', (4, 5)),
        ('values', 'Values', (0, 1)),
    )

    def reset(self) -> None:
        Device.reset(self)
        self.watchdog = VsyncWatchdog()
        self.last_vsync_edge = 0
        self.longest_vsync_phase = 0

    def configure(self) -> None:
        rset = RESISTOR.read(self.options)
        self.board_problem = resistor_problem(rset, LEAST_RSET)
        self.map = MAPS.get(self.options['part'], MAPS['aat2400'])
        self.full_scale = GAIN / rset

    def on_enable(self, now: int, high: bool) -> None:
        Device.on_enable(self, now, high)
        self.watch_light(now)

    def on_spi(self, ss: int, es: int, kind: str, first: object, second: object) -> None:
        if kind == 'VSYNC':
            self.on_vsync(ss, moved=first is not None)
        else:
            Device.on_spi(self, ss, es, kind, first, second)
        if kind == 'CS-CHANGE':
            self.watch_light(ss)

    def watch_light(self, now: int) -> None:
        '''While VSYNC is stopped, update the watchdog on whether any sink is on.'''
        if self.watchdog.since is not None:
            self.on_vsync(now, moved=False)
            self.watchdog.light(now, self.is_lit())

    def is_lit(self) -> bool:
        return self.enabled and any(is_lit(tracker) for tracker in self.trackers.values())

    def on_vsync(self, now: int, moved: bool) -> None:
        '''Report a VSYNC that has stopped while a sink is on. `moved` is True at an edge.'''
        longest = LONGEST_FRAME * self.samplerate + 1
        if self.options['timebase'] == 'gsclk':
            longest = max(longest, 1.5 * self.longest_vsync_phase)
        is_late = self.samplerate and now - self.last_vsync_edge > longest
        if is_late and self.watchdog.since is None:
            self.watchdog.begin(self.last_vsync_edge, longest, self.is_lit())
        since = self.watchdog.overdue(now)
        if since is not None:
            self.misuse(since, now, 'vsync.missing', 'VSYNC stands still while a sink is on')
        if moved:
            self.watchdog.end()
            self.longest_vsync_phase = max(now - self.last_vsync_edge, self.longest_vsync_phase)
            self.last_vsync_edge = now

    def reports_rule(self, rule: str) -> bool:
        return rule != 'reg.range' or self.options['timebase'] == 'pll'

    def show_head(self, head: Byte, address: int, read: bool) -> None:
        verb = '%s %02Xh' % ('Read' if read else 'Write', address)
        straps = 'ADDR1 %s, ADDR0 %s' % (STRAPS[address >> 3 & 3], STRAPS[address >> 1 & 3])
        texts = ['%s (%s)' % (verb, straps), verb, '%s %02X' % (verb[0], address), verb[0]]
        self.emit(head.start, head.end, 'device', texts)

    def show(self, device: int, start: int, end: int, payload: list, result: object) -> None:
        for position, address in result.selects:
            if address in self.map.cells:
                byte = payload[position]
                name = self.map.name(address)
                texts = ['From ' + name, name, '%02X' % address]
                self.emit(byte.start, byte.end, 'register', texts)

        values = self.tracker(device).values
        known = {self.map.name(address): value for address, value in values.items()}
        for index, (position, address, value, read) in enumerate(result.accesses):
            byte = payload[position]
            name = self.map.name(address)
            texts = ['%s = 0x%02X' % (name, value), name, '%02X' % value]
            self.emit(byte.start, byte.end, 'data', texts)
            packet = {'address': device, 'register': name, 'value': value}
            self.put(byte.start, byte.end, self.out_python, ['READ' if read else 'WRITE', packet])

            # An LSB and the MSB that follows it share one annotation.
            if name.endswith('_LSB') and index + 1 < len(result.accesses):
                continue
            first = byte
            if name.endswith('_MSB') and index:
                first = payload[position - 1]
            texts = describe(name, value, read, known, self.full_scale)
            prefix = '%02Xh: ' % device
            if read:
                prefix += 'read '
            kind = 'read' if read else 'write'
            self.emit(first.start, byte.end, kind, [prefix + texts[0]] + texts)
