"""Synthetic files as other tools write them."""

import json
import struct
import zipfile

import numpy as np

from tests.support.commands import hil, json_lines


def decoded(path, bus="i2c", *options):
    """Return the frames that `hil decode` finds, and its notes on standard error."""
    done = hil("decode", path, "--bus", bus, "--format", "jsonl", *options)
    assert done.returncode == 0, done.stderr
    return json_lines(done.stdout), done.stderr


def checked(path, *options):
    """Return the JSON result of `hil check`, with its rules by id."""
    done = hil("check", path, "--format", "json", *(options or ("--bus", "i2c")))
    assert done.stdout, done.stderr
    result = json.loads(done.stdout)
    return result | {"rules": {rule["id"]: rule for rule in result["rules"]}}


def refusal(path, *options):
    """Assert that `hil decode` refuses a file, and return its message."""
    done = hil("decode", path, "--bus", "i2c", *options)
    assert done.returncode == 2
    assert done.stdout == ""
    return done.stderr


def levels(trace, rate):
    """Return each line's level at each sample."""
    sampled = trace.sampled(rate)
    return {name: line.at(np.arange(sampled.end)) for name, line in sampled.lines.items()}


def volts(trace, rate=50e6, swing=3.3):
    """Return each line in volts, with slopes of five samples and with noise."""
    random = np.random.default_rng(1)
    lines = {}
    for name, bits in levels(trace, rate).items():
        sloped = np.convolve(np.pad(bits, 2, "edge"), np.full(5, 0.2), "valid")
        noise = random.normal(0, 0.002, len(bits))
        lines[name] = swing * (sloped + noise)
    return lines


def table(path, columns, rate=50e6, header=None, cell="{:.4f}".format, start=0.0):
    """Write a CSV file with a time column. `cell` formats each value."""
    lines = [header or ",".join(["Time", *columns])]
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    for number, row in enumerate(rows):
        lines.append(f"{start + number / rate:.9e}," + ",".join(map(cell, row)))
    path.write_text("\n".join(lines) + "\n")
    return path


def _changes(trace):
    """Yield (tick, name, level) for each line's first level and for each of its edges."""
    for name, line in trace.lines.items():
        for count, tick in enumerate([0, *line.edges]):
            yield int(tick), name, line.initial ^ (count % 2)


def dump(path, trace, version, timescale):
    """Write a VCD file. `version` names the simulator."""
    codes = dict(zip(trace.lines, "!%&(", strict=False))
    lines = [f"$version {version} $end", f"$timescale {timescale} $end"]
    lines += [f"$var wire 1 {code} {name} $end" for name, code in codes.items()]
    lines.append("$enddefinitions $end")
    changes = sorted((tick, f"{level}{codes[name]}") for tick, name, level in _changes(trace))
    for tick, change in changes:
        lines += [f"#{tick}", change]
    lines.append(f"#{trace.end}")
    path.write_text("\n".join(lines) + "\n")
    return path


def run_bytes(length):
    """Return the length of a run of equal samples, as a Saleae session stores it.

    The value is length - 1, high bits first. The first byte holds 6 bits and the others 7.
    The bit above those says that another byte follows.
    """
    value = length - 1
    if value < 0x40:
        return bytes([value])
    later_bytes = [value & 0x7F]
    value >>= 7
    while value >= 0x40:
        later_bytes.insert(0, 0x80 | (value & 0x7F))
        value >>= 7
    return bytes([0x40 | value, *later_bytes])


def saleae_channel(line, end, rate, version, chunk):
    """Return one channel's member of a Saleae session, in chunks of `chunk` samples."""
    starts = range(0, end, chunk)
    data = struct.pack("<8siiBd16xBBQ", b"<SALEAE>", version, 100, 1, rate, 0, 0, len(starts))
    for first in starts:
        last = min(first + chunk, end)
        part = line.between(first + 1, last)
        runs = b"".join(map(run_bytes, np.diff([first, *part.edges, last]).tolist()))
        if version == 1:
            data += struct.pack("<6Q", first, last, last - first, int(rate), 1, len(runs)) + runs
            data += struct.pack("<QQQI", 1, 0, 0, part.initial)
        else:
            data += struct.pack("<QQBxQ", first, last, part.initial, len(runs)) + runs
    return data


def saleae_session(path, trace, version=2, chunk=1000, spoil=lambda data: data):
    """Write a Saleae session (.sal). `spoil` may damage the bytes of each channel."""
    channels = list(enumerate(trace.lines, 2))
    files = [
        {"type": "Digital", "deviceChannel": number, "file": f"./digital-{number}.bin"}
        for number, _ in channels
    ]
    rows = [{"name": name, "channel": {"deviceChannel": number}} for number, name in channels]
    meta = {"binData": files, "data": {"rowsSettings": rows}}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("meta.json", json.dumps(meta))
        for number, name in channels:
            data = saleae_channel(trace[name], trace.end, 1 / trace.timebase.tick, version, chunk)
            archive.writestr(f"digital-{number}.bin", spoil(data))
    return path


def fast_signal_trace(path, trace):
    """Write an FST file, with GTKWave's own library."""
    from pylibfst import lib

    writer = lib.fstWriterCreate(bytes(path), 1)
    lib.fstWriterSetTimescale(writer, -9)
    lib.fstWriterSetVersion(writer, b"Icarus Verilog")
    lib.fstWriterSetScope(writer, 0, b"bench", b"")
    handles = {
        name: lib.fstWriterCreateVar(writer, 16, 0, 1, name.encode(), 0) for name in trace.lines
    }
    lib.fstWriterSetUpscope(writer)
    for tick, name, level in sorted(_changes(trace)):
        lib.fstWriterEmitTimeChange(writer, tick)
        lib.fstWriterEmitValueChange(writer, handles[name], b"%d" % level)
    lib.fstWriterEmitTimeChange(writer, trace.end)
    lib.fstWriterClose(writer)
    return path
