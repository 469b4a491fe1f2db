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

'''The I2C decoder's loop over edges: it turns them into bits and conditions, and times the clock.

A condition is a START or a STOP. In principle, each move of SDA while SCL is high is one. But some
hosts change data a moment before SCL falls, and devices tolerate that:

    SCL  0011111111000
    SDA  1111111110000    early data, and not a START

So such a move stays pending until it is clear whether SCL falls soon after it.

This code runs for every edge of a capture. Where it compares a length with `Check.least` before it
calls `Check.judge`, that is to save the call.
'''

from collections import namedtuple
from functools import lru_cache

from .addresses import may_be_for_any
from .frames import Bus
from .held_lines import LONGEST_HOLD, HeldLines, LowSince
from .i2c_frame import CLOCKS_PER_BYTE, DATA_BITS, Frame
from .lists import BRIDGED, EARLY_SHARE, STALL_PERIODS
from .marks import Problem
from .timing import NEVER, Check

EN = 2  # The index of the enable's channel.

# A move of SDA while SCL is high. It is early data if SCL falls by `deadline`.
PendingMove = namedtuple('PendingMove', ['sample', 'deadline'])

# The cache gives the same object for the same problem, so that repeats are counted as one kind.
@lru_cache(maxsize=256)
def as_undecided(problem: Problem) -> Problem:
    return Problem(problem.rule, False, problem.words, problem.excess)

class I2cEdges(Bus):
    '''The lower half of the decoder. All times are in samples.

    The subclass in pd.py sets `addresses`, `limits`, `unstretched_low` and a Check for each timing
    rule, such as `t_low`. It defines `on_condition`, `on_byte` and `on_acknowledge`.
    '''

    def begin(self, levels: list) -> None:
        Bus.begin(self, levels)
        self.frame = Frame(0, is_lead=True)
        self.last_levels = levels  # As of the last `step`.
        self.scl_rose = None
        self.scl_fell = None
        self.sda_moved = 0
        self.enable_moved = 0
        # The first and the last move of SDA in this low phase of SCL.
        self.first_move = None
        self.last_move = None
        self.condition_at = None  # The last condition in this high phase of SCL.
        self.pending_move = None
        self.has_seen_early_data = False
        self.stalled_at = None  # The clock edge after which a stall was last reported.
        self.unframed = None  # An UnframedClocks, from a STOP to the next condition.
        self.held_lines = HeldLines(self.samples(LONGEST_HOLD), self.samplerate)
        if EN in self.connected:
            self.put(0, 0, self.out_python, ['ENABLE', levels[EN]])

    def decode_edges(self, levels: list) -> None:
        was_scl, was_sda, was_enable = levels
        wait = self.wait
        poll_interval = self.poll_interval
        near_the_end = self.last_sample - poll_interval
        any_edge = [{pin: 'e'} for pin in self.connected]
        edge_or_poll = any_edge + [{'skip': poll_interval}]
        conditions = edge_or_poll
        # Before this sample no timeout can expire, so a wait can end only at an edge.
        fast_until = 0
        while True:
            scl, sda, enable = wait(conditions)
            now = self.samplenum

            # The fast path takes the ordinary edges inside a frame, which are nearly all edges.
            if now < fast_until and enable == was_enable:
                if sda == was_sda:
                    if scl:
                        self.on_rise(now)
                    else:
                        self.on_fall(now, sda)
                    was_scl = scl
                    continue
                if not scl:
                    if was_scl:
                        self.on_fall(now, was_sda)
                    self.on_move_while_low(now)
                    was_scl, was_sda = scl, sda
                    continue

            is_clock_still = scl == was_scl and now - self.last_clock_edge >= poll_interval
            levels = (scl, sda, enable)
            self.step(now, (was_scl, was_sda, was_enable), levels)
            self.last_levels = levels
            was_scl, was_sda, was_enable = levels

            fast_until = 0
            if not self.frame:
                conditions = self.with_timeout(any_edge, self.check_idle_bus(now))
            elif self.pending_move or is_clock_still or now >= near_the_end:
                conditions = self.with_timeout(any_edge, self.check_open_frame(now))
            else:
                conditions = edge_or_poll
                # The fast path does not draw findings as they come, which `warnings=each` needs.
                if self.merges:
                    fast_until = min(self.last_clock_edge + poll_interval, near_the_end)

    def check_idle_bus(self, now: int) -> float:
        '''Check the timeouts between frames, and return the sample at which the next is due.'''
        if now >= self.last_sample:
            self.finish(now)
        return min(self.check_held_lines(now), self.last_sample)

    def check_open_frame(self, now: int) -> float:
        '''Check the timeouts inside a frame, and return the sample at which the next is due.'''
        due = min(self.check_silence(now), self.stall_deadline(), self.check_held_lines(now))
        if self.pending_move:
            return self.pending_move.deadline
        return due

    def step(self, now: int, before: tuple, levels: tuple) -> None:
        '''Handle any combination of edges and timeouts at one sample.'''
        was_scl, was_sda, was_enable = before
        scl, sda, enable = levels
        sda_moves = sda != was_sda
        scl_stays_high = was_scl and scl

        if now - self.last_clock_edge >= self.poll_interval:
            if now >= self.stall_deadline():
                self.on_stall(now)
            if scl != was_scl:
                self.after_pause(now)

        pending = self.pending_move
        if pending and scl and (sda_moves or now >= pending.deadline):
            # SCL has not fallen in time, so the move was a condition.
            self.pending_move = None
            self.on_condition(pending.sample, is_stop=bool(was_sda))

        if scl_stays_high:
            if sda_moves:
                self.on_move_while_high(now, is_rise=bool(sda))
        else:
            # If both lines move in one sample, SDA is taken to move while SCL is low.
            if was_scl and self.pending_move:
                self.on_early_data(now, was_sda)
            elif was_scl:
                self.on_fall(now, was_sda)
            if sda_moves:
                self.on_move_while_low(now)
            if scl:
                self.on_rise(now)
            if self.unframed:
                self.on_unframed(now, scl_rises=bool(scl), sda_moves=sda_moves)

        if enable != was_enable:
            self.enable_moved = now
            self.put(now, now, self.out_python, ['ENABLE', enable])
        if self.frame and self.frame.findings:
            self.on_findings(self.frame)

    def on_rise(self, now: int) -> None:
        '''Time the low phase that ends, and the data within it.'''
        frame = self.frame
        fell = self.scl_fell
        self.period = 0 if self.scl_rose is None else now - self.scl_rose
        self.scl_rose = self.last_clock_edge = now
        if not frame or fell is None:
            return

        low = now - fell
        if low < frame.shortest_phase:
            frame.shortest_phase = low
        if low < self.t_low.least:
            self.on_short_phase(self.t_low, fell, now)
        if frame.clocks and self.period < self.f_scl.least:
            self.f_scl.judge(now - self.period, now, frame.findings)

        frame.clocks += 1
        if frame.clocks <= CLOCKS_PER_BYTE:
            frame.address_rises.append(now)
            frame.address_phases.append(low)
            # At the rise for the read/write bit, the byte so far is the address.
            has_address = frame.clocks == DATA_BITS and not frame.is_lead
            if has_address and frame.byte_value in self.addresses:
                frame.is_ours = True

        if self.first_move is not None:
            if now - self.last_move < self.t_su_dat.least:
                self.t_su_dat.judge(self.last_move, now, frame.findings)
            if self.first_move - fell > self.t_hd_dat.most:
                self.on_long_data_hold(now, frame.findings)

    def on_fall(self, now: int, sda: int) -> None:
        '''Time the high phase that ends, and take its bit, whose level is `sda`.'''
        frame = self.frame
        previous_fall = self.scl_fell
        if frame and self.condition_at is not None:
            self.t_hd_sta.judge(self.condition_at, now, frame.findings)
            frame.start_hold = now - self.condition_at
        elif frame and frame.clocks:
            high = now - self.scl_rose
            if high < frame.shortest_phase:
                frame.shortest_phase = high
            if frame.clocks <= CLOCKS_PER_BYTE:
                frame.address_phases.append(high)
            if high < self.t_high.least:
                self.on_short_phase(self.t_high, self.scl_rose, now)

            frame.bit_count += 1
            # Without its START, a frame cannot be divided into bytes.
            if not frame.is_lead:
                frame.byte_bits.append([sda, previous_fall, now])
                frame.byte_value = frame.byte_value << 1 | sda
                bits_in_byte = len(frame.byte_bits)
                if bits_in_byte == DATA_BITS:
                    self.on_byte(frame)
                elif bits_in_byte == CLOCKS_PER_BYTE:
                    self.on_acknowledge(frame)

        self.period = 0 if previous_fall is None else now - previous_fall
        self.scl_fell = self.last_clock_edge = now
        self.condition_at = self.first_move = None

    def on_short_phase(self, check: Check, start: int, now: int) -> None:
        check.judge(start, now, self.frame.findings)
        if now - start == 1 and not self.frame.is_undersampled:
            shortest_legal_high, _ = self.limits['i2c.t_high']
            self.on_single_sample(now, shortest_legal_high)

    def on_long_data_hold(self, now: int, findings: list) -> None:
        '''Check the longest data hold time, which applies only if the clock is not stretched.'''
        stretch = now - self.scl_fell - self.unstretched_low
        if stretch >= 1:
            return
        problem = self.t_hd_dat.judge(self.scl_fell, self.first_move, findings)
        may_be_stretched = stretch > -1
        if problem and may_be_stretched:
            findings[-1] = (self.scl_fell, self.first_move, as_undecided(problem))

    def on_move_while_low(self, now: int) -> None:
        self.last_move = self.sda_moved = now
        if self.first_move is None:
            self.first_move = now

    def on_move_while_high(self, now: int, is_rise: bool) -> None:
        '''Take a move of SDA as a condition, or leave it pending if it may be early data.'''
        self.sda_moved = now
        if self.may_be_early_data(is_rise):
            # SCL must fall within the time that every device bridges. The move must also lie in
            # the last EARLY_SHARE of the high phase, whose other part has passed.
            bridged = max(self.samples(BRIDGED), 1)
            last_share = (now - self.scl_rose) * EARLY_SHARE / (1 - EARLY_SHARE)
            tolerated = int(min(bridged, last_share))
            if tolerated:
                self.pending_move = PendingMove(now, now + tolerated)
                return
        self.on_condition(now, is_stop=is_rise)

    def may_be_early_data(self, is_rise: bool) -> bool:
        frame = self.frame
        if not frame or frame.is_lead or not frame.clocks or self.condition_at is not None:
            return False
        # A repeated START may come after any byte. So a fall there is taken for data only on a bus
        # that has already shown early data.
        is_after_byte = frame.clocks > 1 and frame.clocks % CLOCKS_PER_BYTE == 1
        may_be_start = is_after_byte and not is_rise
        return not may_be_start or self.has_seen_early_data

    def on_early_data(self, now: int, sda: int) -> None:
        '''Handle a fall of SCL that shows the pending move to be data. `sda` is the new level.'''
        moved_at = self.pending_move.sample
        self.pending_move = None
        self.has_seen_early_data = True
        self.on_fall(now, 1 - sda)

        # Edges that are one sample apart may really have come together.
        samples_early = now - moved_at
        words = ['SDA moves %d samples before SCL falls' % samples_early, 'Early data']
        problem = Problem('i2c.t_hd_dat', samples_early > 1, words)
        self.frame.findings.append((moved_at, now, problem))

    def on_unframed(self, now: int, scl_rises: bool, sda_moves: bool) -> None:
        '''Count edges that follow a STOP, and warn once if they look like a transfer.'''
        if scl_rises:
            self.unframed.clocks += 1
        if sda_moves:
            self.unframed.data_moves += 1
        problem = self.unframed.problem()
        if problem:
            self.warn([(self.unframed.start, now, problem)])
            self.unframed = None

    def stall_deadline(self) -> float:
        '''Return the sample at which a clock that stays still has stalled inside a byte.'''
        frame = self.frame
        last_edge = self.last_clock_edge
        if not frame or frame.is_lead or last_edge == self.stalled_at:
            return NEVER
        has_own_period = self.period and last_edge - self.period > frame.start
        if not has_own_period:
            return NEVER

        # The clock may rest after a byte. It is then low, because it is stretched, or it has risen
        # once more to prepare a condition.
        resting_clocks = 1 if last_edge == self.scl_rose else 0
        if frame.clocks % CLOCKS_PER_BYTE == resting_clocks:
            return NEVER
        return last_edge + STALL_PERIODS * self.period + 1

    def on_stall(self, now: int) -> None:
        frame = self.frame
        self.stalled_at = self.last_clock_edge
        clocks_in_byte = (frame.clocks - 1) % CLOCKS_PER_BYTE + 1
        words = ["the frame stands still after %d of a byte's 9 clocks" % clocks_in_byte, 'Stalled']
        frame.findings.append((self.stalled_at, now, Problem('i2c.stalled', True, words)))

        # The rest of the address may never come, so the bits so far must decide.
        if frame.bit_count < DATA_BITS and may_be_for_any(frame, self.addresses):
            frame.is_ours = True
        if frame.is_ours:
            self.warn_after_lead(frame.findings)

    def check_held_lines(self, now: int) -> float:
        '''Warn of a line that stays low, and return the sample at which to check again.

        A long low is legal if it ends. So if the capture's end is known, this waits for the end.
        '''
        scl, sda, enable = self.last_levels
        if (scl and sda) or not self.samplerate or self.last_sample != NEVER:
            return NEVER
        scl_fell = self.scl_fell or 0
        is_disabled = EN in self.connected and not enable
        low_since = LowSince(
            scl=None if scl else scl_fell,
            sda=None if sda else self.sda_moved,
            enable=self.enable_moved if is_disabled else None,
        )
        frame = self.frame
        in_transfer = frame is not None and frame.clocks > 0 and not frame.is_lead
        findings = []
        due = self.held_lines.check(now, low_since, in_transfer, findings)
        self.warn(findings)
        return due
