"""The bytes in a stretch of a capture, with the names of their registers, for a waveform to show."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hil.analysis.judging import Analysis
from hil.buses.i2c import I2cDecoder
from hil.buses.spi import SpiDecoder, SpiFormat
from hil.chips.datasheet import Datasheet
from hil.chips.events import Event, Latch
from hil.chips.protocols.registers import RegisterProtocol, TrackedFrame
from hil.trace.trace import Ticks, Trace


@dataclass(frozen=True)
class Label:
    """From tick `begin` to tick `end`. A picture shows the `meaning` where it has room, or else the `brief`."""

    begin: int
    end: int
    value: str
    meaning: str = ""
    brief: str = ""


def labels(sheet: Datasheet, trace: Trace) -> list[Label]:
    """A frame that begins before the trace does has none."""
    analysis = Analysis(sheet, [trace], with_events=True)
    followed: dict[int, TrackedFrame] = {}
    if isinstance(analysis.protocol, RegisterProtocol):
        analysis.protocol.listener = lambda frame: followed.__setitem__(frame.start, frame)
    events = list(analysis)
    if "scl" in trace.lines:
        return list(_i2c(sheet, trace, followed))
    if {"clk", "mosi", "cs"} <= trace.lines.keys():
        return list(_spi(sheet, trace, followed))
    told = (
        event for event in events if event.kind in ("latch", "write") and event.start > trace.start
    )
    return [_event_label(sheet, event) for event in told]


def _event_label(sheet: Datasheet, event: Event) -> Label:
    if isinstance(event.action, Latch):
        return Label(event.start, event.end, event.action.headline(), event.action.effect(sheet))
    written = ", ".join(
        f"{name} = 0x{value:02X}" for name, value in event.fields.get("registers", {}).items()
    )
    if written in ("", event.text):
        return Label(event.start, event.end, event.text)
    return Label(event.start, event.end, written, event.text)


def _i2c(sheet: Datasheet, trace: Trace, followed: dict[int, TrackedFrame]) -> Iterator[Label]:
    decoder = I2cDecoder()
    for frame in (
        each for frames in (*decoder.feed(trace), *decoder.finish()) for each in frames.records()
    ):
        if frame["address"] is None:
            continue
        values = [
            f"{frame['address']:02X} {'R' if frame['read'] else 'W'}",
            *(f"{byte:02X}" for byte in frame["data"]),
        ]
        for place, ack in enumerate(frame["acks"]):
            values[place] += "" if ack else " NACK"
        meanings = {-1: ("address", "")} | _meanings(sheet, followed.get(frame["start"]))
        bounds = _bounds(trace["scl"].falls, frame["start"], frame["end"], 9, len(values))
        for k, value in enumerate(values):
            yield Label(bounds[k], bounds[k + 1], value, *meanings.get(k - 1, ("", "")))


def _spi(sheet: Datasheet, trace: Trace, followed: dict[int, TrackedFrame]) -> Iterator[Label]:
    decoder, header = (
        SpiDecoder(SpiFormat(sheet.interface.mode)),
        int(bool(sheet.interface.addresses)),
    )
    for frame in (
        each for frames in (*decoder.feed(trace), *decoder.finish()) for each in frames.records()
    ):
        if frame["start"] == trace.start:
            continue
        taken = None if sheet.map.access.frame_bytes else followed.get(frame["start"])
        meanings = {-1: ("address", "")} | _meanings(sheet, taken)
        reads = (
            {place for place, _, _, read in taken.result.accesses if read}
            if taken and taken.result
            else ()
        )
        bounds = _bounds(trace["clk"].edges, frame["start"], frame["end"], 16, len(frame["mosi"]))
        for k, byte in enumerate(frame["mosi"]):
            value = f"read {frame['miso'][k]:02X}" if k - header in reads else f"{byte:02X}"
            yield Label(bounds[k], bounds[k + 1], value, *meanings.get(k - header, ("", "")))


def _bounds(edges: Ticks, start: int, end: int, step: int, count: int) -> list[int]:
    """Where each of so many bytes begins, at every `step` of a frame's clock edges, and where the last ends."""
    inside = edges[np.searchsorted(edges, start) : np.searchsorted(edges, end)]
    bounds: list[int] = np.append(inside[::step], end)[: count + 1].tolist()
    return bounds


def _meanings(sheet: Datasheet, frame: TrackedFrame | None) -> dict[int, tuple[str, str]]:
    """Each byte's meaning and its brief form, by the place of a byte after the device's address."""
    if not frame or not frame.result:
        return {}
    account, name = frame.result, sheet.map.name
    return (
        {place: (f"select {name(register)}", name(register)) for place, register in account.selects}
        | {place: (command, "") for place, command in account.commands}
        | {place: (name(register), "") for place, register, _, _ in account.accesses}
    )
