"""Times hil beside sigrok-cli, as whole processes, and confirms that their frames agree. Run it by `make bench`.

It prints the tables of the manual's performance page. Name sections to run only those.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import captures

ROOT = Path(__file__).resolve().parent.parent
PUBLIC = (
    Path(os.environ.get("HIL_ACCEPTANCE", ROOT.parent / "shared" / "acceptance"))
    / "public"
    / "sigrok-dumps"
    / "spi"
)
HIL = str(Path(sys.executable).with_name("hil"))
SPI = ["-P", "spi:clk=SCLK:mosi=SDI:cs=CSB", "-A", "spi=mosi-transfer"]


@dataclass
class Run:
    seconds: float
    megabytes: float
    output: str


def timed(*command, repeats=5, **options):
    """The best of several runs. GNU time gives the peak memory, which a child of this process would inherit."""
    runs = []
    for _ in range(repeats):
        with tempfile.TemporaryFile("w+") as output, tempfile.NamedTemporaryFile("r") as memory:
            began = time.perf_counter()
            measured = ["time", "-f", "%M", "-o", memory.name, *map(str, command)]
            subprocess.run(
                measured, stdout=output, stderr=subprocess.DEVNULL, check=True, **options
            )
            seconds = time.perf_counter() - began
            output.seek(0)
            runs.append(Run(seconds, int(memory.read()) / 1000, output.read()))
    return min(runs, key=lambda run: run.seconds)


def sigrok(*arguments, repeats=1):
    return timed(
        "sigrok-cli",
        *arguments,
        repeats=repeats,
        env={**os.environ, "SIGROKDECODE_DIR": str(ROOT / "decoders")},
    )


def frames(path, bus, *options):
    return [
        json.loads(line)
        for line in timed(
            HIL, "decode", path, "--bus", bus, "--format", "jsonl", *options, repeats=1
        ).output.splitlines()
    ]


def spi_agrees(ours, theirs):
    expected = [
        data
        for line in theirs.output.splitlines()
        if (data := bytes.fromhex(line.partition(":")[2]))
    ]
    return (
        [bytes(frame["mosi"]) for frame in ours if frame["mosi"] and frame["complete"]]
        == expected
        != []
    )


def row(what, ours, theirs, agree):
    if not agree:
        sys.exit(f"{what}: the two tools' frames differ")
    times = f"{theirs.seconds:.2f} s | {ours.seconds:.2f} s | {theirs.seconds / ours.seconds:.3g}"
    print(f"| {what} | {times} | {ours.megabytes:.0f} MB |", flush=True)


def real(scratch):
    for name, clk, mosi, cs in (
        ("mrf24j40/ecg/mrf24j40ma_no_txfails.sr", "SCK", "SDI", "CS#"),
        ("enc28j60/enc28j60-init-and-ping.sr", "CLK", "MOSI", "CS"),
    ):
        if not (PUBLIC / name).is_file():
            print(f"| `{Path(name).name}` is absent; set HIL_ACCEPTANCE | | | | |")
            continue
        ours = timed(HIL, "decode", PUBLIC / name, "--bus", "spi", "--format", "jsonl")
        theirs = sigrok(
            "-i", PUBLIC / name, "-P", f"spi:clk={clk}:mosi={mosi}:cs={cs}", *SPI[2:], repeats=2
        )
        row(
            f"`decode --bus spi`, `{Path(name).name}`",
            ours,
            theirs,
            spi_agrees(map(json.loads, ours.output.splitlines()), theirs),
        )


def dense(scratch):
    path = captures.spi(scratch / "spi.sr", 200_000)
    ours, theirs = timed(HIL, "check", path, "--chip", "aat2400"), sigrok("-i", path, *SPI)
    row(
        "`check --chip aat2400`, 200,000 ten-byte frames",
        ours,
        theirs,
        spi_agrees(frames(path, "spi"), theirs),
    )

    path = captures.i2c(scratch / "i2c.sr", 100_000)
    ours, theirs = (
        timed(HIL, "check", path, "--chip", "aat1236"),
        sigrok("-i", path, "-P", "i2c:scl=SCL:sda=SDA", "-A", "i2c=data-write"),
    )
    agree = [byte for frame in frames(path, "i2c") for byte in frame["data"]] == [
        int(line[-2:], 16) for line in theirs.output.splitlines()
    ]
    row("`check --chip aat1236`, 100,000 five-byte frames", ours, theirs, agree)

    path = captures.s2cwire(scratch / "s2c.sr", 100_000)
    ours, theirs = (
        timed(HIL, "check", path, "--chip", "aat1402"),
        sigrok("-i", path, "-P", "s2cwire:en=EN", "-A", "s2cwire=burst"),
    )
    agree = [burst["edges"] for burst in frames(path, "s2cwire")[1:]] == [
        int(line.split()[3]) for line in theirs.output.splitlines()
    ]
    row("`check --chip aat1402`, 100,000 bursts", ours, theirs, agree)


def decoders(scratch):
    """Our bus decoders beside the stock ones, both in sigrok-cli and both listing the bytes."""
    lines = "clk=SCLK:mosi=SDI:cs=CSB"
    undersampled = PUBLIC.parent / "i2c/eeprom_24xx/onsemi_cat24c256/glasgow-firmware-flash.sr"
    cases = [
        ("10,000 I2C frames", captures.i2c(scratch / "i2c.sr", 10_000), "i2c", "scl=SCL:sda=SDA"),
        (f"`{undersampled.name}`", undersampled, "i2c", "scl=SCL:sda=SDA"),
        ("10,000 SPI frames", captures.spi(scratch / "spi.sr", 10_000), "spi", lines),
        (
            "`mrf24j40ma_no_txfails.sr`",
            PUBLIC / "mrf24j40/ecg/mrf24j40ma_no_txfails.sr",
            "spi",
            "clk=SCK:mosi=SDI:cs=CS#",
        ),
    ]
    for what, path, bus, channels in (case for case in cases if case[1].is_file()):
        stock, shown = {"i2c": ("data-write:data-read", "data"), "spi": ("mosi-data", "mosi-byte")}[
            bus
        ]
        stacks = (
            (f"{bus}:{channels}", f"{bus}={stock}"),
            (f"{bus}_timing:{channels}", f"{bus}_timing={shown}"),
        )
        # In turns, as the two are close and the machine's speed drifts.
        turns = [
            [sigrok("-i", path, "-P", stack, "-A", rows) for stack, rows in stacks]
            for _ in range(5)
        ]
        theirs, ours = (min(runs, key=lambda run: run.seconds) for runs in zip(*turns, strict=True))
        agree = [line[-2:] for line in ours.output.splitlines()] == [
            line[-2:] for line in theirs.output.splitlines()
        ]
        row(f"the decoder `{bus}_timing` in sigrok-cli, {what}", ours, theirs, agree)


def text(scratch):
    """sigrok-cli only reads these, and writes nothing; hil also decodes and judges them."""
    path = captures.spi(scratch / "short.sr", 40_000)
    expected = [frame["mosi"] for frame in frames(path, "spi")]
    for what, export, reader in (
        ("VCD", "vcd", "vcd:downsample=125"),
        ("CSV, a row a sample", "csv", "csv:header=true:samplerate=8000000"),
        (
            "CSV with a time column",
            "csv:time=true:label=channel",
            "csv:header=true:first_column=2:numchannels=3:samplerate=8000000",
        ),
    ):
        file = scratch / "export"
        file.write_text(sigrok("-i", path, "-O", export).output)
        ours, theirs = (
            timed(HIL, "check", file, "--chip", "aat2400", repeats=3),
            sigrok("-I", reader, "-i", file, "-O", "null", repeats=3),
        )
        row(
            f"reading {file.stat().st_size / 1e6:.0f} MB of {what}",
            ours,
            theirs,
            [frame["mosi"] for frame in frames(file, "spi")] == expected,
        )


def volts(scratch):
    path = captures.scope_table(scratch / "scope.csv", 5_000_000)
    ours = timed(HIL, "check", path, "--chip", "aat1236", repeats=3)
    theirs = sigrok(
        "-I", "csv:column_formats=t,2a:header=true", "-i", path, "-O", "null", repeats=2
    )
    whole = [frame["data"] for frame in frames(path, "i2c") if frame["complete"]]
    agree = whole == [[0x00, 0x4B]] * (5_000_000 // captures.I2C_FRAME_SAMPLES)
    row(f"reading {path.stat().st_size / 1e6:.0f} MB of an oscilloscope's CSV", ours, theirs, agree)


def alone(what, run, plain=None):
    against = f", {run.seconds / plain.seconds:.1f} times the plain check" if plain else ""
    print(f"| {what} | | {run.seconds:.2f} s{against} | | {run.megabytes:.0f} MB |", flush=True)


def soak(scratch):
    path = captures.spi(scratch / "spi.sr", 200_000)
    plain = timed(HIL, "check", path, "--chip", "aat2400", repeats=3)
    page = timed(
        HIL, "check", path, "--chip", "aat2400", "--html", scratch / "page.html", repeats=3
    )
    alone("`check --chip aat2400`, 200,000 frames", plain)
    alone("the same with `--html`", page, plain)
    alone(
        "`decode --chip aat2400` on the same",
        timed(HIL, "decode", path, "--chip", "aat2400", repeats=3),
        plain,
    )
    path = captures.spi(scratch / "long.sr", 2_000_000)
    alone(
        "`check --chip aat2400`, 2,000,000 frames",
        timed(HIL, "check", path, "--chip", "aat2400", repeats=1),
    )


def endless(scratch):
    path = captures.endless(scratch / "hung.sr", "i2c", 40_000_000)
    alone(
        "`check --bus i2c`, one frame of 40 million edges",
        timed(HIL, "check", path, "--bus", "i2c", repeats=1),
    )
    path = captures.endless(scratch / "tied.sr", "spi", 40_000_000)
    alone(
        "`decode --bus spi`, the same with a select tied low",
        timed(HIL, "decode", path, "--bus", "spi", repeats=1),
    )
    for samples in (10_000_000, 100_000_000):
        path = captures.analog_session(scratch / "analog.sr", samples)
        run = timed(HIL, "check", path, "--chip", "aat1236", repeats=1)
        alone(
            f"`check --chip aat1236`, two analog lines of {samples // 10**6} million samples", run
        )


def commands(scratch):
    alone("`--help`", timed(HIL, "--help", repeats=20))


def firmware(scratch):
    sweep = timed(
        Path(HIL).with_name("pytest"),
        "-p",
        "no:cacheprovider",
        ROOT / "benchmarks/test_sweep.py",
        repeats=2,
    )
    alone("a firmware test of 4,096 values, with pytest and the compiler", sweep)


def suites(scratch):
    alone(
        "`test`, all 15 parts under every condition, on one core",
        timed("taskset", "-c", "0", HIL, "test", repeats=1),
    )


if __name__ == "__main__":
    print(
        "| hil | sigrok-cli takes | hil takes | Times faster | hil's peak memory |\n| --- | ---: | ---: | ---: | ---: |"
    )
    with tempfile.TemporaryDirectory() as folder:
        for section in (
            real,
            dense,
            decoders,
            text,
            volts,
            soak,
            endless,
            commands,
            firmware,
            suites,
        ):
            if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                section(Path(folder))
