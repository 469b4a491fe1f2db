"""Turn the sigrok decoders' annotations into the frame records of `hil decode --bus`.

The records have the same keys as those of the native engine.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from hil.buses.spi import SpiFormat
from hil.chips.sigrok.stacks import Layer, Stack
from hil.errors import InputError
from hil.sigrok.engine import EACH_WARNING, Annotation, Recording
from hil.trace.trace import Trace

Record = dict[str, Any]

_I2C_CLOCKS_PER_BYTE = 9  # Eight bits and the acknowledge.


def bus_records(bus: str, spi: SpiFormat, pieces: Iterable[Trace]) -> Iterator[Record]:
    """Return a record for each frame on the bus.

    A sigrok decoder never learns where the data ends, so a frame that the end cuts may be missing.
    """
    recording = Recording(pieces)
    if bus == "spi" and "cs" not in recording.edges:
        raise InputError(
            "the sigrok engine needs the select line; add --map cs=CHANNEL, or use --engine native"
        )
    stack = Stack({role: role for role in recording.edges}, [_layer(bus, spi)])
    annotations = recording.annotate([stack.with_options(EACH_WARNING)])
    if bus == "spi":
        return _spi(annotations, [line for line in ("mosi", "miso") if line in recording.edges])
    return {"i2c": _i2c, "s2cwire": _s2cwire, "pwm": _pwm}[bus](annotations)


def _layer(bus: str, spi: SpiFormat) -> Layer:
    """Return the bus's decoder, with the annotation classes that make up a record."""
    spi_options = {
        "mode": spi.mode,
        "bitorder": "msb-first" if spi.msb_first else "lsb-first",
        "cs_polarity": "active-high" if spi.select_level else "active-low",
    }
    layers = {
        "i2c": Layer("i2c_timing", {}, "condition:address:data:ack:nack:violation"),
        "spi": Layer("spi_timing", spi_options, "mosi-byte:miso-byte:frame"),
        "s2cwire": Layer("s2cwire", {}, "burst:latch:shutdown:violation"),
        "pwm": Layer("aat_pwm", {}, "cycle"),
    }
    return layers[bus]


def _i2c(annotations: list[Annotation]) -> Iterator[Record]:
    frame: Record = {}
    clocks = 0  # Only a frame that ends within a byte states its clocks.
    for annotation in annotations:
        if annotation.kind == "violation":
            clocks = annotation.values.get("clocks", clocks)
            continue
        # The packet is as in the OUTPUT_PYTHON of sigrok's own i2c decoder.
        packet_type, value = annotation.values["packet"]
        if annotation.kind == "condition":
            if frame:
                yield frame | {
                    "end": annotation.start,
                    "complete": True,
                    "clocks": clocks or _I2C_CLOCKS_PER_BYTE * len(frame["acks"]),
                }
            frame, clocks = {}, 0
            if packet_type != "STOP":
                frame = {
                    "start": annotation.start,
                    "address": None,
                    "read": None,
                    "data": [],
                    "acks": [],
                }
        elif annotation.kind == "address":
            frame |= {"address": value, "read": packet_type == "ADDRESS READ"}
        elif annotation.kind == "data":
            frame["data"].append(value)
        else:
            frame["acks"].append(annotation.kind == "ack")
    if frame:
        yield frame | {"end": annotations[-1].end, "complete": False}


def _spi(annotations: list[Annotation], lines: list[str]) -> Iterator[Record]:
    data: dict[str, list[int]] = {"mosi-byte": [], "miso-byte": []}
    for annotation in annotations:
        if annotation.kind != "frame":
            data[annotation.kind].append(annotation.values["value"])
            continue
        yield {
            "start": annotation.start,
            "end": annotation.end,
            "mosi": data["mosi-byte"] if "mosi" in lines else None,
            "miso": data["miso-byte"] if "miso" in lines else None,
            "bits": annotation.values["clocks"],
            "complete": True,
        }
        data = {"mosi-byte": [], "miso-byte": []}


def _s2cwire(annotations: list[Annotation]) -> Iterator[Record]:
    burst: Annotation | None = None
    clean, after_rest = True, False
    for annotation in annotations:
        if annotation.kind == "burst":
            burst = annotation
        elif annotation.kind == "violation":
            clean = False
        else:
            edges = burst.values["edges"] if burst else 0
            yield {
                "start": (burst or annotation).start,
                "end": annotation.end,
                "edges": edges,
                # The classes "latch" and "shutdown" are named as the endings.
                "ending": annotation.kind,
                "clean": clean,
                "complete": after_rest or not edges,
            }
            burst, clean, after_rest = None, True, True


def _pwm(annotations: list[Annotation]) -> Iterator[Record]:
    for annotation in annotations:
        yield {
            "start": annotation.start,
            "end": annotation.end,
            "frequency": annotation.values["frequency"],
            "duty": annotation.values["duty"],
            "complete": True,
        }
