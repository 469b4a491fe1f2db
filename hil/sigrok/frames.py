"""A bus's frames as the sigrok decoders see them, in the form that the native ones give."""

from collections.abc import Iterable, Iterator
from typing import Any

from hil.buses.spi import SpiFormat
from hil.chips.sigrok.stacks import Layer, Stack
from hil.errors import InputError
from hil.sigrok.engine import EACH_WARNING, Annotation, Recording
from hil.trace.trace import Trace

Record = dict[str, Any]


def bus_records(bus: str, spi: SpiFormat, pieces: Iterable[Trace]) -> Iterator[Record]:
    """sigrok does not tell a decoder where the data ends, so a frame that the end cuts may be missing."""
    recording = Recording(pieces)
    if bus == "spi" and "cs" not in recording.edges:
        raise InputError(
            "the sigrok engine needs the select line; add --map cs=CHANNEL, or use --engine native"
        )
    options = {"mode": spi.mode, "bitorder": "msb-first" if spi.msb_first else "lsb-first"}
    layer = {
        "i2c": Layer("i2c_timing", {}, "condition:address:data:ack:nack:violation"),
        "spi": Layer(
            "spi_timing",
            {**options, "cs_polarity": f"active-{'high' if spi.select_level else 'low'}"},
            "mosi-byte:miso-byte:frame",
        ),
        "s2cwire": Layer("s2cwire", {}, "burst:latch:shutdown:violation"),
        "pwm": Layer("aat_pwm", {}, "cycle"),
    }[bus]
    annotations = recording.annotate(
        [Stack({role: role for role in recording.edges}, [layer]).with_options(EACH_WARNING)]
    )
    if bus == "spi":
        return _spi(annotations, [line for line in ("mosi", "miso") if line in recording.edges])
    return {"i2c": _i2c, "s2cwire": _s2cwire, "pwm": _pwm}[bus](annotations)


def _i2c(annotations: list[Annotation]) -> Iterator[Record]:
    frame: Record = {}
    clocks = 0  # Only a frame that ends within a byte states its clocks.
    for each in annotations:
        if each.kind == "violation":
            clocks = each.values.get("clocks", clocks)
            continue
        packet_type, value = each.values[
            "packet"
        ]  # As in the OUTPUT_PYTHON of sigrok's own i2c decoder.
        if each.kind == "condition":
            if frame:
                yield frame | {
                    "end": each.start,
                    "complete": True,
                    "clocks": clocks or 9 * len(frame["acks"]),
                }
            frame, clocks = {}, 0
            if packet_type != "STOP":
                frame = {"start": each.start, "address": None, "read": None, "data": [], "acks": []}
        elif each.kind == "address":
            frame |= {"address": value, "read": packet_type == "ADDRESS READ"}
        elif each.kind == "data":
            frame["data"].append(value)
        else:
            frame["acks"].append(each.kind == "ack")
    if frame:
        yield frame | {"end": annotations[-1].end, "complete": False}


def _spi(annotations: list[Annotation], lines: list[str]) -> Iterator[Record]:
    data: dict[str, list[int]] = {"mosi-byte": [], "miso-byte": []}
    for each in annotations:
        if each.kind != "frame":
            data[each.kind].append(each.values["value"])
            continue
        yield {
            "start": each.start,
            "end": each.end,
            "mosi": data["mosi-byte"] if "mosi" in lines else None,
            "miso": data["miso-byte"] if "miso" in lines else None,
            "bits": each.values["clocks"],
            "complete": True,
        }
        data = {"mosi-byte": [], "miso-byte": []}


def _s2cwire(annotations: list[Annotation]) -> Iterator[Record]:
    burst: Annotation | None = None
    clean, after_rest = True, False
    for each in annotations:
        if each.kind == "burst":
            burst = each
        elif each.kind == "violation":
            clean = False
        else:
            edges = burst.values["edges"] if burst else 0
            yield {
                "start": (burst or each).start,
                "end": each.end,
                "edges": edges,
                "ending": each.kind,  # The classes "latch" and "shutdown" are named as the endings.
                "clean": clean,
                "complete": after_rest or not edges,
            }
            burst, clean, after_rest = None, True, True


def _pwm(annotations: list[Annotation]) -> Iterator[Record]:
    for each in annotations:
        yield {
            "start": each.start,
            "end": each.end,
            "frequency": each.values["frequency"],
            "duty": each.values["duty"],
            "complete": True,
        }
