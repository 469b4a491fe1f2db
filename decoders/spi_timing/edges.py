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

'''The SPI decoder's loop over edges: it times the clock and the data, and collects the bits.

This code runs for every edge of a capture. Where it compares a length with `Check.least` before it
calls `Check.judge`, that is to save the call.
'''

from collections import deque

from .frames import BaseFrame, Bus
from .lists import LEAST_LEAD, LEAST_SILENCE, SILENT_PERIODS
from .timing import NEVER

CLK, CS, MOSI, MISO, EN, VSYNC = range(6)
BITS_PER_BYTE = 8
PERIOD_EDGES = 3  # It takes this many clock edges to measure a period.
_VSYNC_REPORTS_PER_SECOND = 1000

class Frame(BaseFrame):
    '''One period in which the chip select is active. All times are in samples.

    Attributes:
        clocks: The number of clock edges that sample data.
        last_edge: The last clock edge of either direction.
        sampled_at: The last clock edge that sampled data.
        mosi_moved: The last move of MOSI since then, or None.
        first_edges: The clock's first PERIOD_EDGES edges.
        byte_bits: The bits of the present byte, each as (sample, MOSI, MISO).
        words: The bytes so far, as one list for MOSI and one for MISO.
        pauses: How often the clock has stopped and then gone on.
        has_wrong_idle: The clock was not at its idle level when the frame began.
    '''

    def __init__(self, start: int, is_lead: bool = False) -> None:
        BaseFrame.__init__(self, start, is_lead)
        self.last_edge = None
        self.sampled_at = None
        self.mosi_moved = None
        self.first_edges = []
        self.byte_bits = []
        self.words = ([], [])
        self.pauses = 0
        self.has_wrong_idle = False

    @property
    def first_period(self) -> int:
        '''The clock's first period, or 0 if there have been too few edges.'''
        if len(self.first_edges) < PERIOD_EDGES:
            return 0
        return self.first_edges[-1] - self.first_edges[0]

class SpiEdges(Bus):
    '''The lower half of the decoder.

    The subclass in pd.py sets the SPI mode and a Check for each timing rule, such as `t_low`, in
    `configure`. It defines `on_select` and `on_byte`.
    '''

    def begin(self, levels: list) -> None:
        Bus.begin(self, levels)
        if levels[CS] == self.active_level:
            self.frame = Frame(0, is_lead=True)
        # The last clock edges since the chip select was released, which a pulse on it may load.
        self.unselected_edges = deque(maxlen=2 * max(self.options['load_bits'], 0))
        self.is_powered = any(levels[pin] for pin in self.connected if pin <= MISO)
        # The stacked decoder hears of VSYNC at least this often, so that it can notice a stop.
        self.vsync_interval = NEVER
        if VSYNC in self.connected and self.samplerate:
            self.vsync_interval = max(self.samplerate // _VSYNC_REPORTS_PER_SECOND, 1)

        self.put(0, 0, self.out_python, ['CS-CHANGE', None, levels[CS]])
        if EN in self.connected:
            self.put(0, 0, self.out_python, ['ENABLE', levels[EN], None])

    def decode_edges(self, levels: list) -> None:
        was_clk, was_cs, was_mosi, _, was_en, was_vsync = levels
        poll_interval = self.poll_interval
        near_the_end = self.last_sample - poll_interval
        next_vsync_report = self.vsync_interval

        any_edge = [{pin: 'e'} for pin in self.connected if pin != MISO]
        edge_or_poll = any_edge + [{'skip': poll_interval}]
        # Each condition of a wait costs time at every sample, so MOSI is ignored between frames if
        # that is safe. A move of MOSI before the frame then breaks its set-up time only if the
        # chip select breaks its own, and the two findings would be merged.
        ignores_idle_mosi = self.merges and self.t_su_cs.least >= self.t_su_sdi.least
        idle_edges = any_edge
        if ignores_idle_mosi:
            idle_edges = [edge for edge in any_edge if MOSI not in edge]

        conditions = edge_or_poll
        while True:
            clk, cs, mosi, miso, en, vsync = self.wait(conditions)
            now = self.samplenum

            if (vsync != was_vsync or now >= next_vsync_report) and next_vsync_report < NEVER:
                new_level = None if vsync == was_vsync else vsync
                self.put(now, now, self.out_python, ['VSYNC', new_level, None])
                next_vsync_report = now + self.vsync_interval

            # A rise of the enable is sent before the other edges of its sample, and a fall after
            # them. Those edges then count as made while the device is enabled.
            if en != was_en and en:
                self.put(now, now, self.out_python, ['ENABLE', 1, None])
            if cs != was_cs:
                # A clock that moves together with the chip select may have been at either level.
                has_wrong_idle = clk == was_clk and clk != self.idle_level
                self.on_select(now, cs, has_wrong_idle)
                if ignores_idle_mosi:
                    was_mosi = mosi

            frame = self.frame
            is_pause = now - self.last_clock_edge >= poll_interval
            if frame:
                if mosi != was_mosi:
                    # The first move after a sampling edge ends the hold time.
                    ends_hold = frame.mosi_moved is None and frame.sampled_at is not None
                    if ends_hold and now - frame.sampled_at < self.t_h_sdi.least:
                        self.t_h_sdi.judge(frame.sampled_at, now, frame.findings)
                    frame.mosi_moved = now
                if clk != was_clk:
                    if is_pause:
                        self.on_clock_resumed(frame, now)
                    self.on_clock(frame, now, clk, mosi, miso)
                if frame.findings:
                    self.on_findings(frame)
            elif clk != was_clk:
                self.unselected_edges.append((now, clk, mosi, miso))
            if en != was_en and not en:
                self.put(now, now, self.out_python, ['ENABLE', 0, None])

            if not frame:
                conditions = self.with_timeout(idle_edges, next_vsync_report)
            elif now >= near_the_end or (is_pause and clk == was_clk):
                self.is_powered = 1 in (clk, cs, mosi, miso)
                due = min(self.check_silence(now), next_vsync_report)
                conditions = self.with_timeout(any_edge, due)
            else:
                conditions = edge_or_poll
            was_clk = clk
            was_cs = cs
            was_mosi = mosi
            was_en = en
            was_vsync = vsync

    def least_silence(self, frame: Frame) -> float:
        '''Return the number of samples without an edge after which the clock has stopped.'''
        return max(self.samples(LEAST_SILENCE), SILENT_PERIODS * frame.first_period)

    def on_clock_resumed(self, frame: Frame, now: int) -> None:
        self.after_pause(now)
        if frame.first_period and now - self.last_clock_edge > self.least_silence(frame):
            frame.pauses += 1

    def on_clock(self, frame: Frame, now: int, level: int, mosi: int, miso: int) -> None:
        '''Time the phase that this clock edge ends. If the edge samples data, take the bit.'''
        previous_edge = frame.last_edge
        frame.last_edge = self.last_clock_edge = now
        # The first test saves calling `len` on all the later edges.
        if frame.clocks < PERIOD_EDGES and len(frame.first_edges) < PERIOD_EDGES:
            frame.first_edges.append(now)

        if previous_edge is not None:
            check = self.t_low if level else self.t_high
            if now - previous_edge < check.least:
                check.judge(previous_edge, now, frame.findings)
                if now - previous_edge == 1:
                    self.on_single_sample(now, self.shortest_pulse)
        elif self.shifts_first and not frame.is_lead:
            self.t_su_cs.judge(frame.start, now, frame.findings)
        if level != self.sampling_level:
            return

        if frame.sampled_at is None and not self.shifts_first and not frame.is_lead:
            self.t_su_cs.judge(frame.start, now, frame.findings)
        if frame.mosi_moved is not None and now - frame.mosi_moved < self.t_su_sdi.least:
            self.t_su_sdi.judge(frame.mosi_moved, now, frame.findings)
        if frame.sampled_at is not None:
            self.period = now - frame.sampled_at
            if self.period < self.f_sclk.least:
                self.f_sclk.judge(frame.sampled_at, now, frame.findings)
        frame.sampled_at = now
        frame.mosi_moved = None
        frame.clocks += 1

        if frame.is_lead:
            # Without its start, a frame cannot be divided into bytes.
            frame.is_ours = self.checks_all_frames and frame.clocks >= LEAST_LEAD
            return
        if self.checks_all_frames:
            frame.is_ours = True
        frame.byte_bits.append((now, mosi, miso))
        if len(frame.byte_bits) == BITS_PER_BYTE:
            self.on_byte(frame)
