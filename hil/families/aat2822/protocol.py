"""The order of an AAT282x's rails, and its dimming. A rail's line is high while the rail is up."""

from collections.abc import Collection
from typing import Any

import numpy as np

from hil.buses.infer import infer_pwm
from hil.chips.datasheet import Datasheet
from hil.chips.events import Enable, Event, Rail
from hil.chips.protocols.base import Protocol, in_milliamps
from hil.chips.protocols.combined_current import CombinedCurrent
from hil.chips.protocols.pwm import Dimming
from hil.families.aat2822.rail_watch import RailWatch
from hil.families.aat2822.rails import DRAINING, facts, nominal_voltage
from hil.trace.quantity import show
from hil.trace.trace import Mask, Ticks, Trace

_NEVER = -(2**62)


class PanelProtocol(Protocol):
    """Judges whichever of the rails, the enables and WDIM were captured."""

    @classmethod
    def roles(cls, sheet: Datasheet) -> tuple[str, ...]:
        return ("en", "avdd", "vgh", "vgl", *(("wen", "pwm") if sheet.sinks else ()))

    @classmethod
    def missing(cls, sheet: Datasheet, present: Collection[str]) -> tuple[str, ...]:
        return () if present else ("avdd", "vgh", "vgl")

    @classmethod
    def infer(cls, sheet: Datasheet, trace: Trace) -> dict[str, str]:
        """Rails are never guessed: their order is the very thing to be judged."""
        return infer_pwm(trace, "pwm") if sheet.sinks else {}

    def prepare(self) -> None:
        self._rails = [rail for rail in facts(self.sheet).order if rail in self.lines]
        self._dimming = Dimming(self, "pwm") if "pwm" in self.lines else None
        self._levels: dict[str, int] = {}
        self._switched_rails = False
        self._watch: RailWatch | None = None
        self._last_rise = {"en": _NEVER, "wen": _NEVER}
        self._told: dict[str, float] = {}

    def feed(self, piece: Trace) -> None:
        if not piece.start:
            self._switched_rails = any(piece[rail].shape is None for rail in self._rails)
            self._told = {name: line.initial for name, line in piece.lines.items()}
            self._product = CombinedCurrent(
                self.sheet, enabled=bool(self._told.get("wen", 1)), enable="wen"
            )
        self._levels = {name: line.final for name, line in piece.lines.items()}
        if self._dimming:
            self._dimming.feed(piece)
        if {"en", "wen"} <= self.lines:
            self._judge_enables(piece)
        if "en" in self.lines and self._rails:
            self._judge_rails(piece)
        for place in range(1, len(self._rails)):
            self._judge_order(piece, place)
        for name in self.roles(self.sheet) if self.narrating else ():
            if name in self.lines and name != "pwm":
                self._tell_edges(piece, name)

    def finish(self) -> None:
        if self._dimming:
            self._dimming.finish()
        if self._watch and all(self._watch.levels.values()):
            self.passed("seq.dropout")  # They are up to the end.
        super().finish()

    @classmethod
    def applies(cls, sheet: Datasheet, rule: str) -> bool:
        if rule == "pwm.flicker":
            return bool(sheet.sinks)
        # `board_problems` judges the dividers, even where no setting has a rating.
        return rule == "board.limit" or super().applies(sheet, rule)

    def board_problems(self) -> list[str]:
        sheet, pumps = self.sheet, facts(self.sheet).pump_rating
        rated = {"AVDD": sheet.limit("avdd-range").high, "VGH": pumps, "VGL": pumps}
        return [
            f"the divider sets {rail} to {show(volts, 'V', 3)}, and the part is rated for {show(most, 'V')}"
            for rail, most in rated.items()
            if abs(volts := nominal_voltage(sheet, rail)) > 1.01 * most
        ]

    def _judge_rails(self, piece: Trace) -> None:
        lines = {name.upper(): piece[name] for name in ("en", *self._rails)}
        if not self._watch:
            times = map(self.timebase.ticks, (self.sheet.number("rail_time"), DRAINING))
            self._watch = RailWatch({name: line.initial for name, line in lines.items()}, *times)
        moves: dict[int, dict[str, int]] = {piece.end - 1: {}}
        for name, line in lines.items():
            for index, tick in enumerate(line.edges.tolist(), line.initial + 1):
                moves.setdefault(tick, {})[name] = index & 1
        for tick in sorted(moves):
            for rule, since, wrong in self._watch.step(tick, moves[tick]):
                if wrong:
                    self.find(rule, since, tick, wrong)
                else:
                    self.passed(rule)

    def _judge_order(self, piece: Trace, place: int) -> None:
        """As a rail comes up, those before it must be up. Only a whole start-up counts as a pass."""
        rail, earlier = self._rails[place], self._rails[:place]
        rises = piece[rail].rises
        if "en" in self.lines:
            rises = rises[piece["en"].at(rises) == 1]
        down = np.array([piece[name].at(rises) == 0 for name in earlier])
        early: Mask = down.sum(axis=0) > 0
        tied: Mask = (
            np.isin(rises, np.concatenate([piece[name].rises for name in earlier])) & ~early
        )
        counted = ~tied & (early | (rail == self._rails[-1]))
        late, ticks, order = (
            down.argmax(axis=0)[counted],
            rises[counted],
            ", ".join(facts(self.sheet).order).upper(),
        )
        self.observe(
            "seq.order",
            early[counted],
            ticks,
            ticks,
            lambda k: (
                f"{rail.upper()} is up before {earlier[late[k]].upper()}; the order is {order}"
            ),
        )
        self.tallies["seq.order"].observe(
            tied[tied],
            rises[tied],
            rises[tied],
            lambda _: f"{rail.upper()} comes up together with an earlier rail",
            sure=not self.timebase.uncertainty,
        )

    def _judge_enables(self, piece: Trace) -> None:
        window = self.timebase.ticks(self.sheet.requirement("soft-start").typical or 0)
        rises: dict[str, Ticks] = {
            name: np.append(last, piece[name].rises) for name, last in self._last_rise.items()
        }
        # Of two rises on one tick, WEN's counts as the later.
        for name, other, side in (("wen", "en", "right"), ("en", "wen", "left")):
            now = rises[name][1:]
            before = rises[other][np.searchsorted(rises[other], now, side) - 1]  # type: ignore[call-overload]
            seen = before != _NEVER
            self.observe(
                "seq.enables",
                (now - before)[seen] < window,
                before[seen],
                now[seen],
                lambda _: "EN and WEN rise together",
            )
        self._last_rise = {name: int(ticks[-1]) for name, ticks in rises.items()}

    def _tell_edges(self, piece: Trace, name: str) -> None:
        action = Enable if name in ("en", "wen") else Rail
        for index, tick in enumerate(piece[name].edges.tolist()):
            level = (piece[name].initial + index + 1) & 1
            self.emit(Event.of(tick, tick, action(name, bool(level)), self.sheet))

    def drain(self) -> list[Event]:
        events = super().drain()
        for event in events:
            if {"wen", "duty"} & event.fields.keys():
                self._told |= {
                    "pwm" if key == "duty" else key: value for key, value in event.fields.items()
                }
                event.currents = {
                    "WLED": self._current(self._told.get("wen"), self._told.get("pwm"))
                }
            self._product.correct(event)
        return events

    def _current(self, enable: float | None, duty: float | None) -> float | None:
        """A WEN that was not captured is taken as high."""
        if enable == 0:
            return 0.0
        return None if duty is None else self.sheet.full_scale * duty

    def devices(self) -> list[dict[str, Any]]:
        rails = {
            rail.upper(): bool(self._levels[rail]) if rail in self.lines else None
            for rail in facts(self.sheet).order
        }
        if not self.sheet.sinks:
            return [{"rails_up": rails, "current_ma": {}}]
        duty = self._dimming.decoder.duty if self._dimming else None
        current = in_milliamps({"WLED": self._current(self._levels.get("wen"), duty)})
        return [
            {
                "rails_up": rails,
                "duty": None if duty is None else round(duty, 6),
                "current_ma": current,
            }
        ]

    def notes(self) -> list[str]:
        notes = self._dimming.notes() if self._dimming else []
        if self._dimming and "wen" not in self.lines:
            notes.append("WEN was not captured, so the backlight's current assumes that it is high")
        if self._switched_rails:
            notes.append(
                "the rails are logic channels, so each counts as up at the probe's threshold, not at 90 %"
            )
        if 0 < len(self._rails) < 3:
            notes.append(
                f"only {' and '.join(self._rails).upper()} captured, so the order of the other rails is not judged"
            )
        down = [rail.upper() for rail in self._rails if not self._levels[rail]]
        if down and len(down) < len(self._rails) and self._levels.get("en", 1):
            notes.append(f"{' and '.join(down)} not up at the capture's end")
        return notes


PROTOCOL = PanelProtocol
