"""Turns the frames and events of one chip into sequences of steps.

Lines that run independently get separate sequences, because their order is a matter of chance.
For example, a PWM line has its own, and so has each device on a bus. Reads are not steps.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from operator import itemgetter
from typing import IO, Any, NamedTuple

import numpy as np

from hil.analysis.diff.steps import Duty, Step, StepKind, StepLog
from hil.buses.pwm import LONG_CYCLE
from hil.chips.events import (
    DutyChange,
    Enable,
    Event,
    GeneralCallReset,
    Hold,
    Latch,
    Rail,
    Shutdown,
    UnknownCode,
)
from hil.chips.portable.register_map import ANY_VALUE, Effect, value_of
from hil.chips.portable.register_tracker import FrameResult
from hil.chips.protocols.base import Protocol
from hil.chips.protocols.bulk_writes import PlainWrites, Transfers
from hil.chips.protocols.registers import RegisterProtocol, TrackedFrame
from hil.text import plural, shortened
from hil.trace.quantity import show

_CACHED_STEPS = 1 << 14
# A frame that violates one of these rules has bytes that are in none of its register accesses.
_RULES_ON_LOST_BYTES = ("reg.unknown", "reg.read_only", "reg.incomplete")
# Our choice of how many different findings are kept for each rule and device.
_MOST_FINDINGS = 1000
_MARKER = Step("", None, "", StepKind.MARKER)
_SEPARATOR = Step("", None, "", StepKind.SEPARATOR)
_RESET = Step("reset", None, "general-call reset", StepKind.RESETS)
_SHUTDOWN = Step("code", 0, "shut down", StepKind.RESETS)


class Lane(NamedTuple):
    """Names one sequence of steps, such as the "writes" to the `device` at one address."""

    name: str
    device: int | None = None


CODES = Lane("codes")
_DUTY = Lane("duty steps")
_ENABLES = Lane("enables")
_EVENTS = Lane("events")


def device_id(state: dict[str, Any]) -> int | None:
    """Return the address of the device with this end state, or else its place in a daisy chain."""
    address: int | None = state.get("address")
    return state.get("place_in_chain") if address is None else address


class StepRecorder:
    """Logs the steps of one chip. Make it before the protocol's first piece, with events on.

    Args:
        protocol: The chip's protocol.
        file: The temporary file for the logs.

    Attributes:
        logs: The steps of each lane. A lane without steps gives an empty log.
        lanes: The lanes to compare. A broadcast also goes into the logs of devices that
            the capture never shows, and those are not among them.
        rail_lanes: Those of the lanes that hold a rail's edges.
        findings: The texts of the first findings on the bytes of frames, by rule and device.
        cut_bursts: The number of S2Cwire bursts that the capture shows only in part.
        duty_spread: The uncertainty of the last duty.
    """

    def __init__(self, protocol: Protocol, file: IO[bytes]) -> None:
        self.logs: dict[Lane, StepLog] = defaultdict(lambda: StepLog(file))
        self.lanes: set[Lane] = set()
        self.rail_lanes: set[Lane] = set()
        self.findings: dict[tuple[str, int | None], set[str]] = defaultdict(set)
        self.cut_bursts = 0
        self.duty_spread = 0.0
        self._sheet = protocol.sheet
        self._timebase = protocol.timebase
        self._write_step = lru_cache(_CACHED_STEPS)(self._make_write_step)
        # The steps of the current piece. Frames and events arrive apart, so they need sorting.
        self._pending: list[tuple[int, Lane, Step]] = []
        # These wait for the next step of their lane, which shows what they were.
        self._last_cycle: Event | None = None
        self._last_hold: Event | None = None

        self._write_lanes: list[Lane] = []
        self._gets_frames = False
        if isinstance(protocol, RegisterProtocol):
            self._write_lanes = [Lane("writes", device) for device in _device_ids(protocol)]
            # An event keeps only a register's last value, so the frames are the exact source.
            # AS2Cwire has no frames, but each of its events is one write.
            self._gets_frames = self._sheet.interface.bus in ("i2c", "spi")
            protocol.listener = self._take_frame
            protocol.divert_plain_writes(self._take_plain_writes)

    def add(self, events: Iterable[Event]) -> None:
        """Log the `events` of one piece, together with its frames."""
        for event in events:
            self._take_event(event)
        self._pending.sort(key=itemgetter(0))
        seconds_per_tick = self._timebase.tick
        for tick, lane, step in self._pending:
            self.logs[lane].append((step, tick * seconds_per_tick))
        self._pending.clear()

    def finish(self) -> None:
        """Log what is still waiting.

        A last steady level is left out. Whether it lasts long enough to be reported depends on the
        idle time, and the end state shows it anyway.
        """
        self._log_cycle(following=None)
        self.add([])

    def _take_plain_writes(self, transfers: Transfers, writes: PlainWrites) -> None:
        ticks = np.repeat(transfers.start, np.diff(writes.bounds)).tolist()
        devices, registers = np.divmod(writes.cells, 256)
        lanes = [self._write_lanes[device] for device in devices.tolist()]
        steps = map(self._write_step, registers.tolist(), writes.values.tolist())
        self._pending += zip(ticks, lanes, steps, strict=True)
        self.lanes.update(lanes)

    def _take_frame(self, frame: TrackedFrame) -> None:
        lane = self._write_lanes[frame.device]
        if not frame.silent:
            self.lanes.add(lane)
        if frame.result is not None:
            self._pending += [(frame.start, lane, step) for step in self._frame_steps(frame)]
            self._take_findings(frame.result, lane.device)
        elif frame.refused:
            self._pending.append((frame.start, lane, _bytes_step("not acknowledged", frame.sent)))
        elif _is_damaged_write(frame):
            self._pending.append((frame.start, lane, _bytes_step("damaged frame", frame.sent)))

    def _take_findings(self, result: FrameResult, device: int | None) -> None:
        for rule, _, _, text in result.findings:
            texts = self.findings[rule, device]
            if len(texts) < _MOST_FINDINGS:
                texts.add(text)
                if rule == "dev.fault":
                    texts.update(self._faults(result))

    def _faults(self, result: FrameResult) -> Iterator[str]:
        """Yield every fault that a frame reads. Its finding names only the first."""
        read = {register: value for _, register, value, is_read in result.accesses if is_read}
        for field in self._sheet.map.fields.values():
            code = value_of(field.bits, read) if field.faults else None
            if code is not None and code in field.faults:
                yield f"{field.name} reads {field.codes[code]}"

    def _frame_steps(self, frame: TrackedFrame) -> list[Step]:
        result = frame.result
        assert result
        steps = [
            (index, self._write_step(register, value))
            for index, register, value, is_read in result.accesses
            if not is_read
        ]
        if result.commands:
            starts = [index for index, _ in (*result.commands, *result.selects)]
            for index, name in result.commands:
                # Bytes after the last command that select no register are that command's data.
                data = frame.sent[index + 1 :] if index == max(starts) else b""
                steps.append((index, self._command_step(name, data)))
            steps.sort(key=itemgetter(0))
        in_order: list[Step] = []
        for _, step in steps:
            # Equal bytes in one frame are data, as for a FIFO, and no repeated command.
            if step.kind is not StepKind.SETS and in_order[-1:] == [step]:
                in_order.append(_SEPARATOR)
            in_order.append(step)
        if any(finding[0] in _RULES_ON_LOST_BYTES for finding in result.findings):
            in_order.append(_bytes_step("frame", frame.sent))
        return in_order

    def _make_write_step(self, address: int, value: int) -> Step:
        cell = self._sheet.map.cells[address]
        value &= cell.writable
        kind = StepKind.SETS
        if cell.effect or cell.volatile & cell.writable:
            kind = _kind_of_action(cell.effect, value)
        # A write through an alias changes the register behind it.
        target = self._sheet.map.name(address if cell.mirrors is None else cell.mirrors)
        return Step(target, value, f"{cell.name} = {self._sheet.map.hex(address, value)}", kind)

    def _command_step(self, name: str, data: bytes) -> Step:
        effects = {command.name: command.effect for command in self._sheet.map.commands.values()}
        return _bytes_step(name, data)._replace(kind=_kind_of_action(effects.get(name), ANY_VALUE))

    def _take_event(self, event: Event) -> None:
        action = event.action
        if event.kind in ("read", "fault", "doubt"):
            return
        if isinstance(action, GeneralCallReset):
            self._broadcast(event, _RESET)
        elif event.kind == "write" and self._write_lanes:
            if not self._gets_frames:
                self._take_write_event(event)
        elif event.kind == "shutdown":
            self._take_shutdown(event)
        elif isinstance(action, Latch):
            self._queue(event, CODES, Step("code", action.code, f"code {action.code}"))
        elif isinstance(action, UnknownCode):
            self._take_unknown_code(event, action)
        elif isinstance(action, DutyChange | Hold):
            self._take_duty(event)
        elif isinstance(action, Enable):
            self._queue(event, _ENABLES, Step(action.line, action.high, action.text(self._sheet)))
            self._broadcast(event, _MARKER)
        elif isinstance(action, Rail):
            step = Step(action.line, action.up, action.text(self._sheet))
            lane = Lane(f"{action.line.upper()} edges")
            self.rail_lanes.add(lane)
            self._queue(event, lane, step)
        else:  # An event of a family's own.
            step = Step(event.kind, repr(event.fields), event.text, StepKind.ACTS)
            self._queue(event, _EVENTS, step)

    def _queue(self, event: Event, lane: Lane, step: Step) -> None:
        self._pending.append((event.start, lane, step))
        self.lanes.add(lane)

    def _broadcast(self, event: Event, step: Step) -> None:
        self._pending += [(event.start, lane, step) for lane in self._write_lanes]

    def _take_write_event(self, event: Event) -> None:
        for name, value in event.fields["registers"].items():
            step = self._write_step(self._sheet.register(name).address, value)
            self._queue(event, self._write_lanes[0], step)

    def _take_shutdown(self, event: Event) -> None:
        # A low line at the start is idle time, and no action of the host.
        has_edges = isinstance(event.action, Shutdown) and event.action.edges > 0
        if event.start or has_edges:
            self._queue(event, self._write_lanes[0] if self._write_lanes else CODES, _SHUTDOWN)

    def _take_unknown_code(self, event: Event, action: UnknownCode) -> None:
        if not action.complete:
            self.cut_bursts += 1
            return
        text = f"{plural(action.edges, 'edge')} with no known code"
        self._queue(event, CODES, Step("code", action.edges, text, StepKind.RESETS))

    def _take_duty(self, event: Event) -> None:
        follows_a_flash = self._follows_a_flash(event)
        self._log_cycle(following=event)
        if self._last_hold:
            self._queue(self._last_hold, _DUTY, _level_step(self._last_hold.fields["duty"] == 1))
            self._last_hold = None
        if isinstance(event.action, DutyChange):
            self._last_cycle = event
        elif isinstance(event.action, Hold) and event.start:
            self._last_hold = event
            if follows_a_flash:
                flash = replace(event, start=event.start - event.action.previous_phase)
                self._queue(flash, _DUTY, _level_step(high=True))

    def _follows_a_flash(self, event: Event) -> bool:
        """Return whether a steady low comes after a high that is too long for the PWM before it.

        Such a high is in no whole cycle, and may be too short for an event of its own.
        """
        hold = event.action
        if not isinstance(hold, Hold) or hold.high:
            return False
        if cycle := self._last_cycle:
            return hold.previous_phase > LONG_CYCLE * (cycle.end - cycle.start)
        return self._last_hold is not None

    def _log_cycle(self, following: Event | None) -> None:
        """Log the waiting change of duty, now that the next event is known."""
        cycle, self._last_cycle = self._last_cycle, None
        if cycle is None:
            return
        change = cycle.action
        assert isinstance(change, DutyChange)
        if following and _is_pause(cycle, following):
            self._queue(cycle, _DUTY, _level_step(change.duty > 0.5))
            return
        self.duty_spread = self._timebase.resolution * change.frequency
        duty = Duty(change.duty, change.frequency, self.duty_spread)
        text = f"{show(change.duty, '%', 3)} at {show(change.frequency, 'Hz', 3)}"
        self._queue(cycle, _DUTY, Step("duty", duty, text))


def _device_ids(protocol: RegisterProtocol) -> list[int | None]:
    """Return what `device_id` gives for each of the protocol's devices."""
    if protocol.sheet.interface.addresses:
        return list(protocol.addresses)
    if "chain" in protocol.sheet.settings:
        return list(range(1, len(protocol.addresses) + 1))
    return [None]


def _kind_of_action(effect: Effect | None, value: int) -> StepKind:
    if effect and (effect.copies or effect.resets in (ANY_VALUE, value)):
        return StepKind.RESETS
    return StepKind.ACTS


def _is_damaged_write(frame: TrackedFrame) -> bool:
    """Return whether a frame that the chip did not take was a whole attempt at a write."""
    # A chip may refuse its address while it is busy, and the host then tries again.
    is_unanswered = bool(frame.acks) and not frame.acks[0]
    return bool(frame.sent) and frame.complete and not frame.read and not is_unanswered


def _bytes_step(what: str, sent: bytes) -> Step:
    text = f"{what} ({shortened(sent.hex(' ').upper())})" if sent else what
    return Step(what, sent, text, StepKind.ACTS)


def _level_step(high: bool) -> Step:
    return Step("duty", Duty(float(high)), "held high" if high else "held low")


def _is_pause(cycle: Event, following: Event) -> bool:
    """Return whether a single long cycle is a pause, whose duty only tells how long it lasted."""
    if not isinstance(following.action, DutyChange) or following.start != cycle.end:
        return False
    return cycle.end - cycle.start > LONG_CYCLE * (following.end - following.start)
