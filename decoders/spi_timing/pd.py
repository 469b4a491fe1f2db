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
OUTPUT_PYTHON format: the same as the 'spi' decoder's. In addition, these can come just before the
'CS-CHANGE' that ends a frame:

 - ['BROKEN', <clocks>, None]: the frame is not a whole number of bytes.
 - ['EMPTY', None, None]: the frame has no clock.
 - ['UNDERSAMPLED', None, None]: clocks may have been missed.

These come if their channels are connected:

 - ['ENABLE', <level>, None]: the enable's first level, and each of its edges.
 - ['VSYNC', <level>, None]: each edge of VSYNC. While VSYNC is still, this comes each millisecond
   with the level None.

This file declares the decoder, annotates bytes and frames, and checks the chip select. The loop
over edges is in edges.py.
'''

from collections import namedtuple

import sigrokdecode as srd

from .edges import BITS_PER_BYTE, MOSI, Frame, SpiEdges
from .lists import FIRST_BYTES, LEAST_LEAD, LIMITS, MERGED_PAUSES, OVERDUE
from .marks import Problem
from .options import LENGTH, WARNINGS, Quantity, declare
from .timing import Check

QUANTITIES = (
    Quantity('f_sclk', 'Fastest clock', LIMITS['f_sclk'], 'Hz', 'MHz', may_be_zero=True),
    Quantity('t_high', 'Shortest clock high', LIMITS['t_high'], 's', 'ns', may_be_zero=True),
    Quantity('t_low', 'Shortest clock low', LIMITS['t_low'], 's', 'ns', may_be_zero=True),
    Quantity('t_su_sdi', 'Shortest MOSI set-up', LIMITS['t_su_sdi'], 's', 'ns', may_be_zero=True),
    Quantity('t_h_sdi', 'Shortest MOSI hold', LIMITS['t_h_sdi'], 's', 'ns', may_be_zero=True),
    Quantity('t_su_cs', 'Shortest CS# set-up', LIMITS['t_su_cs'], 's', 'ns', may_be_zero=True),
)
FRAME_CHOICES = ('all',) + tuple(sorted(FIRST_BYTES))

EMPTY_SELECT = Problem('spi.empty_select', True, ['a select pulse with no clocks', 'No clocks'])
SELECT_HELD = Problem('spi.select_held', True, ['the select is never released', 'Not released'])
WRONG_IDLE = Problem(
    'spi.idle_clock', True, ['the clock is not at its idle level as the frame begins', 'Idle level']
)

# A byte in a 'TRANSFER' packet. The names are those of the stock decoder: start, end and value.
Data = namedtuple('Data', ['ss', 'es', 'val'])

class Decoder(SpiEdges, srd.Decoder):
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
        {'id': 'bitorder', 'desc': 'Bit order', 'default': 'msb-first',
            'values': ('msb-first', 'lsb-first')},
        {'id': 'cs_polarity', 'desc': 'CS# polarity', 'default': 'active-low',
            'values': ('active-low', 'active-high')},
        {'id': 'frames', 'desc': 'Judge the frames of', 'default': 'all', 'values': FRAME_CHOICES},
    ) + declare(
        QUANTITIES,
        WARNINGS,
        LENGTH,
        {'id': 'empty_select', 'desc': 'CS# pulse with no clocks', 'default': 'warn',
            'values': ('warn', 'legal')},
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
        SpiEdges.configure(self)
        limits = {quantity.name: quantity.read(self.options) for quantity in QUANTITIES}
        rate = self.samplerate
        self.f_sclk = Check('spi.f_sclk', 'Clock', (None, limits['f_sclk']), rate, 'Hz')
        self.t_high = Check('spi.t_high', 'Clock high', (limits['t_high'], None), rate)
        self.t_low = Check('spi.t_low', 'Clock low', (limits['t_low'], None), rate)
        self.t_su_sdi = Check('spi.t_su_sdi', 'MOSI set-up', (limits['t_su_sdi'], None), rate)
        self.t_h_sdi = Check('spi.t_h_sdi', 'MOSI hold', (limits['t_h_sdi'], None), rate)
        self.t_su_cs = Check('spi.t_su_cs', 'CS set-up', (limits['t_su_cs'], None), rate)
        # A limit of 0 is no limit. One second stands in for it, as no pulse that long is missed.
        self.shortest_pulse = min(limits['t_high'] or 1, limits['t_low'] or 1)

        mode = self.options['mode']
        self.idle_level = mode >> 1  # CPOL.
        self.sampling_level = 1 if mode in (0, 3) else 0  # The level after a sampling edge.
        # With CPHA set, the first edge shifts data out, and the chip must be selected by then.
        self.shifts_first = mode in (1, 3)
        self.active_level = 1 if self.options['cs_polarity'] == 'active-high' else 0
        self.is_msb_first = self.options['bitorder'] != 'lsb-first'
        self.checks_all_frames = self.options['frames'] == 'all'
        self.first_bytes = FIRST_BYTES.get(self.options['frames'], FIRST_BYTES['aat2400'])

    def begin(self, levels: list) -> None:
        SpiEdges.begin(self, levels)
        self.longest_frame = 0  # In samples, of the frames that have ended.
        self.released_at = 0  # The chip select's last release.

    def may_be_ours(self, frame: Frame) -> bool:
        if frame.is_lead:
            return frame.clocks >= LEAST_LEAD
        # Until the first byte on MOSI is complete, the frame may be for any device.
        mosi_bytes, _ = frame.words
        return frame.is_ours or (frame.clocks > 0 and not mosi_bytes)

    def on_byte(self, frame: Frame) -> None:
        '''Annotate the byte that has just been clocked, on MOSI and on MISO.'''
        # The stock decoder lists a byte's bits from the last to the first, so these columns do too:
        #     byte_bits [(10, 1, 0), (20, 0, 0), ...]  gives  starts (..., 20, 10), MOSI (..., 0, 1)
        starts, *line_levels = zip(*reversed(frame.byte_bits))
        frame.byte_bits = []
        start = starts[-1]
        # Each bit lasts until the next. The last one gets the mean length of the others.
        end = starts[0] + (starts[0] - start) // (BITS_PER_BYTE - 1)
        ends = (end,) + starts

        bits = [None, None]
        values = [None, None]
        for line, kind in enumerate(('mosi-byte', 'miso-byte')):
            if MOSI + line not in self.connected:
                continue
            levels = line_levels[line]
            bits[line] = list(map(list, zip(levels, starts, ends)))
            levels_from_msb = levels[::-1] if self.is_msb_first else levels
            value = 0
            for level in levels_from_msb:
                value = value << 1 | level
            values[line] = value
            frame.words[line].append(Data(start, end, value))
            self.mark(start, end, kind, ['%02X' % value], value=value)
        self.put(start, end, self.out_python, ['BITS'] + bits)
        self.put(start, end, self.out_python, ['DATA'] + values)

        if not frame.is_ours:
            # Without MOSI, nothing shows that a frame is for another device.
            mosi_bytes, _ = frame.words
            frame.is_ours = not mosi_bytes or mosi_bytes[0].val in self.first_bytes

    def on_select(self, now: int, level: int, has_wrong_idle: bool) -> None:
        '''Handle an edge of the chip select, which begins or ends a frame.'''
        self.after_pause(now)
        cs_change = ['CS-CHANGE', 1 - level, level]
        if level == self.active_level:
            self.frame = Frame(now)
            self.frame.has_wrong_idle = has_wrong_idle
            self.put(now, now, self.out_python, cs_change)
            return

        self.load_unselected_bits(now)
        frame = self.frame
        self.frame = None
        self.check_framing(frame, now)
        self.put(now, now, self.out_python, cs_change)
        if frame.is_lead:
            self.end_lead_frame(frame)
        else:
            self.end_frame(frame, now)

    def load_unselected_bits(self, now: int) -> None:
        '''As the chip select is released, give a pulse with no clocks the bits that came before it.

        A chip such as the MAX7219 shifts bits in at either level of its chip select.
        '''
        if self.unselected_edges and not self.frame.clocks:
            self.frame = Frame(self.released_at)
            for sample, clk, mosi, miso in self.unselected_edges:
                self.on_clock(self.frame, sample, clk, mosi, miso)
        self.unselected_edges.clear()
        self.released_at = now

    def check_framing(self, frame: Frame, end: int) -> None:
        '''Tell the stacked decoder if the frame's bytes cannot be trusted.'''
        if frame.is_undersampled:
            self.put(frame.start, end, self.out_python, ['UNDERSAMPLED', None, None])
        if not frame.clocks:
            self.put(frame.start, end, self.out_python, ['EMPTY', None, None])
        if frame.byte_bits:
            self.put(frame.start, end, self.out_python, ['BROKEN', frame.clocks, None])
            summary = 'frame ends after %d clocks' % frame.clocks
            words = [summary + ', which is not a whole number of bytes', summary, 'Broken']
            frame.findings.append((frame.start, end, Problem('spi.framing', True, words)))

    def end_lead_frame(self, frame: Frame) -> None:
        '''End the frame that began before the capture did.

        Its first byte is unknown. If only one device's frames are checked, its findings are drawn
        only if the next frame is for that device.
        '''
        # A few edges may be no more than the lines powering up.
        self.lead = frame.findings if frame.clocks >= LEAST_LEAD else []
        if self.checks_all_frames:
            self.warn(self.lead)

    def end_frame(self, frame: Frame, end: int) -> None:
        mosi_bytes, miso_bytes = frame.words
        self.put(frame.start, end, self.out_python, ['TRANSFER', mosi_bytes, miso_bytes])
        texts = ['%d clocks' % frame.clocks, str(frame.clocks)]
        self.mark(frame.start, end, 'frame', texts, clocks=frame.clocks)
        self.longest_frame = max(self.longest_frame, end - frame.start)

        # These findings concern every device on the chip select, whichever one the frame is for.
        select_findings = []
        if not frame.clocks and self.options['empty_select'] == 'warn':
            select_findings.append((frame.start, end, EMPTY_SELECT))
        if frame.clocks and frame.has_wrong_idle:
            select_findings.append((frame.start, end, WRONG_IDLE))

        if self.may_be_ours(frame):
            frame.findings += select_findings
            self.mark_frame(frame, end)
        else:
            self.warn(select_findings)
        if frame.clocks:
            self.lead = []

    def draw_until(self, now: int, is_end: bool) -> None:
        if self.frame and is_end:
            self.check_last_select(self.frame, now)
        SpiEdges.draw_until(self, now, is_end)

    def check_last_select(self, frame: Frame, now: int) -> None:
        '''Check a chip select that is still active when the capture ends.'''
        findings = []
        if frame.clocks and frame.has_wrong_idle:
            findings.append((frame.start, now, WRONG_IDLE))
        if self.samplerate and self.is_never_released(frame, now + 1):
            findings.append((frame.start, now, SELECT_HELD))

        if frame.is_ours and not frame.is_overdue:
            frame.findings += findings  # They are drawn with the warning that the frame is cut.
        else:
            self.warn(findings)

    def is_never_released(self, frame: Frame, end: int) -> bool:
        '''Return whether the chip select is stuck, and not merely cut by the capture's `end`.'''
        if self.options['load_bits'] > 0 and not frame.clocks:
            return False  # The select of a chip that loads on a pulse may rest at either level.
        if not frame.first_period and not self.is_powered:
            return False  # With no clocks and every line low, the board has lost its supply.
        overdue = OVERDUE * self.longest_frame
        has_several_transfers = frame.pauses >= MERGED_PAUSES
        if has_several_transfers and end - frame.start > overdue:
            return True
        still_since = frame.last_edge or frame.start
        return end - still_since > max(self.least_silence(frame), overdue)
