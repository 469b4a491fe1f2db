"""What I2C and SPI register devices share: the rules on registers, their state, and its telling."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hil.chips.datasheet import Datasheet
from hil.chips.facts import Register
from hil.chips.protocols.base import Currents, Event, Protocol, in_milliamps, milliamps
from hil.trace.trace import Mask, Ticks, Trace

UNKNOWN = -1
Registers = dict[int, int]


@dataclass(frozen=True)
class Transfers:
    """Frames for our devices, and in order the register accesses in them.

    A `garbled` frame may have changed any register. An access's value is unknown if its frame was cut.
    """

    start: Ticks
    end: Ticks
    device: Ticks
    read: Mask
    judged: Mask
    garbled: Mask
    frame: Ticks
    register: Ticks
    value: Ticks


class RegisterProtocol(Protocol):
    """`values` holds what the traffic has shown of each device's registers, else UNKNOWN."""

    def prepare(self) -> None:
        def table(attribute: str) -> Ticks:
            values = np.zeros(256, np.int64)
            values[list(self.sheet.register_at)] = [getattr(r, attribute) for r in self.sheet.register_at.values()]
            return values

        self._mask, self._writable, self._reserved = table("mask"), table("writable"), table("reserved") != 0
        self.listed: Mask = self._mask != 0
        self.addresses = sorted(self.sheet.interface.addresses) or [0]
        self.values = np.full((len(self.addresses), 256), UNKNOWN)
        self._learned_at = np.zeros_like(self.values)
        self._seen = np.zeros(len(self.addresses), np.bool_)
        self._enabled_since: int | None = 0
        self._told: dict[int, Registers] = {}
        self._untold: list[tuple[Any, ...]] = []

    def watch_enable(self, piece: Trace) -> None:
        """Follow the enable line, if it was captured, and tell its edges."""
        if "en" not in self.lines:
            return
        line = piece["en"]
        if len(line.edges) or not line.final:
            self._enabled_since = int(line.edges[-1]) if line.final else None
        for index, edge in enumerate(line.edges.tolist() if self.narrating else ()):
            high = bool((index + line.initial + 1) & 1)
            currents = dict.fromkeys(self.sheet.sinks, None if high else 0.0)
            self.tell(Event(edge, edge, "enable", "EN high: enabled" if high else "EN low: shut down", {}, currents))

    def take(self, transfers: Transfers) -> None:
        """Judge the rules on writes, and remember the registers' new values."""
        if not len(transfers.start):
            return
        frame, register, value = transfers.frame, transfers.register, transfers.value
        written = ~transfers.read[frame]
        self._forbid("reg.read_only", transfers, written & self.listed[register] & (self._writable[register] == 0))
        self._forbid("reg.test_mode", transfers, written & self._reserved[register])
        masks = np.where(written, self._writable[register], self._mask[register])
        kept = masks != 0
        value = np.where(value == UNKNOWN, UNKNOWN, value & masks)
        frame, register, value = frame[kept], register[kept], value[kept]
        effective = replace(transfers, frame=frame, register=register, value=value)
        self.review(effective)
        self._remember(effective)
        if self.narrating:
            bounds = np.searchsorted(frame, np.arange(len(transfers.start) + 1)).tolist()
            pairs = list(zip(register.tolist(), value.tolist(), strict=True))
            columns = (transfers.start, transfers.end, transfers.device, transfers.read, transfers.garbled)
            for index, row in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
                self._untold.append((*row, pairs[bounds[index] : bounds[index + 1]]))

    def review(self, transfers: Transfers) -> None:
        """Judge a family's own rules. `values` still holds the state before these transfers."""

    def drain(self) -> list[Event]:
        events = super().drain()
        enables = [event.end for event in events if event.kind == "enable"][::-1]
        for start, end, device, read, garbled, accesses in self._untold:
            while enables and enables[-1] < end:
                self._told.clear()
                enables.pop()
            state = self._told.setdefault(device, {})
            if garbled:
                state.clear()
            known = [(self.sheet.register_at[register], value) for register, value in accesses if value != UNKNOWN]
            for register, value in accesses:
                if value == UNKNOWN:
                    state.pop(register, None)
                else:
                    state[register] = value
            if known:
                fields = {"address": self._address(device), "registers": {r.name: value for r, value in known}}
                currents = self.currents(state)
                prefix = f"{self.addresses[device]:02X}h: " if len(self.addresses) > 1 else ""
                for text in self.describe(known, read, state):
                    events.append(Event(start, end, "read" if read else "write", prefix + text, fields, currents))
        if enables:
            self._told.clear()
        self._untold.clear()
        return sorted(events, key=lambda event: event.end)

    def describe(self, accesses: Sequence[tuple[Register, int]], read: bool, state: Mapping[int, int]) -> Iterator[str]:
        """What one frame did, in words. `state` is the device's after the frame."""
        currents = self.currents(state)
        for register, value in accesses:
            effects = [
                f"{name} {'off' if not current else milliamps(current)}"
                for name, sink in self.sheet.sinks.items()
                if register in (bits and bits.register for bits in (sink.level, sink.enable))
                and (current := currents[name]) is not None
            ]
            text = f"{'read ' if read else ''}{register.name} = 0x{value:02X}"
            yield f"{text}: {', '.join(effects)}" if effects else text

    def currents(self, registers: Mapping[int, int]) -> Currents:
        """Each sink's amperes with these registers, or None where they do not settle it."""
        return self.sheet.register_currents(registers)

    def devices(self) -> list[dict[str, Any]]:
        return [self.device_state(device, self._known(device)) for device in np.flatnonzero(self._seen).tolist()]

    def device_state(self, device: int, known: Registers) -> dict[str, Any]:
        """One entry of `devices`. `device` is an index into `addresses`."""
        currents = dict.fromkeys(self.sheet.sinks, 0.0) if self._enabled_since is None else self.currents(known)
        registers = {name: known.get(register.address) for name, register in self.sheet.registers.items()}
        return {"address": self._address(device), "registers": registers, "current_ma": in_milliamps(currents)}

    def name(self, register: int) -> str:
        """A register's name from its address, or words such as "register 0x1F" where none is listed."""
        listed = self.sheet.register_at.get(register)
        return listed.name if listed else f"register 0x{register:02X}"

    def _address(self, device: int) -> int | None:
        return self.addresses[device] if self.sheet.interface.addresses else None

    def _known(self, device: int) -> Registers:
        """No datasheet says that registers outlast a low enable, so what was learned before one is forgotten."""
        if self.undersampled or self._enabled_since is None:
            return {}
        known = (self.values[device] != UNKNOWN) & (self._learned_at[device] >= self._enabled_since)
        return dict(zip(np.flatnonzero(known).tolist(), self.values[device][known].tolist(), strict=True))

    def _forbid(self, rule: str, transfers: Transfers, forbidden: Mask) -> None:
        culprit = np.full(len(transfers.start), UNKNOWN)
        culprit[transfers.frame[forbidden][::-1]] = transfers.register[forbidden][::-1]
        writes = transfers.judged & ~transfers.read
        culprit = culprit[writes]
        begin, end = transfers.start[writes], transfers.end[writes]
        self.observe(rule, culprit != UNKNOWN, begin, end, lambda index: f"write to {self.name(int(culprit[index]))}")

    def _remember(self, transfers: Transfers) -> None:
        self._seen[transfers.device] = True
        garbled = np.flatnonzero(transfers.garbled)
        last_garbled = np.full(len(self.addresses), -1)
        last_garbled[transfers.device[garbled]] = garbled
        self.values[last_garbled >= 0] = UNKNOWN
        device = transfers.device[transfers.frame]
        # Of several assignments to one cell the last stays, so each cell gets the index of its latest access.
        latest = np.full(self.values.size, -1)
        latest[device * 256 + transfers.register] = np.arange(len(device))
        latest = latest[latest >= 0]
        latest = latest[transfers.frame[latest] > last_garbled[device[latest]]]
        self.values[device[latest], transfers.register[latest]] = transfers.value[latest]
        self._learned_at[device[latest], transfers.register[latest]] = transfers.start[transfers.frame[latest]]

    @classmethod
    def applies(cls, sheet: Datasheet, rule: str) -> bool:
        registers = sheet.registers.values()
        if rule == "reg.read_only":
            return any(not register.writable for register in registers)
        if rule == "reg.test_mode":
            return any(register.reserved for register in registers)
        return rule != "dev.read" or not sheet.interface.readable
