"""Labels the bytes in a waveform excerpt with their values and the names of their registers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.analysis.judging import Analysis
from hil.buses.i2c import I2cDecoder
from hil.buses.i2c_conditions import CLOCKS_PER_BYTE
from hil.buses.spi import SpiDecoder, SpiFormat
from hil.chips.datasheet import Datasheet
from hil.chips.events import Event, Latch
from hil.chips.protocols.registers import RegisterProtocol, TrackedFrame
from hil.trace.trace import Ticks, Trace

# A byte's position counts from the first byte after the device address, so the address is at -1.
_ADDRESS_MEANING = {-1: ("address", "")}
_NO_MEANING = ("", "")
_SPI_EDGES_PER_BYTE = 16


@dataclass(frozen=True)
class Label:
    """A label between two ticks. A picture shows `meaning` if it has room, and else `brief`."""

    begin: int
    end: int
    value: str
    meaning: str = ""
    brief: str = ""


def labels(sheet: Datasheet, trace: Trace) -> list[Label]:
    """Return the labels for a trace. A frame that begins before the trace gets none."""
    analysis = Analysis(sheet, [trace], with_events=True)
    tracked: dict[int, TrackedFrame] = {}
    if isinstance(analysis.protocol, RegisterProtocol):
        analysis.protocol.listener = lambda frame: tracked.__setitem__(frame.start, frame)
    events = list(analysis)
    if "scl" in trace.lines:
        return list(_i2c(sheet, trace, tracked))
    if {"clk", "mosi", "cs"} <= trace.lines.keys():
        return list(_spi(sheet, trace, tracked))
    commands = (
        event for event in events if event.kind in ("latch", "write") and event.start > trace.start
    )
    return [_event_label(sheet, event) for event in commands]


def _event_label(sheet: Datasheet, event: Event) -> Label:
    if isinstance(event.action, Latch):
        return Label(event.start, event.end, event.action.headline(), event.action.effect(sheet))
    written = ", ".join(
        f"{name} = 0x{value:02X}" for name, value in event.fields.get("registers", {}).items()
    )
    if written in ("", event.text):
        return Label(event.start, event.end, event.text)
    return Label(event.start, event.end, written, event.text)


def _records(decoder: I2cDecoder | SpiDecoder, trace: Trace) -> Iterator[dict[str, Any]]:
    for batch in decoder.feed(trace):
        yield from batch.records()
    for batch in decoder.finish():
        yield from batch.records()


def _i2c(sheet: Datasheet, trace: Trace, tracked: dict[int, TrackedFrame]) -> Iterator[Label]:
    for frame in _records(I2cDecoder(), trace):
        if frame["address"] is None:
            continue
        direction = "R" if frame["read"] else "W"
        values = [f"{frame['address']:02X} {direction}"]
        values += [f"{byte:02X}" for byte in frame["data"]]
        for index, acknowledged in enumerate(frame["acks"]):
            if not acknowledged:
                values[index] += " NACK"
        meanings = _ADDRESS_MEANING | _meanings(sheet, tracked.get(frame["start"]))
        falls = trace["scl"].falls
        bounds = _bounds(falls, frame["start"], frame["end"], CLOCKS_PER_BYTE, len(values))
        for index, value in enumerate(values):
            meaning, brief = meanings.get(index - 1, _NO_MEANING)
            yield Label(bounds[index], bounds[index + 1], value, meaning, brief)


def _spi(sheet: Datasheet, trace: Trace, tracked: dict[int, TrackedFrame]) -> Iterator[Label]:
    address_bytes = 1 if sheet.interface.addresses else 0
    for frame in _records(SpiDecoder(SpiFormat(sheet.interface.mode)), trace):
        if frame["start"] == trace.start:
            continue
        known = None if sheet.map.access.frame_bytes else tracked.get(frame["start"])
        meanings = _ADDRESS_MEANING | _meanings(sheet, known)
        reads: set[int] = set()
        if known and known.result:
            for position, _, _, is_read in known.result.accesses:
                if is_read:
                    reads.update(range(position, known.result.last_index(position) + 1))
        mosi = frame["mosi"]
        edges = trace["clk"].edges
        bounds = _bounds(edges, frame["start"], frame["end"], _SPI_EDGES_PER_BYTE, len(mosi))
        for index, byte in enumerate(mosi):
            position = index - address_bytes
            value = f"read {frame['miso'][index]:02X}" if position in reads else f"{byte:02X}"
            meaning, brief = meanings.get(position, _NO_MEANING)
            yield Label(bounds[index], bounds[index + 1], value, meaning, brief)


def _bounds(edges: Ticks, start: int, end: int, step: int, count: int) -> list[int]:
    """Return where each of `count` bytes begins, at every `step` edges, and where the last ends."""
    inside = edges[np.searchsorted(edges, start) : np.searchsorted(edges, end)]
    bounds: list[int] = np.append(inside[::step], end)[: count + 1].tolist()
    return bounds


def _meanings(sheet: Datasheet, frame: TrackedFrame | None) -> dict[int, tuple[str, str]]:
    """Return each byte's meaning and its brief form, by its position after the device address."""
    if not frame or not frame.result:
        return {}
    result, name = frame.result, sheet.map.name
    return (
        {
            position: (f"select {name(register)}", name(register))
            for position, register in result.selects
        }
        | {position: (command, "") for position, command in result.commands}
        | {
            position: (name(register), "")
            for first, register, _, _ in result.accesses
            for position in range(first, result.last_index(first) + 1)
        }
    )
