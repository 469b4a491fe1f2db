"""The base class of the protocols for register devices, on I2C, SPI and AS²Cwire.

The protocol of each bus decodes frames and passes them to `take`. This class gives them to one
`RegisterTracker` for each device, in order of time, and reports the findings and events.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hil.chips.events import Enable
from hil.chips.facts import Register
from hil.chips.portable import words
from hil.chips.portable.register_map import holds
from hil.chips.portable.register_tracker import FrameResult, RegisterTracker
from hil.chips.protocols.base import Currents, Event, Protocol, in_milliamps
from hil.chips.protocols.bulk_events import BulkEvents, Unit, Writes
from hil.chips.protocols.bulk_writes import NO_GROUP, BulkWrites, PlainWrites, Transfers
from hil.text import plural
from hil.trace.trace import NO_TICKS, Line, Mask, Ticks, Trace

Registers = dict[int, int]
# An action, with the index of the frame before which it runs.
_Step = tuple[int, Callable[[], None]]


class TrackedFrame(NamedTuple):
    """One frame and its outcome, as the `listener` of a `RegisterProtocol` gets it.

    Attributes:
        device: The index of the device.
        start: The tick at which the frame starts.
        read: Whether the frame is a read, or None if its register byte says so.
        sent: The bytes from the host, without the device address.
        answers: The bytes from the chip, or None if there are none.
        acks: The I2C acknowledges of the address and of each byte in `sent`.
        result: What the frame did. It is None if the frame was malformed, refused or unanswered,
            or if it is a write that the capture cuts off.
        refused: Whether the chip refused the frame when it should have accepted it.
        guessed: Whether the tracker had to assume that auto-increment is on.
        tracker: The device's state after the frame.
        group: The group address to which the frame went, if it did.
        silent: Whether it is a group write for a device that the capture has not shown so far.
        complete: Whether the capture includes the whole frame.
    """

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
    group: int | None = None
    silent: bool = False
    complete: bool = True


class RegisterProtocol(Protocol):
    """Tracks the registers of each device of a part, and checks the rules on registers.

    A family extends `I2cProtocol`, `SpiProtocol` or `As2cProtocol`. In addition to the methods of
    `Protocol`, it can override these:

    - `on_account` is called with the result of each frame, for the family's own rules.
    - `on_enable` is called at each edge of the enable.
    - `describe`, `currents` and `device_state` change what is reported.

    This example reports a write that the datasheet forbids:

        class MyProtocol(I2cProtocol):
            def on_account(self, device, start, end, account):
                super().on_account(device, start, end, account)
                for _, register, value, is_read in account.accesses:
                    if self.name(register) == "MODE" and value == 3 and not is_read:
                        self.find("my.mode", start, end, "mode 3 is reserved")

    Attributes:
        addresses: The bus address of each device. An argument named `device` is an index into it.
        enabled: The level of the enable at the point that tracking has reached.
        listener: If set, it is called with every frame.
        reset_listener: If set, it is called at each general call that is sure to reset the part.
        state_listener: If set, it is called whenever the currents may have changed, with the
            arguments of `state_changed`. Every frame is then tracked by itself.
        told_in: What each text from `describe` covers: "frame" or "value". Set it only if the text
            of a write does not depend on earlier traffic. Events are then made in bulk.
        allows_bulk_writes: Whether plain writes may bypass `on_account`, for speed. Each class
            that overrides `on_account` must set it again, or else it gets every frame.
        can_skim: Whether this run allows plain writes to be applied in bulk.
        skims: Whether they are applied in bulk now. A family may turn it off for a while.
    """

    listener: Callable[[TrackedFrame], None] | None = None
    reset_listener: Callable[[], None] | None = None
    _plain_listener: Callable[[Transfers, PlainWrites], None] | None = None
    state_listener: Callable[[int | None, int, int, bool], None] | None = None
    told_in: Unit | None = None
    allows_bulk_writes = True

    def prepare(self) -> None:
        self.addresses = sorted(self.sheet.interface.addresses)
        if not self.addresses:
            # The devices of a daisy chain have no addresses, but each needs an index.
            self.addresses = [0] * int(self.sheet.board.get("chain", 1))
        self.enabled = True
        self._enable = Line(1, NO_TICKS)
        self._fresh = self.sheet.choice("fresh") == "yes"
        self._trackers: dict[int, RegisterTracker] = {}
        self._scheduled: list[tuple[int, Callable[[], None]]] = []
        # These are added to the tallies once for each piece, which is faster than for each frame.
        self._passed_cases: Counter[str] = Counter()
        self._on_every_write = [
            rule.id for rule in self.sheet.rule_specs.values() if rule.on_every_write
        ]
        self._undescribed_mode = ""
        self._group: int | None = None  # The group address of the frame that is being tracked.
        self._bytes_from_unknown_registers = 0

        needs_each_frame = self.narrating and (self.detailed or not self.told_in)
        self.can_skim = not needs_each_frame and self._hooks_allow_bulk_writes()
        self.skims = self.can_skim
        self._bulk_writes = BulkWrites(self.sheet.map, len(self.addresses))
        self._bulk_events: BulkEvents | None = None
        if self.narrating and self.told_in:
            addresses = [self._address(device) for device in range(len(self.addresses))]
            self._bulk_events = BulkEvents(
                self.sheet, self.told_in, addresses, self._describe_writes
            )

    @classmethod
    def _hooks_allow_bulk_writes(cls) -> bool:
        overriding = [vars(base) for base in cls.__mro__ if "on_account" in vars(base)]
        return all(members.get("allows_bulk_writes") for members in overriding)

    def divert_plain_writes(self, listener: Callable[[Transfers, PlainWrites], None]) -> None:
        """Give each batch of plain writes to `listener`, in place of frames and events.

        This is much faster than hearing of each frame. Call it before the first `feed`. It has no
        effect on a run that needs the currents after each frame.
        """
        if not (self.narrating and self.detailed):
            self._plain_listener = listener
            self.can_skim = self.skims = self._hooks_allow_bulk_writes()

    def at(self, tick: int, action: Callable[[], None]) -> None:
        """Schedule `action` for a `tick` in the current piece.

        The action runs after the frames that have ended by then, and before all later frames.
        """
        self._scheduled.append((tick, action))

    def catch_up(self) -> None:
        """Run the remaining scheduled actions. Call this after the last frame of each piece."""
        self._scheduled.sort(key=lambda due: due[0])
        for _, action in self._scheduled:
            action()
        self._scheduled.clear()
        for rule, count in self._passed_cases.items():
            self.passed(rule, count)
        self._passed_cases.clear()

    def watch_enable(self, piece: Trace) -> None:
        """Schedule `on_enable` for each edge of the enable in `piece`, if it was captured."""
        if "en" not in self.lines:
            return
        line = piece["en"]
        self.enabled = bool(line.initial)

        # A frame may have begun in an earlier piece, so keep the last edge before this piece.
        earlier_edge = self._enable.edges[-1:]
        self._enable = Line(line.initial ^ len(earlier_edge), np.append(earlier_edge, line.edges))

        high = self.enabled
        for edge in line.edges.tolist():
            high = not high
            self.at(edge, partial(self.on_enable, edge, high))

    def on_enable(self, tick: int, high: bool) -> None:
        """Handle an edge of the enable at `tick`. `high` is the new level."""
        self.enabled = high
        if not high:
            for _, tracker in self.followers():
                tracker.disable()
        self.state_changed(None, tick, tick)
        if not self.narrating:
            return

        currents: Currents
        if high:
            text = "EN high: enabled"
            currents = dict.fromkeys(self.sheet.sinks, None)
        else:
            text = "EN low: shut down"
            currents = dict.fromkeys(self.sheet.sinks, 0.0)
        self.emit(Event(tick, tick, "enable", text, {}, currents, Enable("en", high)))

    def state_changed(
        self, device: int | None, start: int, end: int, is_intact: bool = True
    ) -> None:
        """Tell the `state_listener` that the currents may have changed.

        Args:
            device: The index of the device, or None for every device.
            start: The earliest tick of the change.
            end: The latest tick of the change.
            is_intact: False after a broken or cut frame, which may have written anything.
        """
        if self.state_listener:
            self.state_listener(device, start, end, is_intact)

    def judge_enable(self, start: Ticks, end: Ticks) -> Mask:
        """Report frames that were sent while the enable was low, and return a mask of them.

        Args:
            start: The tick at which each frame for the chip starts.
            end: The tick at which each of those frames ends.
        """
        if "en" not in self.lines or "dev.disabled" not in self.tallies:
            return np.zeros(len(start), np.bool_)

        # The number of edges before a tick gives the level there: each edge inverts it.
        edges_by_start = np.searchsorted(self._enable.edges, start + 1)
        edges_by_end = np.searchsorted(self._enable.edges, end)
        low_at_start = ((edges_by_start + self._enable.initial) & 1) == 0
        changes_inside: Mask = edges_by_end > edges_by_start
        disabled: Mask = changes_inside | low_at_start

        def detail(frame: int) -> str:
            if changes_inside[frame]:
                return "a frame partly while EN is low"
            return "a frame while EN is low"

        self.observe("dev.disabled", disabled, start, end, detail)
        return disabled

    def follower(self, device: int) -> RegisterTracker:
        """Return the register tracker of `device`, up to date with all frames taken so far."""
        if device not in self._trackers:
            self._trackers[device] = RegisterTracker(self.sheet.map, self._fresh)
        self._bulk_writes.flush(device, self._trackers[device])
        return self._trackers[device]

    def finish(self) -> None:
        super().finish()
        self.catch_up()
        if self._undescribed_mode:
            why = f"{self._undescribed_mode}, a mode that the chip's file does not describe"
            self.mark_inconclusive(why, "dev.mode")

    def followers(self) -> list[tuple[int, RegisterTracker]]:
        """Return the index and the tracker of each device that has had a frame, in order."""
        return [(device, self.follower(device)) for device in sorted(self._trackers)]

    def take(self, transfers: Transfers) -> None:
        """Track the frames in `transfers` in order, and run scheduled actions between them."""
        count = len(transfers.start)
        if not count:
            return
        # A device that gets only plain writes needs a tracker too, or it would not be reported.
        for device in np.flatnonzero(np.bincount(transfers.device)).tolist():
            if device not in self._trackers:
                self.follower(device)

        plain = self._find_plain_writes(transfers)
        single_frames = np.flatnonzero(~plain.plain).tolist() if plain else range(count)
        steps: list[_Step] = [
            (index, partial(self._track_frame, transfers, index)) for index in single_frames
        ]
        scheduled = self._pop_scheduled(transfers.end)
        if scheduled:
            # The sort is stable, so an action stays before the frame with the same index.
            steps = sorted([*scheduled, *steps], key=lambda step: step[0])

        # Each step must see the plain writes that came before it, and no later ones.
        stored = 0
        for index, action in steps:
            if plain:
                self._bulk_writes.store(plain, stored, index)
            stored = index
            action()
        if plain:
            self._bulk_writes.store(plain, stored, count)

    def _find_plain_writes(self, transfers: Transfers) -> PlainWrites | None:
        """Find, count and emit the plain writes. Return None if the fast path is off."""
        listens_to_each_frame = self.state_listener or (self.listener and not self._plain_listener)
        if not self.skims or not self._bulk_writes.is_usable or listens_to_each_frame:
            return None
        writes = self._bulk_writes.find_plain(transfers, self.plain_writes(transfers))
        self._passed_cases.update(dict.fromkeys(self._on_every_write, int(writes.plain.sum())))
        self._passed_cases["reg.range"] += int(writes.lows.sum())
        if self._plain_listener:
            self._plain_listener(transfers, writes)
        elif self._bulk_events:
            self.emit_all(self._bulk_events.events(transfers, writes))
        return writes

    def _pop_scheduled(self, frame_ends: Ticks) -> list[_Step]:
        """Remove and return the actions that are due before the last of these frames ends."""
        self._scheduled.sort(key=lambda due: due[0])
        ticks = [tick for tick, _ in self._scheduled]
        next_frames = np.searchsorted(frame_ends, ticks, "right").tolist()
        steps = [
            (next_frame, action)
            for next_frame, (_, action) in zip(next_frames, self._scheduled, strict=True)
            if next_frame < len(frame_ends)
        ]
        del self._scheduled[: len(steps)]
        return steps

    def plain_writes(self, transfers: Transfers) -> Mask:
        """Return the frames of `transfers` that are candidates for the bulk fast path."""
        writes: Mask = transfers.valid & transfers.complete
        if transfers.group is not None:
            writes &= transfers.group == NO_GROUP
        if transfers.read is None:
            return writes
        return writes & ~transfers.read

    def _track_frame(self, transfers: Transfers, index: int) -> None:
        device = transfers.device.item(index)
        start = transfers.start.item(index)
        end = transfers.end.item(index)
        complete = transfers.complete.item(index)
        first = transfers.first.item(index)
        span = slice(first, first + transfers.size.item(index))
        read = None if transfers.read is None else transfers.read.item(index)

        # In an I2C read, all bytes after the address come from the chip.
        is_i2c_read = read and self.sheet.interface.bus == "i2c"
        sent = b"" if is_i2c_read else transfers.sent[span].tobytes()
        answers = None
        if transfers.answers is not None and read is not False:
            answers = transfers.answers[span].tobytes()

        tracker = self.follower(device)
        silent = transfers.silent is not None and transfers.silent.item(index)
        self._group = None
        if transfers.group is not None and transfers.group.item(index) != NO_GROUP:
            self._group = transfers.group.item(index)
            if not self.takes_group_frame(transfers, index, tracker):
                return

        guesses_before = tracker.guesses
        result = None
        refused = False
        if transfers.valid.item(index):
            result = tracker.take(sent, answers, read, end * self.timebase.tick, complete)
            if is_i2c_read:
                judged_bytes = sum(result.sizes.get(access[0], 1) for access in result.accesses)
                self._bytes_from_unknown_registers += len(answers or b"") - judged_bytes
            if not silent:
                self.on_account(device, start, end, result)
            self.state_changed(device, start, end, is_intact=complete or bool(read))
        else:
            if transfers.garbled.item(index):
                tracker.forget()
                self.state_changed(device, start, end, is_intact=False)
            refused = self.on_invalid_frame(transfers, index, tracker)

        if not self.listener:
            return
        acks: list[int] = []
        if transfers.acks is not None:
            acks = transfers.acks[first - 1 : first + len(sent)].tolist()
        if result and not complete and not result.accesses:
            result = None
        frame = TrackedFrame(
            device=device,
            start=start,
            read=read,
            sent=sent,
            answers=answers,
            acks=acks,
            result=result,
            refused=refused,
            guessed=tracker.guesses > guesses_before,
            tracker=tracker,
            group=self._group,
            silent=silent,
            complete=complete,
        )
        self.listener(frame)

    def takes_group_frame(self, transfers: Transfers, index: int, tracker: RegisterTracker) -> bool:
        """Return whether the device of `tracker` takes a frame to a group address.

        The frame is number `index` of `transfers`.
        """
        return True

    def present_devices(self) -> list[tuple[int, RegisterTracker]]:
        """Return the index and the tracker of each device that the capture shows to exist."""
        return self.followers()

    def is_identified(self, device: int, tick: int | None = None) -> bool:
        """Return whether the address of `device` is known by `tick`, or by the capture's end."""
        return True

    def on_invalid_frame(self, transfers: Transfers, index: int, tracker: RegisterTracker) -> bool:
        """Handle a frame that is not tracked, because it was malformed or the chip did not take it.

        Args:
            transfers: The batch of frames.
            index: The frame's index in the batch.
            tracker: The state of the frame's device.

        Returns:
            Whether the chip refused the frame when it should have accepted it.
        """
        return False

    def on_account(self, device: int, start: int, end: int, account: FrameResult) -> None:
        """Report the findings and events of one tracked frame.

        Args:
            device: The index of the frame's device.
            start: The tick at which the frame starts.
            end: The tick at which the frame ends.
            account: What the frame did.
        """
        for rule in account.judged:
            self._passed_cases[rule] += 1
        for rule, _, _, text in account.findings:
            self._passed_cases[rule] -= 1
            self.find(rule, start, end, text)
        if self.sheet.map.access.assumes and not self._undescribed_mode:
            self._undescribed_mode = self._find_undescribed_mode(self._trackers[device].values)
        if self.narrating and (account.accesses or account.commands):
            self._emit_frame_events(device, start, end, account)

    def _find_undescribed_mode(self, values: Registers) -> str:
        """Return text such as "MODE is 0x03" if a register contradicts what the map assumes."""
        for condition in self.sheet.map.access.assumes:
            if holds([condition], values) is False:
                address, _, _ = condition.bits[0]
                return f"{self.name(address)} is {self.sheet.map.hex(address, values[address])}"
        return ""

    def _emit_frame_events(self, device: int, start: int, end: int, result: FrameResult) -> None:
        tracker = self._trackers[device]
        register_at = self.sheet.register_at
        accesses = [
            (register_at[address], value)
            for index, address, value, _ in result.accesses
            if index not in result.missing_bits
        ]
        fields: dict[str, Any] = {
            "address": self._address(device),
            "registers": {register.name: value for register, value in accesses},
        }
        prefix = self._prefix(device)
        if self._group is not None:
            fields["group_address"] = self._group
            if not self.is_identified(device, start):
                fields["address"] = None
                prefix = ""
            prefix += f"group {self._group:02X}h: "
        currents = self.currents(tracker.in_force) if self.detailed else None

        family_describes = type(self).describe is not RegisterProtocol.describe
        if family_describes:
            read = any(is_read for _, _, _, is_read in result.accesses)
            lines = [(read, text) for text in self.describe(accesses, read, tracker.values)]
        else:
            described = words.describe_frame(tracker, result, self.sheet.full_scale)
            lines = [(read, text) for _, read, text in described]

        for read, text in lines:
            kind = "read" if read else "write"
            self.emit(Event(start, end, kind, prefix + text, fields, currents))

    def _prefix(self, device: int) -> str:
        """Return the text that names the device at the start of an event, if there are several."""
        if len(self.addresses) == 1:
            return ""
        if self.sheet.interface.addresses:
            return f"{self.addresses[device]:02X}h: "
        return f"chip {device + 1}: "

    def _describe_writes(self, device: int, writes: Writes) -> str:
        accesses = [(self.sheet.register_at[address], value) for address, value in writes]
        return self._prefix(device) + next(self.describe(accesses, False, dict(writes)))

    def describe(
        self, accesses: Sequence[tuple[Register, int]], read: bool, state: Mapping[int, int]
    ) -> Iterator[str]:
        """Return the texts of one frame's events. A family overrides this to use its own words.

        Args:
            accesses: Each register that the frame wrote or read, with its value.
            read: Whether the frame is a read.
            state: The device's known registers after the frame, by address.
        """
        verb = "read " if read else ""
        for register, value in accesses:
            yield f"{verb}{register.name} = {self.sheet.map.hex(register.address, value)}"

    def currents(self, registers: Mapping[int, int]) -> Currents:
        """Return each sink's amperes, or None where the known `registers` do not decide them."""
        return self.sheet.register_currents(registers)

    def devices(self) -> list[dict[str, Any]]:
        present = self.present_devices()
        return [self.device_state(device, tracker.values) for device, tracker in present]

    def device_state(self, device: int, known: Registers) -> dict[str, Any]:
        """Return the entry of `devices` for `device`, given its `known` registers by address."""
        sheet = self.sheet
        currents: Currents = dict.fromkeys(sheet.sinks, 0.0)
        if self.enabled:
            currents = self.currents(self._trackers[device].in_force)

        registers = {
            name: known.get(register.address) for name, register in sheet.registers.items()
        }
        state: dict[str, Any] = {
            "address": self._address(device) if self.is_identified(device) else None,
            "registers": registers,
            "current_ma": in_milliamps(currents),
        }
        if sheet.map.fields:
            state["fields"] = {
                name: sheet.map.number(field, known) for name, field in sheet.map.fields.items()
            }
        if "chain" in sheet.settings:
            state["place_in_chain"] = device + 1
        return state

    def notes(self) -> list[str]:
        notes = super().notes()
        if any(tracker.guesses for _, tracker in self.present_devices()):
            notes.append(
                "the capture does not show whether auto-increment is on, "
                "so bursts are taken to move on"
            )
        if self._bytes_from_unknown_registers:
            count = plural(self._bytes_from_unknown_registers, "byte")
            notes.append(f"{count} read from an unknown or unlisted register, and so not judged")
        if self._undescribed_mode:
            notes.append(
                f"{self._undescribed_mode}, which the chip's file does not describe, "
                "so what follows may be misread"
            )
        return notes

    def name(self, register: int) -> str:
        """Return the name of the `register` at an address, or text such as "register 0x1F"."""
        return self.sheet.map.name(register)

    def _address(self, device: int) -> int | None:
        return self.addresses[device] if self.sheet.interface.addresses else None
