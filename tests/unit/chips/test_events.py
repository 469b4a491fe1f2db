"""Typed events, and the text that is rendered from them."""

from dataclasses import replace

from hil.analysis.judging import Analysis
from hil.chips.catalog import datasheet
from hil.chips.events import DutyChange, Event, Latch
from hil.chips.protocols.combined_current import CombinedCurrent
from tests.support.traces import code, pattern, pwm, s2c_trace


def test_a_current_is_computed_from_the_exact_duty():
    # At this duty the current is 2.471 mA.
    # At the duty in the message, 12.3 %, it would be 2.463 mA.
    sheet = datasheet("aat1402", rset="15k")
    duty = 0.12344
    enable = s2c_trace(*code(1), (0, 2e-3), *code(2, rest=20e-3))
    dimming = pattern("pwm", [(1, 5e-3), (0, 1e-3), *pwm(10, 1e3, duty)])
    trace = replace(enable, lines={**enable.lines, **dimming.lines})

    last = [event for event in Analysis(sheet, [trace], with_events=True) if event.kind == "pwm"][
        -1
    ]

    milliamps = sheet.full_scale * sheet.fraction(2) * duty * 1e3
    assert last.text == f"PWM 1 kHz, 12.3 % duty: {milliamps:.2f} mA at code 2"


def test_the_wording_of_an_event_does_not_change_a_later_current():
    sheet = datasheet("aat1402")
    product = CombinedCurrent(sheet)
    reworded = replace(Event.of(0, 1, DutyChange(1e3, 0.5), sheet), text="half on")
    latch = Event.of(1, 2, Latch(edges=1, code=1), sheet)

    product.correct(reworded)
    product.correct(latch)

    assert latch.action == Latch(edges=1, code=1, duty=0.5)


def test_an_enable_event_of_a_users_protocol_needs_no_action():
    sheet = datasheet("aat2822")
    product = CombinedCurrent(sheet)
    change = Event.of(1, 2, DutyChange(1e3, 0.5), sheet)

    product.correct(Event(0, 0, "enable", "WEN low", {"wen": 0}))
    product.correct(change)

    assert change.text == "PWM 1 kHz, 50.0 % duty: off, as WEN is low"
