"""What register devices share: following each of them in order of time, and telling what they did."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hil.chips.facts import Register
from hil.chips.portable import words
from hil.chips.portable.register_map import holds
from hil.chips.portable.register_tracker import FrameResult, RegisterTracker
from hil.chips.protocols.base import Currents, Event, Protocol, in_milliamps
from hil.chips.protocols.bulk_events import BulkEvents, Unit, Writes
from hil.chips.protocols.bulk_writes import BulkWrites, Transfers
from hil.text import plural
from hil.trace.trace import NO_TICKS, Line, Mask, Ticks, Trace

Registers = dict[int, int]


class TrackedFrame(NamedTuple):
    """One frame, for a listener. It has no `account` if it was broken, refused, not heard, or a write that is cut."""

    device: int
    start: int
    read: bool | None
    sent: bytes
    answers: bytes | None
    acks: list[int]
    result: FrameResult | None
    refused: bool
    guessed: bool
    tracker: RegisterTracker


class RegisterProtocol(Protocol):
    """A device is known by its index in `addresses`. `enabled` is the enable's level, as far as it was followed."""

    listener: Callable[[TrackedFrame], None] | None = None
    told_in: Unit | None = None
    """What each line of `describe` is about, in a family whose words for a write depend on nothing else."""
    allows_bulk_writes = True
    """Whether plain writes may bypass `on_account`, for speed. Each class that overrides it must say so again."""

    def prepare(self) -> None:
        self.addresses = sorted(self.sheet.interface.addresses) or [0] * int(
            self.sheet.board.get("chain", 1)
        )
        self.enabled = True
        needs_each_frame = self.narrating and (self.detailed or not self.told_in)
        self.can_skim = self.skims = not needs_each_frame and self._hooks_allow_bulk_writes()
        devices = [self._address(device) for device in range(len(self.addresses))]
        self._reteller = (
            BulkEvents(self.sheet, self.told_in, devices, self._words_for)
            if self.narrating and self.told_in
            else None
        )
        self._fresh = self.sheet.choice("fresh") == "yes"
        self._followers: dict[int, RegisterTracker] = {}
        self._skimmer = BulkWrites(self.sheet.map, len(self.addresses))
        self._due: list[tuple[int, Callable[[], None]]] = []
        self._enable = Line(1, NO_TICKS)
        self._cases: Counter[str] = Counter()
        self._on_every_write = [
            rule.id for rule in self.sheet.rule_specs.values() if rule.on_every_write
        ]
        self._left_the_map = ""
        self._unplaced_bytes = 0

    @classmethod
    def _hooks_allow_bulk_writes(cls) -> bool:
        overriding = [vars(each) for each in cls.__mro__ if "on_account" in vars(each)]
        return all(members.get("allows_bulk_writes") for members in overriding)

    def at(self, tick: int, action: Callable[[], None]) -> None:
        """Do this after the frames that have ended by that tick of the present piece, and before the others."""
        self._due.append((tick, action))

    def catch_up(self) -> None:
        """The piece has no more frames."""
        self._due.sort(key=lambda due: due[0])
        for _, action in self._due:
            action()
        self._due.clear()
        for rule, count in self._cases.items():
            self.passed(rule, count)
        self._cases.clear()

    def watch_enable(self, piece: Trace) -> None:
        """Follow the enable line, if it was captured."""
        if "en" not in self.lines:
            return
        line, last = piece["en"], self._enable.edges[-1:]
        self.enabled = bool(line.initial)
        self._enable = Line(line.initial ^ len(last), np.append(last, line.edges))
        for index, edge in enumerate(line.edges.tolist(), line.initial + 1):
            self.at(edge, partial(self.on_enable, edge, bool(index & 1)))

    def on_enable(self, tick: int, high: bool) -> None:
        """The enable moved."""
        self.enabled = high
        if not high:
            for _, follower in self.followers():
                follower.disable()
        if self.narrating:
            currents = dict.fromkeys(self.sheet.sinks, None if high else 0.0)
            self.emit(
                Event(
                    tick,
                    tick,
                    "enable",
                    "EN high: enabled" if high else "EN low: shut down",
                    {},
                    currents,
                )
            )

    def judge_enable(self, start: Ticks, end: Ticks) -> Mask:
        """Of frames for the chip, those during any of which its enable was low."""
        if "en" not in self.lines or "dev.disabled" not in self.tallies:
            return np.zeros(len(start), np.bool_)
        before, after = (np.searchsorted(self._enable.edges, ticks) for ticks in (start + 1, end))
        partly: Mask = after > before
        disabled: Mask = partly | ((before + self._enable.initial) & 1 == 0)
        self.observe(
            "dev.disabled",
            disabled,
            start,
            end,
            lambda k: f"a frame {'partly ' * int(partly[k])}while EN is low",
        )
        return disabled

    def follower(self, device: int) -> RegisterTracker:
        """That of a device, with all that was taken so far."""
        if device not in self._followers:
            self._followers[device] = RegisterTracker(self.sheet.map, self._fresh)
        self._skimmer.hand_over(device, self._followers[device])
        return self._followers[device]

    def finish(self) -> None:
        super().finish()
        self.catch_up()
        if self._left_the_map:
            self.mark_inconclusive(
                f"{self._left_the_map}, a mode that the chip's file does not describe", "dev.mode"
            )

    def followers(self) -> list[tuple[int, RegisterTracker]]:
        """Each device that has had a frame, in order."""
        return [(device, self.follower(device)) for device in sorted(self._followers)]

    def take(self, transfers: Transfers) -> None:
        """Follow frames in order, and between them whatever else falls due."""
        count = len(transfers.start)
        if not count:
            return
        for device in np.flatnonzero(np.bincount(transfers.device)).tolist():
            if device not in self._followers:
                self.follower(device)
        skimmed = None
        if self.skims and self._skimmer.is_usable and not self.listener:
            skimmed = self._skimmer.skim(transfers, self.plain_writes(transfers))
            self._cases.update(dict.fromkeys(self._on_every_write, int(skimmed.plain.sum())))
            self._cases["reg.range"] += int(skimmed.lows.sum())
            if self._reteller:
                self.emit_all(self._reteller.events(transfers, skimmed))
        self._due.sort(key=lambda due: due[0])
        places = np.searchsorted(transfers.end, [tick for tick, _ in self._due], "right").tolist()
        due = [
            (place, action)
            for place, (_, action) in zip(places, self._due, strict=True)
            if place < count
        ]
        del self._due[: len(due)]
        others = np.flatnonzero(~skimmed.plain).tolist() if skimmed else range(count)
        stops: list[tuple[int, Callable[[], None]]] = [
            (index, partial(self._follow, transfers, index)) for index in others
        ]
        done = 0
        for index, action in sorted([*due, *stops], key=lambda stop: stop[0]) if due else stops:
            if skimmed:
                self._skimmer.hold(skimmed, done, index)
            done = index
            action()
        if skimmed:
            self._skimmer.hold(skimmed, done, count)

    def plain_writes(self, transfers: Transfers) -> Mask:
        """The frames that need not be followed one by one, if their registers allow it."""
        writes: Mask = transfers.sound & transfers.complete
        return writes if transfers.read is None else writes & ~transfers.read

    def _follow(self, transfers: Transfers, index: int) -> None:
        device, start, end = (
            transfers.device.item(index),
            transfers.start.item(index),
            transfers.end.item(index),
        )
        follower, first, account = self.follower(device), transfers.first.item(index), None
        span, complete = (
            slice(first, first + transfers.size.item(index)),
            transfers.complete.item(index),
        )
        read = None if transfers.read is None else transfers.read.item(index)
        sent = b"" if read and self.sheet.interface.bus == "i2c" else transfers.sent[span].tobytes()
        answers = (
            None
            if transfers.answers is None or read is False
            else transfers.answers[span].tobytes()
        )
        guesses, refused = follower.guesses, False
        if transfers.sound.item(index):
            account = follower.take(sent, answers, read, end * self.timebase.tick, complete)
            if read and self.sheet.interface.bus == "i2c":
                self._unplaced_bytes += len(answers or b"") - len(account.accesses)
            self.on_account(device, start, end, account)
        else:
            if transfers.garbled.item(index):
                follower.forget()
            refused = self.on_unsound(transfers, index, follower)
        if self.listener:
            acks = (
                []
                if transfers.acks is None
                else transfers.acks[first - 1 : first + len(sent)].tolist()
            )
            account = account if complete or (account and account.accesses) else None
            guessed = follower.guesses > guesses
            self.listener(
                TrackedFrame(
                    device, start, read, sent, answers, acks, account, refused, guessed, follower
                )
            )

    def on_unsound(self, transfers: Transfers, index: int, follower: RegisterTracker) -> bool:
        """A frame was not followed, as it was broken or not heard. Says whether the chip refused it with no excuse."""
        return False

    def on_account(self, device: int, start: int, end: int, account: FrameResult) -> None:
        """Count and tell what a frame did."""
        for rule in account.judged:
            self._cases[rule] += 1
        for rule, _, _, text in account.findings:
            self._cases[rule] -= 1
            self.find(rule, start, end, text)
        if (assumed := self.sheet.map.access.assumes) and not self._left_the_map:
            values = self._followers[device].values
            broken = [each.bits[0][0] for each in assumed if holds([each], values) is False]
            self._left_the_map = (
                f"{self.name(broken[0])} is 0x{values[broken[0]]:02X}" if broken else ""
            )
        if self.narrating and (account.accesses or account.commands):
            self._narrate(device, start, end, account)

    def _narrate(self, device: int, start: int, end: int, account: FrameResult) -> None:
        follower, listed = self._followers[device], self.sheet.register_at
        fields = {
            "address": self._address(device),
            "registers": {listed[address].name: value for _, address, value, _ in account.accesses},
        }
        currents = self.currents(follower.in_force) if self.detailed else None
        if type(self).describe is RegisterProtocol.describe:
            lines = [
                (read, text)
                for _, read, text in words.describe_frame(follower, account, self.sheet.full_scale)
            ]
        else:
            accesses = [(listed[address], value) for _, address, value, _ in account.accesses]
            read = any(access[3] for access in account.accesses)
            lines = [(read, text) for text in self.describe(accesses, read, follower.values)]
        for read, text in lines:
            self.emit(
                Event(
                    start,
                    end,
                    "read" if read else "write",
                    self._prefix(device) + text,
                    fields,
                    currents,
                )
            )

    def _prefix(self, device: int) -> str:
        if len(self.addresses) == 1:
            return ""
        return (
            f"{self.addresses[device]:02X}h: "
            if self.sheet.interface.addresses
            else f"chip {device + 1}: "
        )

    def _words_for(self, device: int, writes: Writes) -> str:
        accesses = [(self.sheet.register_at[address], value) for address, value in writes]
        return self._prefix(device) + next(self.describe(accesses, False, dict(writes)))

    def describe(
        self, accesses: Sequence[tuple[Register, int]], read: bool, state: Mapping[int, int]
    ) -> Iterator[str]:
        """What one frame did, for a family that has words of its own. `state` is the device's after the frame."""
        return (
            f"{'read ' if read else ''}{register.name} = 0x{value:02X}"
            for register, value in accesses
        )

    def currents(self, registers: Mapping[int, int]) -> Currents:
        """Each sink's amperes with these registers, or None where they do not settle it."""
        return self.sheet.register_currents(registers)

    def devices(self) -> list[dict[str, Any]]:
        return [self.device_state(device, follower.values) for device, follower in self.followers()]

    def device_state(self, device: int, known: Registers) -> dict[str, Any]:
        """One entry of `devices`."""
        sheet = self.sheet
        currents = (
            self.currents(self._followers[device].in_force)
            if self.enabled
            else dict.fromkeys(sheet.sinks, 0.0)
        )
        state = {
            "address": self._address(device),
            "registers": {
                name: known.get(register.address) for name, register in sheet.registers.items()
            },
            "current_ma": in_milliamps(currents),
        }
        if sheet.map.fields:
            state["fields"] = {
                name: sheet.map.number(field, known) for name, field in sheet.map.fields.items()
            }
        return state | ({"place_in_chain": device + 1} if "chain" in sheet.settings else {})

    def notes(self) -> list[str]:
        notes = super().notes()
        if any(follower.guesses for follower in self._followers.values()):
            notes.append(
                "the capture does not show whether auto-increment is on, so bursts are taken to move on"
            )
        if self._unplaced_bytes:
            read = plural(self._unplaced_bytes, "byte")
            notes.append(f"{read} read from an unknown or unlisted register, and so not judged")
        if mode := self._left_the_map:
            notes.append(
                f"{mode}, which the chip's file does not describe, so what follows may be misread"
            )
        return notes

    def name(self, register: int) -> str:
        """A register's name from its address, or words such as "register 0x1F" where none is listed."""
        return self.sheet.map.name(register)

    def _address(self, device: int) -> int | None:
        return self.addresses[device] if self.sheet.interface.addresses else None
