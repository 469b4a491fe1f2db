"""Any trace as a file of each format, for the tests that damage files and for the fuzzer."""

import base64
import gzip
import io
import json
import struct
import tempfile
import zipfile
from pathlib import Path

import numpy as np

from hil.buses.waveforms import I2cMaster, I2cMessage, I2cTiming
from hil.formats.sigrok import write_session
from hil.trace.builder import TraceBuilder
from hil.trace.trace import Line, Timebase, Trace
from tests.support import tool_files

RATE = 10_000_000
PERIOD_NS = 100
MESSAGE = I2cMessage(0x36, bytes.fromhex("004B"))
GOOD = I2cTiming()
TOO_FAST = I2cTiming(low=0.8e-6)


def traffic(*timings):
    """Return a sampled trace with one write at each timing."""
    builder = TraceBuilder({"scl": 1, "sda": 1})
    for timing in timings:
        builder.advance(5000)
        I2cMaster(builder, timing, answers=True).transfer(MESSAGE)
    builder.advance(5000)
    return builder.trace().sampled(RATE)


def samples(trace):
    """Return the number and the levels of each sample."""
    scl = bits(trace, "scl").tolist()
    sda = bits(trace, "sda").tolist()
    return list(zip(range(trace.end), scl, sda, strict=True))


def bits(trace, name):
    """Return a line's level at each sample."""
    return trace[name].at(np.arange(trace.end)).astype(np.uint8)


def text(header, rows):
    return (header + "".join(row + "\n" for row in rows)).encode()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def through_a_file(write, *arguments):
    """Return the bytes that `write(path, *arguments)` puts into a file."""
    with tempfile.TemporaryDirectory() as folder:
        return write(Path(folder, "capture"), *arguments).read_bytes()


def csv_of_changes(trace):
    kept = {0, trace.end - 1, *trace["scl"].edges.tolist(), *trace["sda"].edges.tolist()}
    rows = [f"{n / RATE:.9f},{scl},{sda}" for n, scl, sda in samples(trace) if n in kept]
    return text("Time [s],SCL,SDA\n", rows)


def csv_without_times(trace):
    header = "; Channels (2/2): SCL, SDA\n; Samplerate: 10 MHz\nlogic,logic\n"
    return text(header, (f"{scl},{sda}" for _, scl, sda in samples(trace)))


def scope_rows(trace):
    return [f"{n / RATE:.6e},{3.3 * scl:.3f},{3.3 * sda:.3f}" for n, scl, sda in samples(trace)]


def csv_of_a_scope(trace):
    header = f"Sample Interval,1e-07\nRecord Length,{trace.end}\nTIME,SCL,SDA\n"
    return text(header, scope_rows(trace))


def scope_folder(trace):
    header = f"Segments,1,SegmentSize,{trace.end}\nTime,Ampl\n"
    files = {}
    for name in ("scl", "sda"):
        rows = [f"{n / RATE:.6e},{3.3 * bit:.3f}" for n, bit in enumerate(bits(trace, name))]
        files[f"{name}.csv"] = text(header, rows)
    return files


def ila(trace):
    header = (
        "Sample in Buffer,Sample in Window,TRIGGER,scl,sda,n[7:0]\n"
        "Radix - UNSIGNED,UNSIGNED,UNSIGNED,HEX,HEX,HEX\n"
    )
    return text(header, (f"{n},{n},0,{scl},{sda},{n % 256:02x}" for n, scl, sda in samples(trace)))


def signaltap(trace, period=PERIOD_NS):
    header = (
        "Groups:\nn[1..0] =, n[1], n[0],  hex\n\n"
        "Data:\ntime unit: ns, u|scl, u|sda, n[1..0], \n0, X, X, X, \n"
    )
    rows = [f"{n * period}, {scl}, {sda}, {2 * sda}, " for n, scl, sda in samples(trace)[1:]]
    return text(header, rows)


def lac_content(trace):
    channels = [
        {
            "ChannelNumber": number,
            "ChannelName": name,
            "Samples": base64.b64encode(bits(trace, name)).decode(),
        }
        for number, name in enumerate(("scl", "sda"))
    ]
    lengths = {"PreTriggerSamples": 10, "PostTriggerSamples": trace.end - 10, "LoopCount": 0}
    return {"Settings": {"Frequency": RATE, **lengths, "CaptureChannels": channels}}


def sigrok(trace):
    file = io.BytesIO()
    write_session(file, trace.split(trace.end // 3 + 1))
    return file.getvalue()


def dsview(trace):
    header = (
        f"[header]\ntotal samples = {trace.end}\nsamplerate = 10 MHz\nprobe0 = SCL\nprobe1 = SDA\n"
    )
    members = {"header": header}
    for probe, name in enumerate(("scl", "sda")):
        packed = np.packbits(bits(trace, name), bitorder="little")
        for block, part in enumerate(np.array_split(packed, 3)):
            members[f"L-{probe}/{block}"] = part.tobytes()
    return zipped(members)


def saleae_export(trace):
    files = {}
    for number, name in enumerate(("scl", "sda")):
        times = trace[name].edges / RATE
        signature = struct.pack("<8sii", b"<SALEAE>", 1, 0)  # Version 1, digital.
        # One chunk: its first level, sample rate, start, end and number of edges.
        chunk = struct.pack("<QIdddQ", 1, 1, RATE, 0, trace.end / RATE, len(times))
        files[f"digital_{number}.bin"] = signature + chunk + times.tobytes()
    return files


def in_nanoseconds(trace):
    lines = {}
    for name, line in trace.lines.items():
        lines[name] = Line(line.initial, line.edges * PERIOD_NS)
    return Trace(lines, 0, trace.end * PERIOD_NS, Timebase(1e-9))


# Each gives the bytes of a file, or the bytes of each file in a folder.
WRITERS = {
    "csv of changes": csv_of_changes,
    "csv without times": csv_without_times,
    "csv of a scope": csv_of_a_scope,
    "utf-16": lambda trace: csv_of_changes(trace).decode().encode("utf-16"),
    "gzip": lambda trace: gzip.compress(csv_of_changes(trace), mtime=0),
    "scope folder": scope_folder,
    "ila": ila,
    "signaltap": signaltap,
    "lac": lambda trace: json.dumps(lac_content(trace)).encode(),
    "vcd": lambda trace: through_a_file(tool_files.dump, in_nanoseconds(trace), "Icarus", "1ns"),
    "fst": lambda trace: through_a_file(tool_files.fast_signal_trace, in_nanoseconds(trace)),
    "sr": sigrok,
    "dsl": dsview,
    "sal": lambda trace: zipped(unzipped(through_a_file(tool_files.saleae_session, trace))),
    "saleae export": saleae_export,
    "raw": lambda trace: (bits(trace, "scl") | bits(trace, "sda") << 1).astype("<u2").tobytes(),
}
# What the user must add for a format that does not state it.
OPTIONS = {
    "ila": ("--samplerate", "10MHz"),
    "raw": ("--samplerate", "10MHz", "--width", "2", "--map", "scl=D0", "--map", "sda=D1"),
}


def stored(path, content):
    """Write a file, or a folder of files, and return its path."""
    if isinstance(content, dict):
        path.mkdir()
        for name, data in content.items():
            (path / name).write_bytes(data)
    else:
        path.write_bytes(content)
    return path
