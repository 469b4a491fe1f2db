"""One waveform, written the way each analyzer and oscilloscope exports it."""

import gzip
import struct
import zipfile

import numpy as np

from tests.support.traces import EXAMPLE_1, i2c_trace

RATE = 20_000_000
TRACE = i2c_trace(EXAMPLE_1).sampled(RATE)
SAMPLES = np.column_stack([TRACE[name].at(np.arange(TRACE.end)) for name in ("scl", "sda")])
CHANGES = [0, *np.union1d(TRACE["scl"].edges, TRACE["sda"].edges).tolist(), TRACE.end - 1]
EVERY = range(TRACE.end)


def rows(head, row, samples=CHANGES, values=SAMPLES):
    """Return a text file with a line `row(time, number, scl, sda)` for each of `samples`."""
    lines = [row(number / RATE, number, *values[number].tolist()) + "\n" for number in samples]
    return (head + "".join(lines)).encode()


def volts(high=3.3, low=0.0, ramp=3):
    """Return the waveform in volts, with edges that take `ramp` samples."""
    padded = np.pad(SAMPLES, ((ramp - 1, 0), (0, 0)), "edge")
    averaged = [np.convolve(line, [1 / ramp] * ramp, "valid") for line in padded.T]
    return low + (high - low) * np.column_stack(averaged)


def scope(values):
    return rows("TIME,SCL,SDA\n", lambda t, n, c, d: f"{t:.8e},{c:.3f},{d:.3f}", EVERY, values)


def vcd(timescale="1 ns", scale=50):
    head = (
        f"$timescale\n {timescale}\n$end\n"
        "$scope module tb $end\n"
        "$var wire 1 # scl $end\n"
        "$var wire 1 $ sda $end\n"
        "$var reg 8 % data [7:0] $end\n"
        "$upscope $end\n"
        "$enddefinitions $end\n"
    )

    def change(time, number, scl, sda):
        open_drain_sda = "z" if sda else "0"
        return f"#{number * scale}\n{scl}#\nb{number % 256:b} %\n{open_drain_sda}$"

    return rows(head, change)


def saleae_channel(name, version=0):
    """Return one line as a binary export of Saleae's Logic 2."""
    times = TRACE[name].edges / RATE
    initial_level = 1
    span = (0, TRACE.end / RATE)
    if version == 0:
        header = struct.pack("<IddQ", initial_level, *span, len(times))
    else:
        chunk_count = 1
        header = struct.pack("<QIdddQ", chunk_count, initial_level, RATE, *span, len(times))
    return b"<SALEAE>" + struct.pack("<ii", version, 0) + header + times.tobytes()


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


def dsl(path):
    """Write the waveform as a DSView file, with SCL split into two blocks."""
    header = (
        f"[header]\ntotal samples = {TRACE.end}\nsamplerate = 20 MHz\nprobe2 = SCL\nprobe5 = SDA\n"
    )
    scl, sda = (np.packbits(line, bitorder="little").tobytes() for line in SAMPLES.T)
    return zipped(path, {"header": header, "L-2/0": scl[:99], "L-2/1": scl[99:], "L-5/0": sda})


# In each row's function, t is the time, n the sample's number, c is SCL and d is SDA.
LOGIC_2 = rows("Time [s],SCL,SDA\n", lambda t, n, c, d: f"{t:.9f},{c},{d}")
TEXTS = {
    "logic 2": LOGIC_2,
    "logic 2, before the trigger": rows(
        "Time [s],SCL,SDA\n", lambda t, n, c, d: f"{t - 5e-5:.9f},{c},{d}"
    ),
    "logic 2, dates": rows(
        "Time [s],SCL,SDA\n", lambda t, n, c, d: f"2024-05-01T10:00:00.{n * 50:09}+00:00,{c},{d}"
    ),
    "logic 1": rows("Time[s], SCL, SDA\n", lambda t, n, c, d: f"{t + 1e-15:.15f}, {c}, {d}"),
    "sigrok": rows(
        "; Channels (2/2): SCL, SDA\n; Samplerate: 20 MHz\nlogic,logic\n",
        lambda t, n, c, d: f"{c},{d}",
        EVERY,
    ),
    "digilent": rows(
        "#Digilent WaveForms\n#Sample rate: 2e+07Hz\n\nTime (s)\tBus\tSCL\tSDA\n",
        lambda t, n, c, d: f"{t - 1e-5:.8g}\tidle\t{c}\t{d}",
        EVERY,
    ),
    "ikalogic": rows(
        "Time;SCL;SDA\n",
        lambda t, n, c, d: f"{t * 1e3:.3f}"[:2] + f"{n // 20:03} {n % 20 * 50:03} ms;{c};{d}",
    ),
    "a row of units": LOGIC_2.replace(b"Time [s],SCL,SDA\n", b"Time,SCL,SDA\ns,-,-\n"),
    "time last": rows("SCL,SDA,Time [us]\n", lambda t, n, c, d: f"{c},{d},{t * 1e6:.2f}"),
    "decimal commas": LOGIC_2.replace(b",", b";").replace(b".", b","),
    "utf-16": LOGIC_2.decode().replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "gzip": gzip.compress(LOGIC_2),
    "vcd": vcd(),
    "vcd in femtoseconds": vcd("10fs", 5_000_000),
    "vcd, gzip": gzip.compress(vcd()),
    "rigol": rows(
        "X,SCL,SDA,Start,Increment,\nSequence,Volt,Volt,-1e-05,5e-08\n",
        lambda t, n, c, d: f"{n},{c:.2e},{d:.2e},",
        EVERY,
        volts(),
    ),
    "keysight": rows(
        "x-axis,SCL,SDA\nsecond,Volt,Volt\n",
        lambda t, n, c, d: f"{t:+.6E},{c:+.4E},{d:+.4E}",
        EVERY,
        volts(),
    )
    + b"+1.0E-03,,\n",
    "tektronix": b"Model,MDO3024\nSample Interval,5e-08\nRecord Length,1000\n\n" + scope(volts()),
}
