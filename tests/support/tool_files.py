"""Synthetic files as other tools write them."""

import json
import struct
import zipfile

import numpy as np

from tests.support.commands import hil, json_lines


def decoded(path, bus="i2c", *options):
    """The frames, and what was said beside them."""
    done = hil("decode", path, "--bus", bus, "--format", "jsonl", *options)
    assert done.returncode == 0, done.stderr
    return json_lines(done.stdout), done.stderr


def checked(path, *options):
    """The result, with its rules by id."""
    done = hil("check", path, "--format", "json", *(options or ("--bus", "i2c")))
    assert done.stdout, done.stderr
    result = json.loads(done.stdout)
    return result | {"rules": {rule["id"]: rule for rule in result["rules"]}}


def refusal(path, *options):
    done = hil("decode", path, "--bus", "i2c", *options)
    assert done.returncode == 2
    assert done.stdout == ""
    return done.stderr


def levels(trace, rate):
    """Each line, a value a sample."""
    sampled = trace.sampled(rate)
    return {name: line.at(np.arange(sampled.end)) for name, line in sampled.lines.items()}


def volts(trace, rate=50e6, swing=3.3):
    """With slopes of five samples, and noise."""
    random = np.random.default_rng(1)
    return {
        name: swing
        * (
            np.convolve(np.pad(bits, 2, "edge"), np.full(5, 0.2), "valid")
            + random.normal(0, 0.002, len(bits))
        )
        for name, bits in levels(trace, rate).items()
    }


def table(path, columns, rate=50e6, header=None, cell="{:.4f}".format, start=0.0):
    rows = zip(*(each.tolist() for each in columns.values()), strict=True)
    lines = [
        f"{start + place / rate:.9e}," + ",".join(map(cell, row)) for place, row in enumerate(rows)
    ]
    path.write_text("\n".join([header or ",".join(["Time", *columns]), *lines, ""]))
    return path


def dump(path, trace, version, timescale):
    codes = dict(zip(trace.lines, "!%&(", strict=False))
    changes = sorted(
        (int(tick), f"{line.initial ^ place & 1}{codes[name]}")
        for name, line in trace.lines.items()
        for place, tick in enumerate([0, *line.edges])
    )
    head = f"$version {version} $end\n$timescale {timescale} $end\n"
    head += (
        "".join(f"$var wire 1 {code} {name} $end\n" for name, code in codes.items())
        + "$enddefinitions $end\n"
    )
    path.write_text(
        head + "".join(f"#{tick}\n{change}\n" for tick, change in changes) + f"#{trace.end}\n"
    )
    return path


def run_bytes(length):
    groups, value = [], length - 1
    while value >= 0x40:
        groups.insert(0, value & 0x7F | 0x80 * bool(groups))
        value >>= 7
    return bytes([value | 0x40 * bool(groups), *groups])


def saleae_channel(line, end, rate, version, chunk):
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
    channels = list(enumerate(trace.lines, 2))
    meta = {
        "binData": [
            {"type": "Digital", "deviceChannel": n, "file": f"./digital-{n}.bin"}
            for n, _ in channels
        ],
        "data": {
            "rowsSettings": [
                {"name": name, "channel": {"deviceChannel": n}} for n, name in channels
            ]
        },
    }
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("meta.json", json.dumps(meta))
        for n, name in channels:
            data = saleae_channel(trace[name], trace.end, 1 / trace.timebase.tick, version, chunk)
            archive.writestr(f"digital-{n}.bin", spoil(data))
    return path


def fast_signal_trace(path, trace):
    from pylibfst import lib

    writer = lib.fstWriterCreate(bytes(path), 1)
    lib.fstWriterSetTimescale(writer, -9)
    lib.fstWriterSetVersion(writer, b"Icarus Verilog")
    lib.fstWriterSetScope(writer, 0, b"bench", b"")
    handles = {
        name: lib.fstWriterCreateVar(writer, 16, 0, 1, name.encode(), 0) for name in trace.lines
    }
    lib.fstWriterSetUpscope(writer)
    changes = sorted(
        (int(tick), name, line.initial ^ place & 1)
        for name, line in trace.lines.items()
        for place, tick in enumerate([0, *line.edges])
    )
    for tick, name, level in changes:
        lib.fstWriterEmitTimeChange(writer, tick)
        lib.fstWriterEmitValueChange(writer, handles[name], b"%d" % level)
    lib.fstWriterEmitTimeChange(writer, trace.end)
    lib.fstWriterClose(writer)
    return path
