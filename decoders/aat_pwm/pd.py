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
OUTPUT_PYTHON format: [<ptype>, <pdata>]

 - 'CYCLE': one cycle, from rise to rise. <pdata> is a dict of 'frequency' (Hz), 'duty' (0 to 1)
   and 'current' (amperes, at code 1).
 - 'HOLD': the line has stayed at one level for longer than a PWM phase can. <pdata> is the level.
'''

import math

import sigrokdecode as srd

from .codes import COUNTING
from .current import CurrentRow
from .enable import EnableLine
from .flicker import SAMPLING_ERROR, FlickerWatch
from .lists import LONG_CYCLE, PARTS, SLOWEST_SINGLE_CYCLE
from .marks import Problem
from .options import LENGTH, WARNINGS, Quantity, declare, resistor_problem, show
from .timing import NEVER, Check, Logic, PhaseCheck, check_value

PWM, EN, WEN = range(3)
RESISTOR = Quantity('resistor', 'RSET or ballast', 0, 'Ohm', 'Ohm')

# These are our choices. A cycle is not shown as a change if it is this near to the last one shown.
SAME_DUTY = 0.005
SAME_PERIOD_PARTS = 50  # To one part in this many.
# A slow cycle is dimming if it repeats the period before it to one part in this many.
REPEATED_PERIOD_PARTS = 10

class Decoder(Logic, srd.Decoder):
    api_version = 3
    id = 'aat_pwm'
    name = 'AAT PWM'
    longname = 'Skyworks LED driver PWM dimming'
    desc = 'PWM dimming of the AAT1402, AAT3195-3 and AAT2822/3.'
    license = 'mit'
    inputs = ['logic']
    outputs = ['aat_pwm']
    tags = ['IC', 'Lighting']
    channels = ({'id': 'pwm', 'name': 'PWM', 'desc': 'PWM, EN/PWM or WDIM'},)
    optional_channels = (
        {'id': 'en', 'name': 'EN/SET', 'desc': 'Enable and serial input of an AAT1402'},
        {'id': 'wen', 'name': 'WEN', 'desc': 'Enable of the backlight of an AAT2822 or AAT2823'},
    )
    options = declare(
        (RESISTOR,),
        {'id': 'part', 'desc': 'Part', 'default': 'aat1402', 'values': tuple(sorted(PARTS))},
        COUNTING,
        WARNINGS,
        LENGTH,
    )
    annotations = (
        ('change', 'New duty or frequency'),
        ('steady', 'Steady current'),
        ('hold', 'Steady level'),
        ('cycle', 'Cycle'),
        ('violation', 'Violation'),
        ('doubt', 'Undecided timing'),
    )
    annotation_rows = (
        ('cycles', 'Cycles', (3,)),
        ('warnings', 'Warnings', (4, 5)),
        ('currents', 'LED current', (0, 1, 2)),
    )
    needs_rate = True

    def configure(self) -> None:
        Logic.configure(self)
        self.part = PARTS.get(self.options['part'], PARTS['aat1402'])
        self.full_scale = self.part['full_scale']
        self.board_problem = ''

        # The table gives full scale with the usual resistor. The current is inversely proportional.
        usual_ohms = self.part['resistor']
        ohms = RESISTOR.read(self.options) or usual_ohms
        if usual_ohms:
            self.board_problem = resistor_problem(ohms, self.part['least_resistor'])
            self.full_scale *= usual_ohms / ohms

    def begin(self, levels: list) -> None:
        part = self.part
        rate = self.samplerate
        self.frequency_check = Check('pwm.frequency', 'Frequency', part['frequency'], rate, 'Hz')

        # Only a part that a long low shuts down has an off time, and a limit on its low phases.
        self.low_check = None
        shutdown = NEVER
        if part['off']:
            self.low_check = PhaseCheck('pwm.t_low', 'Low', part['low'], part['off'], rate)
            shutdown = self.hold_time(level=0)
        self.flicker = FlickerWatch(rate, self.samples(SLOWEST_SINGLE_CYCLE), shutdown)

        self.enable_pin = EN if part['shares'] else WEN
        enable_level = None
        if self.enable_pin in self.connected:
            enable_level = levels[self.enable_pin]
        self.enable = EnableLine(part, rate, enable_level, self.options['counting'])
        self.current = CurrentRow(self, self.enable, self.full_scale)

        self.findings = []
        self.was_bad_cycle = False  # The previous cycle had a finding.
        self.shown_cycle = None  # The period and duty of the last cycle shown as a change.
        self.last_rise = None
        self.last_fall = None
        self.last_period = 0
        self.begin_phase(0, levels[PWM])
        self.deadline = min(self.hold_due, self.enable.deadline)

    def hold_time(self, level: int) -> int:
        '''Return the number of samples after which a phase at `level` is a steady level.'''
        seconds = SLOWEST_SINGLE_CYCLE
        if not level and self.part['off']:
            seconds = self.part['off']
        return max(math.ceil(self.samples(seconds)), 1)

    def begin_phase(self, now: int, level: int) -> None:
        self.level = level
        self.phase_start = now
        self.hold_due = now + self.hold_time(level)  # It becomes NEVER once the hold is shown.

    def step(self, now: int, before: list, levels: list) -> None:
        if self.enable_pin in self.connected:
            self.enable.step(now, levels[self.enable_pin])
        if self.hold_due == NEVER:
            self.current.extend(self.phase_start, now)

        level = levels[PWM]
        if level != before[PWM]:
            self.begin_phase(now, level)
            if level:
                self.on_rise(now)
            else:
                self.last_fall = now
        elif now >= self.hold_due:
            self.on_hold(now)
        self.deadline = min(self.hold_due, self.enable.deadline)

    def draw_until(self, now: int, is_end: bool) -> None:
        if is_end and self.merges and self.ends_in_hold(now):
            self.on_hold(now)
        if self.should_draw_states(is_end):
            self.current.draw()
        if is_end and self.last_rise is not None:
            fall = now if self.level else self.last_fall
            self.findings += self.flicker.finish(self.last_rise, fall, now)
        self.warn(self.findings)

    def ends_in_hold(self, now: int) -> bool:
        '''Return whether the capture's last phase is a steady level that has not been shown yet.'''
        if self.hold_due == NEVER:
            return False
        if self.low_check and not self.level:
            return False  # It would be shown as a shutdown, but the off time has not passed.
        has_never_moved = self.phase_start == 0
        has_missed_cycles = self.last_period > 0 and now - self.phase_start > 2 * self.last_period
        return has_never_moved or has_missed_cycles

    def on_rise(self, now: int) -> None:
        '''Handle a rise of the PWM line, which ends a cycle.'''
        rise = self.last_rise
        fall = self.last_fall
        earlier_findings = len(self.findings)
        if self.low_check and fall is not None:
            self.low_check.judge(fall, now, self.findings)
        if rise is None:
            self.flicker.add(0, fall or 0, now, is_dimming=False)
        else:
            is_dimming = self.is_dimming(now - rise, now - fall)
            self.on_cycle(rise, fall, now, is_dimming)
            self.findings += self.flicker.add(rise, fall, now, is_dimming)
            self.last_period = now - rise
        self.last_rise = now

        # The first bad cycle is drawn at once, in case the capture ends. The bad cycles that follow
        # it wait, to be drawn as one annotation.
        is_bad_cycle = len(self.findings) > earlier_findings
        can_wait = self.merges and self.was_bad_cycle and is_bad_cycle
        self.was_bad_cycle = is_bad_cycle
        if not can_wait:
            self.warn(self.findings)

    def is_dimming(self, period: int, low: int) -> bool:
        '''Return whether a cycle is part of a regular PWM signal, and not a pause.'''
        if self.low_check and low >= self.low_check.timeout - 1:
            return False  # The part may have shut down.
        if period > self.samples(SLOWEST_SINGLE_CYCLE):
            # The eye sees a single cycle this slow, so it is dimming only if it repeats.
            tolerance = self.last_period / REPEATED_PERIOD_PARTS + SAMPLING_ERROR
            return abs(period - self.last_period) <= tolerance
        if not self.last_period:
            return True
        return period <= LONG_CYCLE * self.last_period + SAMPLING_ERROR

    def on_cycle(self, rise: int, fall: int, end: int, is_dimming: bool) -> None:
        '''Annotate a cycle, check it against the part's limits, and update the current.'''
        period = end - rise
        duty = (fall - rise) / period
        frequency = self.samplerate / period
        percent = '%.1f %%' % (duty * 100)
        hertz = show(frequency, 'Hz')
        texts = [hertz + ', ' + percent, percent, '%.0f' % (duty * 100)]
        self.mark(rise, end, 'cycle', texts, frequency=frequency, duty=duty)
        cycle = {'frequency': frequency, 'duty': duty, 'current': self.full_scale * duty}
        self.put(rise, end, self.out_python, ['CYCLE', cycle])

        duty_resolution = 1 / period
        if is_dimming:
            self.frequency_check.judge(rise, end, self.findings)
            bounds = (duty - duty_resolution, duty, duty + duty_resolution)
            problem = check_value('pwm.duty', 'Duty', bounds, self.part['duty'], '%')
            if problem:
                self.findings.append((rise, end, problem))
        elif fall - rise > self.hold_time(level=1) or end - fall > self.hold_time(level=0):
            return  # The long phase has been shown as a steady level.

        if self.is_like_shown_cycle(period, duty):
            self.current.extend(rise, end)
            return
        self.shown_cycle = (period, duty)
        self.current.duty_resolution = duty_resolution
        names = ('PWM %s, %s duty' % (hertz, percent), percent)
        self.current.change(rise, end, 'change', names, duty, frequency=frequency)
        self.report_board_problem(rise, end)

    def is_like_shown_cycle(self, period: int, duty: float) -> bool:
        if not self.shown_cycle:
            return False
        shown_period, shown_duty = self.shown_cycle
        # One sample more or less in the high time and in the period moves the duty by this much.
        duty_error = (1 + shown_duty) / shown_period
        if abs(duty - shown_duty) > SAME_DUTY + duty_error:
            return False
        return abs(period - shown_period) <= shown_period / SAME_PERIOD_PARTS + SAMPLING_ERROR

    def on_hold(self, now: int) -> None:
        '''Show that the line stays at its present level.'''
        self.hold_due = NEVER
        self.shown_cycle = None
        self.was_bad_cycle = False
        self.current.duty_resolution = 0

        shuts_down = bool(self.part['off'])
        if self.level:
            names = ('held high', '100 %')
        elif shuts_down:
            names = ('shut down', 'off')
        else:
            names = ('held low: off', 'off')
        start = self.phase_start
        self.current.change(start, now, 'hold', names, duty=self.level, shuts_down=shuts_down)
        self.report_board_problem(start, now)
        self.put(start, now, self.out_python, ['HOLD', self.level])
        self.warn(self.findings)

    def report_board_problem(self, start: int, end: int) -> None:
        '''Report a resistor that is too small, once, beside the first current that is shown.'''
        if self.board_problem:
            problem = Problem('board.limit', True, [self.board_problem, 'Resistor'])
            self.findings.append((start, end, problem))
            self.board_problem = ''
