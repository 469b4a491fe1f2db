"""A bus's frames as the sigrok decoders see them, in the form that the native ones give."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from hil.buses.spi import SpiFormat
from hil.chips.sigrok.stacks import Layer, Stack
from hil.errors import InputError
from hil.sigrok.engine import EACH_WARNING, Annotation, Recording
from hil.trace.quantity import parse
from hil.trace.trace import Trace

Record = dict[str, Any]
_I2C_ENDING = re.compile(r"i2c\.\w+: frame ends after (\d+) clocks")


def bus_records(bus: str, spi: SpiFormat, pieces: Iterable[Trace]) -> Iterator[Record]:
    """sigrok does not tell a decoder where the data ends, so a frame that the end cuts may be missing."""
    recording = Recording(pieces)
    if bus == "spi" and "cs" not in recording.edges:
        raise InputError("the sigrok engine needs the select line; add --map cs=CHANNEL, or use --engine native")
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
    clocks = 0
    for each in annotations:
        if each.text.endswith(("START", "STOP")):
            if frame:
                yield frame | {"end": each.start, "complete": True, "clocks": clocks or 9 * len(frame["acks"])}
            clocks = 0
            frame = (
                {"start": each.start, "address": None, "read": None, "data": [], "acks": []}
                if each.text != "STOP"
                else {}
            )
        elif each.text.startswith("i2c."):
            if ending := _I2C_ENDING.match(each.text):
                clocks = int(ending[1])
        elif each.text.endswith("ACK"):
            frame["acks"].append(each.text == "ACK")
        elif each.text.startswith("Address"):
            frame |= {"address": int(each.text[-2:], 16), "read": "read" in each.text}
        else:
            frame["data"].append(int(each.text[-2:], 16))
    if frame:
        yield frame | {"end": annotations[-1].end, "complete": False}


def _spi(annotations: list[Annotation], lines: list[str]) -> Iterator[Record]:
    data: list[int] = []
    for each in annotations:
        if not each.text.endswith("clocks"):
            data.append(int(each.text, 16))
            continue
        seen = {line: data[place :: len(lines)] for place, line in enumerate(lines)}
        yield {
            "start": each.start,
            "end": each.end,
            "mosi": None,
            "miso": None,
            **seen,
            "bits": int(each.text.split()[0]),
            "complete": True,
        }
        data = []


def _s2cwire(annotations: list[Annotation]) -> Iterator[Record]:
    burst: Annotation | None = None
    clean, after_rest = True, False
    for each in annotations:
        if each.text.startswith("Burst"):
            burst = each
        elif each.text.startswith("s2c."):
            clean = False
        else:
            ending, edges = (
                "latch" if each.text.startswith("Latch") else "shutdown",
                int(burst.text.split()[2]) if burst else 0,
            )
            yield {
                "start": (burst or each).start,
                "end": each.end,
                "edges": edges,
                "ending": ending,
                "clean": clean,
                "complete": after_rest or not edges,
            }
            burst, clean, after_rest = None, True, True


def _pwm(annotations: list[Annotation]) -> Iterator[Record]:
    for each in annotations:
        frequency, duty = each.text.split(", ")
        yield {
            "start": each.start,
            "end": each.end,
            "frequency": parse(frequency, "Hz"),
            "duty": parse(duty, "%"),
            "complete": True,
        }
