"""A part whose step is the number of edges in a burst."""

from dataclasses import replace
from typing import Any

import numpy as np

from hil.buses.infer import infer_s2cwire
from hil.buses.s2cwire import Bursts, S2cDecoder, S2cLimits
from hil.chips.datasheet import Datasheet
from hil.chips.events import Action, Currents, Event, Latch, Shutdown, UnknownCode
from hil.chips.protocols.base import Protocol, in_milliamps
from hil.text import plural
from hil.trace.trace import Mask, Ticks, Trace

UNKNOWN = -1


def s2c_limits(sheet: Datasheet) -> S2cLimits:
    """What the decoder needs of a part, with the latch and off times at their maxima."""
    low, high, rate = map(sheet.rule_limit, ("s2c.t_low", "s2c.t_high", "s2c.rate"))
    return S2cLimits(low, high, rate, sheet.latch_time, sheet.limit("off-time").high)


def most_edges(sheet: Datasheet) -> int:
    """A counter that wraps takes any count, but more than two rounds is no driver's intent."""
    return len(sheet.codes) * (2 if sheet.steps and sheet.steps.wraps else 1)


class S2cProtocol(Protocol):
    """`code` is the latched step: 0 in shutdown, or UNKNOWN."""

    @classmethod
    def roles(cls, sheet: Datasheet) -> tuple[str, ...]:
        return ("en",)

    @classmethod
    def infer(cls, sheet: Datasheet, trace: Trace) -> dict[str, str]:
        return infer_s2cwire(trace, s2c_limits(sheet), with_pwm="pwm" in cls.roles(sheet))

    @classmethod
    def applies(cls, sheet: Datasheet, rule: str) -> bool:
        return "pwm" in cls.roles(sheet) if rule == "pwm.flicker" else super().applies(sheet, rule)

    def prepare(self) -> None:
        self._decoder = S2cDecoder(s2c_limits(self.sheet))
        self._wraps = bool(self.sheet.steps and self.sheet.steps.wraps)
        self.code = UNKNOWN
        self._is_high = self._is_in_doubt = False
        self._cut_bursts = self._unlatched_bursts = 0

    def feed(self, piece: Trace) -> None:
        if "en" in self.lines:
            if not piece.start and self.sheet.choice("fresh") == "yes" and not piece["en"].initial:
                self.code, self._decoder.after_rest = 0, True
            self._is_high = bool(piece["en"].final)
            self.watch_sampling(piece, "en", "s2c.t_low", "s2c.t_high")
            for bursts in self._decoder.feed(piece):
                self._take(bursts)

    def finish(self) -> None:
        for bursts in self._decoder.finish():
            if self._is_high and not self.sheet.has(
                "latch-time"
            ):  # Its edges have counted already.
                bursts = replace(
                    bursts,
                    level=np.ones_like(bursts.level),
                    complete=np.array([self._decoder.after_rest]),
                )
            self._take(bursts)
        if self.undersampled:
            self.code = UNKNOWN
        super().finish()

    def currents(self, code: int, duty: float = 1.0) -> Currents:
        """Each sink's amperes at a code and a duty, or None where the code is UNKNOWN and matters."""
        if code == 0 or duty == 0:
            return dict.fromkeys(self.sheet.sinks, 0.0)
        current = (
            None if code == UNKNOWN else self.sheet.full_scale * self.sheet.fraction(code) * duty
        )
        return dict.fromkeys(self.sheet.sinks, current)

    def devices(self) -> list[dict[str, Any]]:
        code = None if self.code == UNKNOWN else self.code
        return [{"code": code, "current_ma": in_milliamps(self.currents(self.code))}]

    def notes(self) -> list[str]:
        counts = {
            "cut by the capture, with no known code": self._cut_bursts,
            "followed by a shutdown, and never latched": self._unlatched_bursts,
        }
        return super().notes() + [
            f"{plural(count, 'burst')} {why}" for why, count in counts.items() if count
        ]

    def _take(self, bursts: Bursts) -> None:
        self.measure(bursts.timing)
        if not len(bursts):
            return
        self._cut_bursts += int(((bursts.edges > 0) & ~bursts.complete & (bursts.level != 0)).sum())
        self._unlatched_bursts += int(((bursts.edges > 0) & (bursts.level == 0)).sum())
        too_many = bursts.edges > most_edges(self.sheet)
        judged = too_many | (bursts.complete & (bursts.edges > 0))
        counts = bursts.edges[judged]
        steps = len(self.sheet.codes)
        self.observe(
            "s2c.count",
            too_many[judged],
            bursts.start[judged],
            bursts.end[judged],
            lambda index: f"{counts[index]} edges in one burst, for {steps} steps",
        )
        codes = self._codes(
            bursts,
            bursts.complete & bursts.clean & ~bursts.undersampled & (self._wraps | ~too_many),
        )
        self.code = int(codes[-1])
        if self.narrating:
            self._tell(bursts, codes)

    def _tell(self, bursts: Bursts, codes: Ticks) -> None:
        """A code that rests on undecided timing gets a question mark."""
        columns = (codes.tolist(), bursts.sure.tolist(), bursts.undersampled.tolist())
        for burst, code, is_sure, is_undersampled in zip(bursts.records(), *columns, strict=True):
            if burst["edges"] or burst["ending"] == "shutdown":
                self._is_in_doubt = code != 0 and (
                    not is_sure or (self._is_in_doubt and self.sheet.counts_onward)
                )
                action = self._action(burst, code, is_undersampled)
                self.emit(
                    Event.of(burst["start"], burst["end"], action, self.sheet, self.currents(code))
                )

    def _codes(self, bursts: Bursts, sound: Mask) -> Ticks:
        """The code after each burst."""
        latched = (bursts.level == 1) & sound & (bursts.edges > 0)
        shut = bursts.level == 0
        totals = bursts.edges
        if self.sheet.counts_onward:
            # The count runs on from the last shutdown, and is lost for good at any doubtful burst since.
            index = np.arange(len(totals))
            origin = np.maximum.accumulate(np.where(shut, index, -1))
            sums, doubts = np.cumsum(totals), np.cumsum(~latched & ~shut)
            totals = sums - np.where(origin < 0, -self.code, sums[origin])
            latched &= np.where(
                origin < 0, (doubts == 0) & (self.code != UNKNOWN), doubts == doubts[origin]
            )
            latched &= self._wraps | (totals <= len(self.sheet.codes))
        return np.where(
            latched, (totals - 1) % len(self.sheet.codes) + 1, np.where(shut, 0, UNKNOWN)
        )

    def _action(self, burst: dict[str, Any], code: int, is_undersampled: bool) -> Action:
        edges, ended = burst["edges"], bool(burst["ending"])
        if code == 0:
            return Shutdown(edges)
        if code == UNKNOWN:
            return UnknownCode(
                edges, complete=burst["complete"], undersampled=is_undersampled, ended=ended
            )
        return Latch(edges, code, sure=not self._is_in_doubt, ended=ended)
