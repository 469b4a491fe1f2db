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
OUTPUT_PYTHON format: ['READ' or 'WRITE', {'address': <int>, 'register': <name>, 'value': <int>}] for each register.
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
        self.stillness = VsyncWatchdog()
        self.vsync_moved = self.vsync_phase = 0

    def configure(self) -> None:
        rset = RESISTOR.read(self.options)
        self.board_problem = resistor_problem(rset, LEAST_RSET)
        self.map, self.full_scale = MAPS.get(self.options['part'], MAPS['aat2400']), GAIN / rset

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
        if self.stillness.since is not None:
            self.on_vsync(now, moved=False)
            self.stillness.light(now, self.is_lit())

    def is_lit(self) -> bool:
        return self.enabled and any(is_lit(follower) for follower in self.followers.values())

    def on_vsync(self, now: int, moved: bool) -> None:
        longest = LONGEST_FRAME * self.samplerate + 1
        if self.options['timebase'] == 'gsclk':
            longest = max(longest, 1.5 * self.vsync_phase)
        if self.stillness.since is None and self.samplerate and now - self.vsync_moved > longest:
            self.stillness.begin(self.vsync_moved, longest, self.is_lit())
        since = self.stillness.overdue(now)
        if since is not None:
            self.misuse(since, now, 'vsync.missing', 'VSYNC stands still while a sink is on')
        if moved:
            self.stillness.end()
            self.vsync_moved, self.vsync_phase = now, max(now - self.vsync_moved, self.vsync_phase)

    def heeds(self, rule: str) -> bool:
        return rule != 'reg.range' or self.options['timebase'] == 'pll'

    def show_head(self, head: Byte, address: int, read: bool) -> None:
        verb = '%s %02Xh' % ('Read' if read else 'Write', address)
        straps = 'ADDR1 %s, ADDR0 %s' % (STRAPS[address >> 3 & 3], STRAPS[address >> 1 & 3])
        self.tell(
            head.start, head.end, 'device', ['%s (%s)' % (verb, straps), verb, '%s %02X' % (verb[0], address), verb[0]]
        )

    def show(self, device: int, start: int, end: int, payload: list, account: object) -> None:
        for place, address in account.selects:
            if address in self.map.cells:
                name = self.map.name(address)
                self.tell(
                    payload[place].start, payload[place].end, 'register', ['From ' + name, name, '%02X' % address]
                )
        known = {self.map.name(address): value for address, value in self.follower(device).values.items()}
        for index, (place, address, value, read) in enumerate(account.accesses):
            byte, name = payload[place], self.map.name(address)
            self.tell(byte.start, byte.end, 'data', ['%s = 0x%02X' % (name, value), name, '%02X' % value])
            packet = {'address': device, 'register': name, 'value': value}
            self.put(byte.start, byte.end, self.out_python, ['READ' if read else 'WRITE', packet])
            if name.endswith('_LSB') and index + 1 < len(account.accesses):
                continue
            first = payload[place - 1] if name.endswith('_MSB') and index else byte
            texts = describe(name, value, read, known, self.full_scale)
            lead = '%02Xh: %s' % (device, 'read ' * read)
            self.tell(first.start, byte.end, 'read' if read else 'write', [lead + texts[0]] + texts)
