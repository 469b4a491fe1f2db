"""Decodes and checks a capture of an AAT282x: the sequence of its rails, and its dimming.

A rail's line is high while the rail is up. `rules.py` lists the rules that are checked here.
"""

from collections.abc import Collection
from typing import Any, Literal

import numpy as np

from hil.buses.infer import infer_pwm
from hil.chips.datasheet import Datasheet
from hil.chips.events import Enable, Event, Rail
from hil.chips.protocols.base import Protocol, in_milliamps
from hil.chips.protocols.combined_current import CombinedCurrent
from hil.chips.protocols.pwm import Dimming
from hil.families.aat2822.rail_watch import RailWatch
from hil.families.aat2822.rails import DRAINING, FEEDBACK_PINS, facts, nominal_voltage
from hil.trace.quantity import show
from hil.trace.trace import Mask, Ticks, Trace

_NEVER = -(2**62)  # The tick of an edge that has not been seen.
# Our allowance for standard resistor values: a divider may set a rail 1 % above its rating.
_DIVIDER_MARGIN = 1.01


class PanelProtocol(Protocol):
    """Judges whichever of the rails, the enables and WDIM were captured."""

    @classmethod
    def roles(cls, sheet: Datasheet) -> tuple[str, ...]:
        rail_roles = ("en", "avdd", "vgh", "vgl")
        if sheet.sinks:
            return (*rail_roles, "wen", "pwm")
        return rail_roles

    @classmethod
    def missing(cls, sheet: Datasheet, present: Collection[str]) -> tuple[str, ...]:
        if present:  # Any one line is enough to judge something.
            return ()
        return ("avdd", "vgh", "vgl")

    @classmethod
    def infer(cls, sheet: Datasheet, trace: Trace) -> dict[str, str]:
        """Guess only WDIM. The rails could be told apart only by their order, which is judged."""
        if not sheet.sinks:
            return {}
        return infer_pwm(trace, "pwm")

    def prepare(self) -> None:
        # The captured rails, in their start-up order.
        self._rails = [rail for rail in facts(self.sheet).order if rail in self.lines]
        self._rails_are_digital = False
        self._dimming: Dimming | None = None
        if "pwm" in self.lines:
            self._dimming = Dimming(self, "pwm")
        self._watch: RailWatch | None = None
        self._last_rise = {"en": _NEVER, "wen": _NEVER}
        # Each line's level at the end of the last piece.
        self._levels: dict[str, int] = {}
        # WEN's level and WDIM's duty, as of the last event that `drain` returned.
        self._event_levels: dict[str, float] = {}

    def _take_initial_levels(self, first_piece: Trace) -> None:
        self._rails_are_digital = any(first_piece[rail].shape is None for rail in self._rails)
        self._event_levels = {name: line.initial for name, line in first_piece.lines.items()}
        backlight_is_on = bool(self._event_levels.get("wen", 1))
        self._combined_current = CombinedCurrent(self.sheet, enabled=backlight_is_on, enable="wen")

    def feed(self, piece: Trace) -> None:
        # The first piece need not begin at tick 0: a report also decodes excerpts.
        if not self._event_levels:
            self._take_initial_levels(piece)
        self._levels = {name: line.final for name, line in piece.lines.items()}
        if self._dimming:
            self._dimming.feed(piece)
        if {"en", "wen"} <= self.lines:
            self._judge_enables(piece)
        if "en" in self.lines and self._rails:
            self._judge_rails(piece)
        for position in range(1, len(self._rails)):
            self._judge_order(piece, position)
        if self.narrating:
            for name in self.roles(self.sheet):
                if name in self.lines and name != "pwm":
                    self._emit_edges(piece, name)

    def finish(self) -> None:
        if self._dimming:
            self._dimming.finish()
        if self._watch and all(self._watch.levels.values()):
            self.passed("seq.dropout")  # The rails stayed up to the end of the capture.
        super().finish()

    @classmethod
    def applies(cls, sheet: Datasheet, rule: str) -> bool:
        if rule == "pwm.flicker":
            return bool(sheet.sinks)
        # `board_problems` judges the dividers, even where no setting has a rating.
        return rule == "board.limit" or super().applies(sheet, rule)

    def board_problems(self) -> list[str]:
        pump_rating = facts(self.sheet).pump_rating
        avdd_rating = self.sheet.limit("avdd-range").high
        problems = []
        ratings = {"AVDD": avdd_rating, "VGH": pump_rating, "VGL": pump_rating}
        for rail, rating in ratings.items():
            volts = nominal_voltage(self.sheet, rail)
            if abs(volts) > _DIVIDER_MARGIN * rating:
                problems.append(
                    f"the divider sets {rail} to {show(volts, 'V', 3)}, "
                    f"and the part is rated for {show(rating, 'V')}"
                )
        return problems

    def _judge_rails(self, piece: Trace) -> None:
        """Pass the edges of EN and of the rails to the `RailWatch`, in order of time."""
        lines = {name.upper(): piece[name] for name in ("en", *self._rails)}
        if not self._watch:
            self._watch = RailWatch(
                levels={name: line.initial for name, line in lines.items()},
                timeout=self.timebase.ticks(self.sheet.number("rail_time")),
                draining=self.timebase.ticks(DRAINING),
            )
        # The step at the end of the piece lets the watch notice a rail that never comes up.
        changes: dict[int, dict[str, int]] = {piece.end - 1: {}}
        for name, line in lines.items():
            level = line.initial
            for tick in line.edges.tolist():
                level ^= 1
                changes.setdefault(tick, {})[name] = level
        for tick in sorted(changes):
            for rule, since, problem in self._watch.step(tick, changes[tick]):
                if problem:
                    self.find(rule, since, tick, problem)
                else:
                    self.passed(rule)

    def _judge_order(self, piece: Trace, position: int) -> None:
        """Check that the earlier rails are up whenever the rail at `position` comes up."""
        rail = self._rails[position]
        earlier = self._rails[:position]
        rises = piece[rail].rises
        if "en" in self.lines:
            rises = rises[piece["en"].at(rises) == 1]

        # One row per earlier rail and one column per rise. For VGL after AVDD and VGH,
        # [[False, False], [False, True]] means that VGH was still down at VGL's second rise.
        down = np.array([piece[name].at(rises) == 0 for name in earlier])
        too_early: Mask = down.sum(axis=0) > 0
        earlier_rises = np.concatenate([piece[name].rises for name in earlier])
        tied: Mask = np.isin(rises, earlier_rises) & ~too_early
        # Only a complete start-up counts as a pass, so only the last rail can give one.
        is_last = rail == self._rails[-1]
        counted = ~tied & (too_early | is_last)
        first_down = down.argmax(axis=0)[counted]
        order = ", ".join(facts(self.sheet).order).upper()

        def describe(index: int) -> str:
            late_rail = earlier[first_down[index]]
            return f"{rail.upper()} is up before {late_rail.upper()}; the order is {order}"

        self.observe("seq.order", too_early[counted], rises[counted], rises[counted], describe)
        # In a sampled capture, the order of two rises in one sample is unknown.
        self.tallies["seq.order"].observe(
            tied[tied],
            rises[tied],
            rises[tied],
            lambda _: f"{rail.upper()} comes up together with an earlier rail",
            sure=not self.timebase.uncertainty,
        )

    def _judge_enables(self, piece: Trace) -> None:
        """Check that EN and WEN rise at least one soft-start time apart."""
        window = self.timebase.ticks(self.sheet.requirement("soft-start").typical or 0)
        rises: dict[str, Ticks] = {
            name: np.append(last, piece[name].rises) for name, last in self._last_rise.items()
        }
        # Pair each rise with the other enable's latest rise before it. If both rise on one tick,
        # WEN counts as the later.
        pairings: list[tuple[str, str, Literal["left", "right"]]] = [
            ("wen", "en", "right"),
            ("en", "wen", "left"),
        ]
        for name, other, side in pairings:
            now = rises[name][1:]  # The first entry is carried over from the previous piece.
            before = rises[other][np.searchsorted(rises[other], now, side) - 1]
            seen = before != _NEVER
            self.observe(
                "seq.enables",
                (now - before)[seen] < window,
                before[seen],
                now[seen],
                lambda _: "EN and WEN rise together",
            )
        self._last_rise = {name: int(ticks[-1]) for name, ticks in rises.items()}

    def _emit_edges(self, piece: Trace, name: str) -> None:
        action = Enable if name in ("en", "wen") else Rail
        level = piece[name].initial
        for tick in piece[name].edges.tolist():
            level ^= 1
            self.emit(Event.of(tick, tick, action(name, bool(level)), self.sheet))

    def drain(self) -> list[Event]:
        """Return the pending events, with the backlight current on those that change it."""
        events = super().drain()
        levels = self._event_levels
        for event in events:
            if "wen" in event.fields:
                levels["wen"] = event.fields["wen"]
            if "duty" in event.fields:
                levels["pwm"] = event.fields["duty"]
            if "wen" in event.fields or "duty" in event.fields:
                event.currents = {"WLED": self._current(levels.get("wen"), levels.get("pwm"))}
            self._combined_current.correct(event)
        return events

    def _current(self, enable: float | None, duty: float | None) -> float | None:
        """Return the backlight's amperes. If WEN was not captured, it is assumed to be high."""
        if enable == 0:
            return 0.0
        if duty is None:
            return None
        return self.sheet.full_scale * duty

    def devices(self) -> list[dict[str, Any]]:
        # None stands for a rail that was not captured.
        rails_up: dict[str, bool | None] = {rail.upper(): None for rail in facts(self.sheet).order}
        for rail in self._rails:
            rails_up[rail.upper()] = bool(self._levels[rail])
        if not self.sheet.sinks:
            return [{"rails_up": rails_up, "current_ma": {}}]

        duty = None
        rounded_duty = None
        if self._dimming:
            duty = self._dimming.decoder.duty
            rounded_duty = round(duty, 6)
        current_ma = in_milliamps({"WLED": self._current(self._levels.get("wen"), duty)})
        return [{"rails_up": rails_up, "duty": rounded_duty, "current_ma": current_ma}]

    def notes(self) -> list[str]:
        return self._backlight_notes() + self._rail_notes()

    def _backlight_notes(self) -> list[str]:
        if not self._dimming:
            return []
        notes = self._dimming.notes()
        if "wen" not in self.lines:
            notes.append("WEN was not captured, so the backlight's current assumes that it is high")
        return notes

    def _rail_notes(self) -> list[str]:
        notes = []
        if self._rails_are_digital:
            notes.append(
                "the rails are logic channels, "
                "so each counts as up at the probe's threshold, not at 90 %"
            )
        if 0 < len(self._rails) < len(FEEDBACK_PINS):
            notes.append(
                f"only {' and '.join(self._rails).upper()} captured, "
                "so the order of the other rails is not judged"
            )
        down = [rail.upper() for rail in self._rails if not self._levels[rail]]
        only_some_are_down = 0 < len(down) < len(self._rails)
        if only_some_are_down and self._levels.get("en", 1):
            notes.append(f"{' and '.join(down)} not up at the capture's end")
        return notes


PROTOCOL = PanelProtocol
