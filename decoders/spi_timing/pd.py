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
OUTPUT_PYTHON format: that of the 'spi' decoder. In addition, just before the 'CS-CHANGE' that ends a frame,
['BROKEN', <clocks>, None] comes if it is not a whole number of bytes, ['EMPTY', None, None] if it has no clock, and
['UNDERSAMPLED', None, None] if clocks may have been missed. ['ENABLE', <level>, None] comes with each level of the
enable, and ['VSYNC', <level>, None] with each edge of VSYNC, or with no level for each millisecond that it is still.
'''

from collections import deque, namedtuple

import sigrokdecode as srd

from .frames import BaseFrame, Bus
from .lists import FIRST_BYTES, LEAST_LEAD, LEAST_SILENCE, LIMITS, MERGED_PAUSES, OVERDUE, SILENT_PERIODS
from .marks import Problem
from .options import LENGTH, WARNINGS, Quantity, declare
from .timing import NEVER, Check

CLK, CS, MOSI, MISO, EN, VSYNC = range(6)
# Each row has the option's name, the rule's id, the annotation's label and the option's label.
NAMES = (
    ('f_sclk', 'spi.f_sclk', 'Clock', 'Fastest clock'),
    ('t_high', 'spi.t_high', 'Clock high', 'Shortest clock high'),
    ('t_low', 'spi.t_low', 'Clock low', 'Shortest clock low'),
    ('t_su_sdi', 'spi.t_su_sdi', 'MOSI set-up', 'Shortest MOSI set-up'),
    ('t_h_sdi', 'spi.t_h_sdi', 'MOSI hold', 'Shortest MOSI hold'),
    ('t_su_cs', 'spi.t_su_cs', 'CS set-up', 'Shortest CS# set-up'),
)
QUANTITIES = tuple(
    Quantity(name, what, LIMITS[name], *(('Hz', 'MHz') if name == 'f_sclk' else ('s', 'ns')), may_be_zero=True)
    for name, _, _, what in NAMES
)
FRAME_CHOICES = ('all',) + tuple(sorted(FIRST_BYTES))
EMPTY = Problem('spi.empty_select', True, ['a select pulse with no clocks', 'No clocks'])
HELD = Problem('spi.select_held', True, ['the select is never released', 'Not released'])
WRONG_IDLE = Problem('spi.idle_clock', True, ['the clock is not at its idle level as the frame begins', 'Idle level'])
Data = namedtuple('Data', ['ss', 'es', 'val'])

class Frame(BaseFrame):
    def __init__(self, start: int, is_lead: bool = False) -> None:
        BaseFrame.__init__(self, start, is_lead)
        self.toggled = self.sampled = self.moved = None
        self.bits = []  # Of the present byte, as (sample, MOSI, MISO).
        self.words = ([], [])
        self.first_edges = []  # Of the clock. Three give its period.
        self.pauses = 0
        self.idles_wrongly = False

class Decoder(Bus, srd.Decoder):
    api_version = 3
    id = 'spi_timing'
    name = 'SPI timing'
    longname = 'Serial Peripheral Interface, with timing checks'
    desc = 'SPI with its timing and framing faults marked.'
    license = 'mit'
    inputs = ['logic']
    outputs = ['spi']
    tags = ['Clock/timing', 'Embedded/industrial']
    channels = (
        {'id': 'clk', 'name': 'CLK', 'desc': 'Clock'},
        {'id': 'cs', 'name': 'CS#', 'desc': 'Chip select'},
    )
    optional_channels = (
        {'id': 'mosi', 'name': 'MOSI', 'desc': 'Master out, slave in'},
        {'id': 'miso', 'name': 'MISO', 'desc': 'Master in, slave out'},
        {'id': 'en', 'name': 'EN', 'desc': 'Enable of the device, for a stacked decoder'},
        {'id': 'vsync', 'name': 'VSYNC', 'desc': 'VSYNC of an AAT2400, for a stacked decoder'},
    )
    options = (
        {'id': 'mode', 'desc': 'SPI mode', 'default': 0, 'values': (0, 1, 2, 3)},
        {'id': 'bitorder', 'desc': 'Bit order', 'default': 'msb-first', 'values': ('msb-first', 'lsb-first')},
        {'id': 'cs_polarity', 'desc': 'CS# polarity', 'default': 'active-low', 'values': ('active-low', 'active-high')},
        {'id': 'frames', 'desc': 'Judge the frames of', 'default': 'all', 'values': FRAME_CHOICES},
    ) + declare(
        QUANTITIES,
        WARNINGS,
        LENGTH,
        {'id': 'empty_select', 'desc': 'CS# pulse with no clocks', 'default': 'warn', 'values': ('warn', 'legal')},
        {'id': 'load_bits', 'desc': 'Bits loaded by such a pulse (MAX7219)', 'default': 0},
    )
    annotations = (
        ('mosi-byte', 'MOSI byte'),
        ('miso-byte', 'MISO byte'),
        ('frame', 'Frame'),
        ('violation', 'Violation'),
        ('doubt', 'Undecided timing'),
    )
    annotation_rows = (
        ('mosi-bytes', 'MOSI', (0,)),
        ('miso-bytes', 'MISO', (1,)),
        ('transfers', 'Frames', (2,)),
        ('warnings', 'Warnings', (3, 4)),
    )

    def configure(self) -> None:
        Bus.configure(self)
        limits = {each.name: each.read(self.options) for each in QUANTITIES}
        for name, rule, words, _ in NAMES:
            limit, unit = ((None, limits[name]), 'Hz') if name == 'f_sclk' else ((limits[name], None), 's')
            setattr(self, name, Check(rule, words, limit, self.samplerate, unit))
        self.shortest_pulse = min(limits['t_high'] or 1, limits['t_low'] or 1)
        self.active = int(self.options['cs_polarity'] == 'active-high')
        self.sampling_level = int(self.options['mode'] in (0, 3))
        # In modes 1 and 3 the chip must be selected already for the edge that comes before the first sample.
        self.shifts_first = self.options['mode'] in (1, 3)
        self.judges_all = self.options['frames'] == 'all'
        self.first_bytes = FIRST_BYTES.get(self.options['frames'], FIRST_BYTES['aat2400'])
        self.idle_clock = self.options['mode'] >> 1

    def begin(self, levels: list) -> None:
        Bus.begin(self, levels)
        # The last clock edges since the select was released, which a pulse on it may still load.
        self.unselected_edges = deque(maxlen=2 * max(self.options['load_bits'], 0))
        self.released = 0
        self.frame = Frame(0, is_lead=True) if levels[CS] == self.active else None
        self.longest_selection, self.is_powered = 0, any(levels[pin] for pin in self.connected if pin <= MISO)
        self.tick = max(self.samplerate // 1000, 1) if VSYNC in self.connected and self.samplerate else NEVER
        self.put(0, 0, self.out_python, ['CS-CHANGE', None, levels[CS]])
        if EN in self.connected:
            self.put(0, 0, self.out_python, ['ENABLE', levels[EN], None])

    def follow(self, levels: list) -> None:
        was_clk, was_cs, was_mosi, _, was_en, was_vsync = levels
        edges, glance = [{pin: 'e'} for pin in self.connected if pin != MISO], self.glance
        waits = usual = edges + [{'skip': glance}]
        # Each condition costs time at every sample. A move of MOSI before the select can break its set-up only in a
        # frame whose select comes too late as well.
        is_covered = self.merges and self.t_su_cs.least >= self.t_su_sdi.least
        idle = [edge for edge in edges if not (is_covered and MOSI in edge)]
        near_the_end, next_tick = self.last_sample - glance, self.tick
        while True:
            clk, cs, mosi, miso, en, vsync = self.wait(waits)
            now = self.samplenum
            if (vsync != was_vsync or now >= next_tick) and next_tick < NEVER:
                self.put(now, now, self.out_python, ['VSYNC', None if vsync == was_vsync else vsync, None])
                next_tick = now + self.tick
            if en != was_en and en:
                self.put(now, now, self.out_python, ['ENABLE', 1, None])
            if cs != was_cs:
                self.on_select(now, cs, idles_wrongly=clk == was_clk != self.idle_clock)
                was_mosi = mosi if is_covered else was_mosi
            frame, is_pause = self.frame, now - self.clocked >= glance
            if frame:
                if mosi != was_mosi:
                    if frame.moved is None and frame.sampled is not None and now - frame.sampled < self.t_h_sdi.least:
                        self.t_h_sdi.judge(frame.sampled, now, frame.findings)
                    frame.moved = now
                if clk != was_clk:
                    if is_pause:
                        self.after_pause(now)
                        frame.pauses += len(frame.first_edges) == 3 and now - self.clocked > self.silence(frame)
                    self.on_clock(frame, now, clk, mosi, miso)
                if frame.findings:
                    self.on_findings(frame)
            elif clk != was_clk:
                self.unselected_edges.append((now, clk, mosi, miso))
            if en != was_en and not en:
                self.put(now, now, self.out_python, ['ENABLE', 0, None])
            if not frame:
                waits = self.or_at(idle, next_tick)
            elif now >= near_the_end or (is_pause and clk == was_clk):
                self.is_powered = 1 in (clk, cs, mosi, miso)
                waits = self.or_at(edges, min(self.look_around(now), next_tick))
            else:
                waits = usual
            was_clk, was_cs, was_mosi, was_en, was_vsync = clk, cs, mosi, en, vsync

    def silence(self, frame: Frame) -> float:
        '''The samples without an edge after which the frame's clock has stopped.'''
        period = frame.first_edges[2] - frame.first_edges[0] if len(frame.first_edges) == 3 else 0
        return max(self.samples(LEAST_SILENCE), SILENT_PERIODS * period)

    def draw_until(self, now: int, is_end: bool) -> None:
        frame = self.frame
        if frame and is_end:
            findings = [(frame.start, now, WRONG_IDLE)] if frame.idles_wrongly and frame.clocks else []
            may_rest_low = self.options['load_bits'] > 0 and not frame.clocks
            if self.samplerate and self.is_unreleased(frame, now + 1) and not may_rest_low:
                findings.append((frame.start, now, HELD))
            if frame.is_ours and not frame.is_overdue:
                frame.findings += findings
            else:
                self.warn(findings)
        Bus.draw_until(self, now, is_end)

    def is_unreleased(self, frame: Frame, end: int) -> bool:
        if len(frame.first_edges) < 3 and not self.is_powered:
            return False  # With no clocks and every line low, the board has lost its supply.
        overdue = OVERDUE * self.longest_selection
        if frame.pauses >= MERGED_PAUSES and end - frame.start > overdue:
            return True
        return end - (frame.toggled or frame.start) > max(self.silence(frame), overdue)

    def may_be_ours(self, frame: Frame) -> bool:
        if frame.is_lead:
            return frame.clocks >= LEAST_LEAD
        return frame.is_ours or (frame.clocks > 0 and not frame.words[0])

    def on_clock(self, frame: Frame, now: int, level: int, mosi: int, miso: int) -> None:
        toggled, frame.toggled, self.clocked = frame.toggled, now, now
        if frame.clocks < 3 and len(frame.first_edges) < 3:
            frame.first_edges.append(now)
        if toggled is not None:
            check = self.t_low if level else self.t_high
            if now - toggled < check.least:
                check.judge(toggled, now, frame.findings)
                if now - toggled == 1:
                    self.on_single_sample(now, self.shortest_pulse)
        elif self.shifts_first and not frame.is_lead:
            self.t_su_cs.judge(frame.start, now, frame.findings)
        if level != self.sampling_level:
            return
        if frame.sampled is None and not (self.shifts_first or frame.is_lead):
            self.t_su_cs.judge(frame.start, now, frame.findings)
        if frame.moved is not None and now - frame.moved < self.t_su_sdi.least:
            self.t_su_sdi.judge(frame.moved, now, frame.findings)
        if frame.sampled is not None:
            self.period = now - frame.sampled
            if self.period < self.f_sclk.least:
                self.f_sclk.judge(frame.sampled, now, frame.findings)
        frame.sampled, frame.moved = now, None
        frame.clocks += 1
        if frame.is_lead:
            frame.is_ours = self.judges_all and frame.clocks >= LEAST_LEAD
            return
        frame.is_ours = frame.is_ours or self.judges_all
        frame.bits.append((now, mosi, miso))
        if len(frame.bits) == 8:
            self.put_byte(frame)
            frame.is_ours = frame.is_ours or not frame.words[0] or frame.words[0][0].val in self.first_bytes

    def put_byte(self, frame: Frame) -> None:
        columns, frame.bits = list(zip(*frame.bits[::-1])), []
        starts = columns[0]
        start, end = starts[7], starts[0] + (starts[0] - starts[7]) // 7
        bits, values = [None, None], [None, None]
        for line, kind in enumerate(('mosi-byte', 'miso-byte')):
            if MOSI + line in self.connected:
                levels, value = columns[1 + line], 0
                bits[line] = list(map(list, zip(levels, starts, (end,) + starts)))
                for level in levels if self.options['bitorder'] == 'lsb-first' else levels[::-1]:
                    value = value << 1 | level
                values[line] = value
                frame.words[line].append(Data(start, end, value))
                self.mark(start, end, kind, ['%02X' % value], value=value)
        self.put(start, end, self.out_python, ['BITS'] + bits)
        self.put(start, end, self.out_python, ['DATA'] + values)

    def load_unselected_bits(self, now: int) -> None:
        '''As the select is released, give a pulse with no clocks the bits that came before it.'''
        if self.unselected_edges and not self.frame.clocks:
            self.frame = Frame(self.released)
            for edge in self.unselected_edges:
                self.on_clock(self.frame, *edge)
        self.unselected_edges.clear()
        self.released = now

    def on_select(self, now: int, level: int, idles_wrongly: bool) -> None:
        self.after_pause(now)
        if self.frame:
            self.load_unselected_bits(now)
        frame, self.frame = self.frame, Frame(now) if level == self.active else None
        if self.frame:
            self.frame.idles_wrongly = idles_wrongly
        if frame and frame.is_undersampled:
            self.put(frame.start, now, self.out_python, ['UNDERSAMPLED', None, None])
        if frame and not frame.clocks:
            self.put(frame.start, now, self.out_python, ['EMPTY', None, None])
        if frame and frame.bits:
            self.put(frame.start, now, self.out_python, ['BROKEN', frame.clocks, None])
            short = 'frame ends after %d clocks' % frame.clocks
            words = [short + ', which is not a whole number of bytes', short, 'Broken']
            frame.findings.append((frame.start, now, Problem('spi.framing', True, words)))
        self.put(now, now, self.out_python, ['CS-CHANGE', 1 - level, level])
        if frame and frame.is_lead:
            self.lead = frame.findings if frame.clocks >= LEAST_LEAD else []
            if self.judges_all:
                self.warn(self.lead)
        elif frame:
            self.put(frame.start, now, self.out_python, ['TRANSFER', frame.words[0], frame.words[1]])
            self.mark(frame.start, now, 'frame', ['%d clocks' % frame.clocks, str(frame.clocks)], clocks=frame.clocks)
            self.longest_selection = max(self.longest_selection, now - frame.start)
            # What the select does concerns every device on it, whichever one the frame is for.
            on_select = self.select_findings(frame, now)
            if self.may_be_ours(frame):
                frame.findings += on_select
                self.mark_frame(frame, now)
            else:
                self.warn(on_select)
            if frame.clocks:
                self.lead = []

    def select_findings(self, frame: Frame, end: int) -> list:
        if not frame.clocks:
            return [(frame.start, end, EMPTY)] if self.options['empty_select'] == 'warn' else []
        return [(frame.start, end, WRONG_IDLE)] if frame.idles_wrongly else []
