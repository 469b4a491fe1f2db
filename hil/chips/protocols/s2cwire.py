"""The protocol of an S²Cwire part.

The host sends a burst of rising edges on EN/SET. A long high then latches their number as the code,
which selects a current step. A long low shuts the chip down.
"""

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
    """Return the part's limits for the decoder, with the latch and off times at their maxima."""
    low, high, rate = map(sheet.rule_limit, ("s2c.t_low", "s2c.t_high", "s2c.rate"))
    return S2cLimits(low, high, rate, sheet.latch_time, sheet.limit("off-time").high)


def most_edges(sheet: Datasheet) -> int:
    """Return the most edges that one burst may have.

    A counter that wraps accepts any count, but we assume that no driver intends over two rounds.
    """
    rounds = 2 if sheet.steps and sheet.steps.wraps else 1
    return rounds * len(sheet.codes)


class S2cProtocol(Protocol):
    """Judges the bursts on an S²Cwire line, and tracks the code that they set.

    A family can override `currents`, in addition to the methods that `Protocol` lists.

    Attributes:
        code: The latched code. It is 0 in shutdown, and `UNKNOWN` if the capture does not show it.
    """

    @classmethod
    def roles(cls, sheet: Datasheet) -> tuple[str, ...]:
        return ("en",)

    @classmethod
    def infer(cls, sheet: Datasheet, trace: Trace) -> dict[str, str]:
        return infer_s2cwire(trace, s2c_limits(sheet), with_pwm="pwm" in cls.roles(sheet))

    @classmethod
    def applies(cls, sheet: Datasheet, rule: str) -> bool:
        if rule == "pwm.flicker":
            return "pwm" in cls.roles(sheet)
        return super().applies(sheet, rule)

    def prepare(self) -> None:
        self._decoder = S2cDecoder(s2c_limits(self.sheet))
        self._wraps = bool(self.sheet.steps and self.sheet.steps.wraps)
        self.code = UNKNOWN
        self._is_high = False
        self._code_is_uncertain = False
        self._cut_bursts = 0
        self._unlatched_bursts = 0

    def feed(self, piece: Trace) -> None:
        if "en" not in self.lines:
            return
        line = piece["en"]
        at_power_on = not piece.start and self.sheet.choice("fresh") == "yes"
        if at_power_on and not line.initial:
            self.code = 0
            self._decoder.after_rest = True
        self._is_high = bool(line.final)
        self.watch_sampling(piece, "en", "s2c.t_low", "s2c.t_high")
        for bursts in self._decoder.feed(piece):
            self._take(bursts)

    def finish(self) -> None:
        for bursts in self._decoder.finish():
            if self._is_high and not self.sheet.has("latch-time"):
                # With no latch time, the edges of an unfinished burst have already taken effect.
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
        """Return each sink's amperes at `code` and `duty`, or None where they are unknown."""
        if code == 0 or duty == 0:
            return dict.fromkeys(self.sheet.sinks, 0.0)
        if code == UNKNOWN:
            return dict.fromkeys(self.sheet.sinks, None)
        current = self.sheet.full_scale * self.sheet.fraction(code) * duty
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
        has_edges = bursts.edges > 0
        shut_down = bursts.level == 0
        self._cut_bursts += int((has_edges & ~bursts.complete & ~shut_down).sum())
        self._unlatched_bursts += int((has_edges & shut_down).sum())

        # A burst that the capture cuts off can still be seen to have too many edges.
        too_many = bursts.edges > most_edges(self.sheet)
        judged = too_many | (bursts.complete & has_edges)
        counts = bursts.edges[judged]
        steps = len(self.sheet.codes)
        self.observe(
            "s2c.count",
            too_many[judged],
            begin=bursts.start[judged],
            end=bursts.end[judged],
            detail=lambda index: f"{counts[index]} edges in one burst, for {steps} steps",
        )

        valid = bursts.complete & bursts.clean & ~bursts.undersampled
        if not self._wraps:
            valid &= ~too_many
        codes = self._codes(bursts, valid)
        is_lit_throughout = self.only_switching and self._are_lit(np.append(codes, self.code))
        self.code = int(codes[-1])
        if self.narrating and not is_lit_throughout:
            self._emit_events(bursts, codes)

    def _are_lit(self, codes: Ticks) -> bool:
        lit_codes = [code for code in self.sheet.codes if self.sheet.fraction(code) > 0]
        return bool(np.isin(codes, lit_codes).all())

    def _emit_events(self, bursts: Bursts, codes: Ticks) -> None:
        """A code that rests on undecided timing gets a question mark."""
        columns = (codes.tolist(), bursts.sure.tolist(), bursts.undersampled.tolist())
        for burst, code, is_certain, is_undersampled in zip(
            bursts.records(), *columns, strict=True
        ):
            if not burst["edges"] and burst["ending"] != "shutdown":
                continue
            # A code is uncertain if its timing is inconclusive, or if it adds to such a code.
            adds_to_uncertain = self._code_is_uncertain and self.sheet.counts_onward
            self._code_is_uncertain = code != 0 and (not is_certain or adds_to_uncertain)
            action = self._action(burst, code, is_undersampled)
            currents = self.currents(code)
            self.emit(Event.of(burst["start"], burst["end"], action, self.sheet, currents))

    def _codes(self, bursts: Bursts, valid: Mask) -> Ticks:
        """Return the code after each burst. Only a `valid` burst gives a known code."""
        latched = (bursts.level == 1) & valid & (bursts.edges > 0)
        shut_down = bursts.level == 0
        counts = bursts.edges
        if self.sheet.counts_onward:
            counts, is_known = self._running_counts(bursts.edges, latched, shut_down)
            latched &= is_known

        codes = (counts - 1) % len(self.sheet.codes) + 1
        otherwise = np.where(shut_down, 0, UNKNOWN)
        return np.where(latched, codes, otherwise)

    def _running_counts(self, edges: Ticks, latched: Mask, shut_down: Mask) -> tuple[Ticks, Mask]:
        """Return the edges since the last shutdown after each burst, and whether that is known.

        One invalid burst makes the count unknown until the next shutdown. Before the batch's first
        shutdown, the count goes on from `self.code`. For example, with a code of 4:

            edges          2   0   3   1
            shut_down      0   1   0   0
            last_shutdown -1   1   1   1
            counts         6   0   3   4
        """
        index = np.arange(len(edges))
        last_shutdown = np.maximum.accumulate(np.where(shut_down, index, -1))
        before_any_shutdown = last_shutdown < 0

        total_edges = np.cumsum(edges)
        counts = total_edges - np.where(before_any_shutdown, -self.code, total_edges[last_shutdown])

        total_invalid = np.cumsum(~latched & ~shut_down)
        known_from_start = (total_invalid == 0) & (self.code != UNKNOWN)
        known_from_shutdown = total_invalid == total_invalid[last_shutdown]
        is_known = np.where(before_any_shutdown, known_from_start, known_from_shutdown)
        if not self._wraps:
            is_known &= counts <= len(self.sheet.codes)
        return counts, is_known

    def _action(self, burst: dict[str, Any], code: int, is_undersampled: bool) -> Action:
        edges = burst["edges"]
        ended = bool(burst["ending"])
        if code == 0:
            return Shutdown(edges)
        if code == UNKNOWN:
            return UnknownCode(
                edges, complete=burst["complete"], undersampled=is_undersampled, ended=ended
            )
        return Latch(edges, code, sure=not self._code_is_uncertain, ended=ended)
