"""Time hil beside sigrok-cli, as whole processes, and confirm that their frames agree.

`make bench` runs this script. It prints the table of the manual's performance page. To run only
some sections, give their names as arguments: `python benchmarks/run.py dense soak`.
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
ACCEPTANCE = Path(os.environ.get("HIL_ACCEPTANCE", ROOT.parent / "shared" / "acceptance"))
DUMPS = ACCEPTANCE / "public" / "sigrok-dumps"
RADIO = DUMPS / "spi/mrf24j40/ecg/mrf24j40ma_no_txfails.sr"
ETHERNET = DUMPS / "spi/enc28j60/enc28j60-init-and-ping.sr"
UNDERSAMPLED_EEPROM = DUMPS / "i2c/eeprom_24xx/onsemi_cat24c256/glasgow-firmware-flash.sr"

HIL = Path(sys.executable).with_name("hil")

# The channels of each capture, as options of a sigrok decoder.
I2C_CHANNELS = "scl=SCL:sda=SDA"
SPI_CHANNELS = "clk=SCLK:mosi=SDI:cs=CSB"
RADIO_CHANNELS = "clk=SCK:mosi=SDI:cs=CS#"
ETHERNET_CHANNELS = "clk=CLK:mosi=MOSI:cs=CS"

# The annotation classes that list the bytes, in sigrok's stock decoders and in ours.
STOCK_BYTES = {"i2c": "data-write:data-read", "spi": "mosi-data"}
OUR_BYTES = {"i2c": "data", "spi": "mosi-byte"}


@dataclass
class Run:
    """The duration, peak memory and standard output of one process."""

    seconds: float
    megabytes: float
    output: str

    def lines(self):
        return self.output.splitlines()


def fastest(runs):
    return min(runs, key=lambda run: run.seconds)


def run_once(command, **options):
    with tempfile.TemporaryFile("w+") as output, tempfile.NamedTemporaryFile("r") as memory:
        # GNU time measures the memory, as a direct child would inherit this process's peak.
        measured = ["time", "-f", "%M", "-o", memory.name, *map(str, command)]
        began = time.perf_counter()
        subprocess.run(measured, stdout=output, stderr=subprocess.DEVNULL, check=True, **options)
        seconds = time.perf_counter() - began
        output.seek(0)
        return Run(seconds, megabytes=int(memory.read()) / 1000, output=output.read())


def timed(*command, repeats=5, **options):
    """Run a command several times, and return the fastest run."""
    return fastest(run_once(command, **options) for _ in range(repeats))


def sigrok(*arguments, repeats=1):
    environment = {**os.environ, "SIGROKDECODE_DIR": str(ROOT / "decoders")}
    return timed("sigrok-cli", *arguments, repeats=repeats, env=environment)


def sigrok_spi(path, channels, repeats=1):
    return sigrok("-i", path, "-P", f"spi:{channels}", "-A", "spi=mosi-transfer", repeats=repeats)


def hil_decode(path, bus, repeats=1):
    return timed(HIL, "decode", path, "--bus", bus, "--format", "jsonl", repeats=repeats)


def frames(path, bus):
    """Return the frames that hil finds in a capture."""
    return [json.loads(line) for line in hil_decode(path, bus).lines()]


def spi_agrees(our_frames, theirs):
    """Return whether sigrok-cli's run listed some SPI frames, and the same ones as hil."""
    transfers = [bytes.fromhex(line.partition(":")[2]) for line in theirs.lines()]
    expected = [transfer for transfer in transfers if transfer]
    found = [bytes(frame["mosi"]) for frame in our_frames if frame["mosi"] and frame["complete"]]
    return len(expected) > 0 and found == expected


def print_comparison(title, ours, theirs, agree):
    """Print a row that compares two runs, or stop if the two tools' results differ."""
    if not agree:
        sys.exit(f"{title}: the two tools' frames differ")
    times = f"{theirs.seconds:.2f} s | {ours.seconds:.2f} s | {theirs.seconds / ours.seconds:.3g}"
    print(f"| {title} | {times} | {ours.megabytes:.0f} MB |", flush=True)


def print_alone(title, run, plain=None):
    """Print a row for hil alone. `plain` is a plain check to compare the run with."""
    duration = f"{run.seconds:.2f} s"
    if plain:
        duration += f", {run.seconds / plain.seconds:.1f} times the plain check"
    print(f"| {title} | | {duration} | | {run.megabytes:.0f} MB |", flush=True)


def real(scratch):
    """Decode public captures of real SPI traffic."""
    for path, channels in ((RADIO, RADIO_CHANNELS), (ETHERNET, ETHERNET_CHANNELS)):
        if not path.is_file():
            print(f"| `{path.name}` is absent; set HIL_ACCEPTANCE | | | | |")
            continue
        ours = hil_decode(path, "spi", repeats=5)
        theirs = sigrok_spi(path, channels, repeats=2)
        agree = spi_agrees(map(json.loads, ours.lines()), theirs)
        print_comparison(f"`decode --bus spi`, `{path.name}`", ours, theirs, agree)


def dense(scratch):
    """Check captures with no idle time, on each bus."""
    path = captures.spi(scratch / "spi.sr", 200_000)
    ours = timed(HIL, "check", path, "--chip", "aat2400")
    theirs = sigrok_spi(path, SPI_CHANNELS)
    agree = spi_agrees(frames(path, "spi"), theirs)
    print_comparison("`check --chip aat2400`, 200,000 ten-byte frames", ours, theirs, agree)

    path = captures.i2c(scratch / "i2c.sr", 100_000)
    ours = timed(HIL, "check", path, "--chip", "aat1236")
    theirs = sigrok("-i", path, "-P", f"i2c:{I2C_CHANNELS}", "-A", "i2c=data-write")
    our_bytes = [byte for frame in frames(path, "i2c") for byte in frame["data"]]
    their_bytes = [int(line[-2:], 16) for line in theirs.lines()]
    agree = our_bytes == their_bytes
    print_comparison("`check --chip aat1236`, 100,000 five-byte frames", ours, theirs, agree)

    path = captures.s2cwire(scratch / "s2c.sr", 100_000)
    ours = timed(HIL, "check", path, "--chip", "aat1402")
    theirs = sigrok("-i", path, "-P", "s2cwire:en=EN", "-A", "s2cwire=burst")
    our_edges = [burst["edges"] for burst in frames(path, "s2cwire")[1:]]
    their_edges = [int(line.split()[3]) for line in theirs.lines()]
    agree = our_edges == their_edges
    print_comparison("`check --chip aat1402`, 100,000 bursts", ours, theirs, agree)


def decoders(scratch):
    """Compare our bus decoders with the stock ones. Both run in sigrok-cli and list the bytes."""
    cases = [
        ("10,000 I2C frames", captures.i2c(scratch / "i2c.sr", 10_000), "i2c", I2C_CHANNELS),
        (f"`{UNDERSAMPLED_EEPROM.name}`", UNDERSAMPLED_EEPROM, "i2c", I2C_CHANNELS),
        ("10,000 SPI frames", captures.spi(scratch / "spi.sr", 10_000), "spi", SPI_CHANNELS),
        (f"`{RADIO.name}`", RADIO, "spi", RADIO_CHANNELS),
    ]
    for title, path, bus, channels in cases:
        if not path.is_file():
            continue
        stock_decoder = ["-P", f"{bus}:{channels}", "-A", f"{bus}={STOCK_BYTES[bus]}"]
        our_decoder = ["-P", f"{bus}_timing:{channels}", "-A", f"{bus}_timing={OUR_BYTES[bus]}"]
        their_runs = []
        our_runs = []
        # They take turns, because their times are close and the machine's speed drifts.
        for _ in range(5):
            their_runs.append(sigrok("-i", path, *stock_decoder))
            our_runs.append(sigrok("-i", path, *our_decoder))
        theirs = fastest(their_runs)
        ours = fastest(our_runs)
        agree = [line[-2:] for line in ours.lines()] == [line[-2:] for line in theirs.lines()]
        print_comparison(f"the decoder `{bus}_timing` in sigrok-cli, {title}", ours, theirs, agree)


def text(scratch):
    """Read text formats. sigrok-cli only reads them, while hil also decodes and checks them."""
    path = captures.spi(scratch / "short.sr", 40_000)
    expected = [frame["mosi"] for frame in frames(path, "spi")]
    # Each has a title, and sigrok-cli's options to write and to read the format.
    formats = [
        ("VCD", "vcd", "vcd:downsample=125"),
        ("CSV, a row a sample", "csv", "csv:header=true:samplerate=8000000"),
        (
            "CSV with a time column",
            "csv:time=true:label=channel",
            "csv:header=true:first_column=2:numchannels=3:samplerate=8000000",
        ),
    ]
    for title, writer, reader in formats:
        export = scratch / "export"
        export.write_text(sigrok("-i", path, "-O", writer).output)
        ours = timed(HIL, "check", export, "--chip", "aat2400", repeats=3)
        theirs = sigrok("-I", reader, "-i", export, "-O", "null", repeats=3)
        agree = [frame["mosi"] for frame in frames(export, "spi")] == expected
        megabytes = export.stat().st_size / 1e6
        print_comparison(f"reading {megabytes:.0f} MB of {title}", ours, theirs, agree)


def volts(scratch):
    """Read an oscilloscope's CSV file."""
    rows = 5_000_000
    path = captures.scope_table(scratch / "scope.csv", rows)
    ours = timed(HIL, "check", path, "--chip", "aat1236", repeats=3)
    reader = "csv:column_formats=t,2a:header=true"
    theirs = sigrok("-I", reader, "-i", path, "-O", "null", repeats=2)
    complete = [frame["data"] for frame in frames(path, "i2c") if frame["complete"]]
    agree = complete == [[0x00, 0x4B]] * (rows // captures.I2C_FRAME_SAMPLES)
    megabytes = path.stat().st_size / 1e6
    print_comparison(f"reading {megabytes:.0f} MB of an oscilloscope's CSV", ours, theirs, agree)


def soak(scratch):
    """Check and list long captures."""
    path = captures.spi(scratch / "spi.sr", 200_000)
    check = [HIL, "check", path, "--chip", "aat2400"]
    plain = timed(*check, repeats=3)
    with_page = timed(*check, "--html", scratch / "page.html", repeats=3)
    print_alone("`check --chip aat2400`, 200,000 frames", plain)
    print_alone("the same with `--html`", with_page, plain)
    listing = timed(HIL, "decode", path, "--chip", "aat2400", repeats=3)
    print_alone("`decode --chip aat2400` on the same", listing, plain)

    path = captures.spi(scratch / "long.sr", 2_000_000)
    run = timed(HIL, "check", path, "--chip", "aat2400", repeats=1)
    print_alone("`check --chip aat2400`, 2,000,000 frames", run)


def board(scratch):
    """Check a board of three chips at once, and each of its chips by itself."""
    # The traffic is random, so the example's expected end state does not apply.
    example = (ROOT / "examples/board/board.toml").read_text().splitlines(keepends=True)
    board_file = scratch / "board.toml"
    board_file.write_text("".join(line for line in example if not line.startswith("expect")))
    enables = {"aat1236": "KEY_EN", "aat2822": "PANEL_EN", "aat1402": "BL_EN"}

    for megahertz in (24, 4):
        path = captures.front_panel(scratch / "board.sr", 60, megahertz)
        together = timed(HIL, "check", path, "--board", board_file, repeats=3)
        apart = sum(
            timed(HIL, "check", path, "--chip", part, "--map", f"en={enable}", repeats=3).seconds
            for part, enable in enables.items()
        )
        duration = f"{together.seconds:.2f} s, {together.seconds / apart:.0%} of three checks"
        title = f"`check --board`, three chips, 60 s at {megahertz} MHz"
        print(f"| {title} | | {duration} | | {together.megabytes:.0f} MB |", flush=True)

    path = captures.front_panel(scratch / "board.sr", 600, megahertz=4)
    run = timed(HIL, "check", path, "--board", board_file, repeats=1)
    print_alone("the same, 600 s at 4 MHz", run)
    run = timed(HIL, "diff", path, path, "--board", board_file, repeats=1)
    print_alone("`diff --board`, two such captures", run)


def endless(scratch):
    """Measure the memory for frames that never end, and for long analog captures."""
    path = captures.endless(scratch / "hung.sr", "i2c", 40_000_000)
    run = timed(HIL, "check", path, "--bus", "i2c", repeats=1)
    print_alone("`check --bus i2c`, one frame of 40 million edges", run)

    path = captures.endless(scratch / "tied.sr", "spi", 40_000_000)
    run = timed(HIL, "decode", path, "--bus", "spi", repeats=1)
    print_alone("`decode --bus spi`, the same with a select tied low", run)

    for millions in (10, 100):
        path = captures.analog_session(scratch / "analog.sr", millions * 1_000_000)
        run = timed(HIL, "check", path, "--chip", "aat1236", repeats=1)
        print_alone(f"`check --chip aat1236`, two analog lines of {millions} million samples", run)


def commands(scratch):
    print_alone("`--help`", timed(HIL, "--help", repeats=20))


def firmware(scratch):
    sweep = ROOT / "benchmarks/test_sweep.py"
    run = timed(HIL.with_name("pytest"), "-p", "no:cacheprovider", sweep, repeats=2)
    print_alone("a firmware test of 4,096 values, with pytest and the compiler", run)


def suites(scratch):
    run = timed("taskset", "-c", "0", HIL, "test", repeats=1)
    print_alone("`test`, all 15 parts under every condition, on one core", run)


# Each section prints some rows of the table, and gets a folder for its files.
SECTIONS = [real, dense, decoders, text, volts, soak, board, endless, commands, firmware, suites]


def main(chosen):
    print("| hil | sigrok-cli takes | hil takes | Times faster | hil's peak memory |")
    print("| --- | ---: | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as folder:
        for section in SECTIONS:
            if not chosen or section.__name__ in chosen:
                section(Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
