"""A script that stands in for sigrok-cli with a logic analyzer, on the virtual rig.

It has each driver's channels, sample rates, options and ways of failing. Its first argument is the
loopback port on which `VirtualAnalyzer` sends runs of samples. It must import nothing from `hil`,
because it is started without site packages.
"""

import argparse
import os
import socket
import struct
import sys
import threading

RUN = struct.Struct("<II")  # The number of equal samples, and their value.
_CHUNK_BYTES = 1 << 12  # Runs are expanded a few at a time, to bound the memory that is used.
_ONE_TWO_FIVE = [step * 10.0**power for power in range(4, 9) for step in (1, 2, 5)]
_FX2 = [1e3 * khz for khz in (20, 25, 50, 100, 200, 250, 500)]
_FX2 += [1e6 * mhz for mhz in (1, 2, 3, 4, 6, 8, 12, 16, 24)]
_LOGIC16 = [1e6 * mhz for mhz in (0.5, 1, 2, 4, 5, 8, 10, 12.5, 16, 20, 25, 32, 40, 50, 80, 100)]
# For each driver: the names of its channels, and its rates.
_DRIVERS = {
    "fx2lafw": ([f"D{n}" for n in range(16)], _FX2),
    "dreamsourcelab-dslogic": ([str(n) for n in range(16)], [*_ONE_TWO_FIVE, 25e6]),
    "saleae-logic16": ([str(n) for n in range(16)], _LOGIC16),
    "saleae-logic-pro": ([str(n) for n in range(16)], [1e6, 2e6, 2.5e6, 1e7, 25e6, 5e7]),
    "kingst-la2016": ([f"CH{n}" for n in range(32)], _ONE_TWO_FIVE),
}
_BUFFERED_SAMPLES = 1 << 20


def _refusal(driver: str, channels: list[str], config: dict[str, str], limit: int | None) -> str:
    """Return the driver's error message for these settings, or "" if it accepts them."""
    names, rates = _DRIVERS[driver]
    for name in channels:
        if name not in names:
            return f"unknown channel '{name}'."
    if float(config["samplerate"]) not in rates:
        return "Failed to set device option 'samplerate': invalid argument."
    if driver == "saleae-logic16" and len(channels) * float(config["samplerate"]) > 3e8:
        return f"Unable to sample at {config['samplerate']}Hz with this many channels."
    if limit and (driver == "saleae-logic-pro" or (driver == "kingst-la2016" and limit > 1e10)):
        return "Failed to configure sample limit."
    if "continuous" in config and driver.startswith(("fx2lafw", "saleae")):
        return "Failed to set device option 'continuous'."
    return ""


def _most_samples(driver: str, config: dict[str, str], limit: int | None) -> float:
    """Return the number of samples after which the driver stops by itself."""
    if driver in ("dreamsourcelab-dslogic", "kingst-la2016") and config.get("continuous") != "on":
        return _BUFFERED_SAMPLES  # Unless it streams, it fills its own memory and stops.
    if driver == "dreamsourcelab-dslogic":
        return (limit or 0) // 16 % 2**32 * 16
    return limit or float("inf")


def _bytes_per_sample(driver: str, channel_count: int) -> int:
    if driver == "fx2lafw":
        return 2 if channel_count > 8 else 1
    return 4 if channel_count > 16 else 2


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser()
    parser.add_argument("port", type=int)
    parser.add_argument("width", type=int)
    # The rest are sigrok-cli's own options.
    parser.add_argument("-d", dest="driver", required=True)
    parser.add_argument("-c", dest="config", required=True)
    parser.add_argument("-C", dest="channels", required=True)
    parser.add_argument("-O", choices=["binary"], required=True)
    parser.add_argument("--samples", type=int)
    parser.add_argument("--continuous", action="store_true", required=True)
    return parser.parse_args()


def _exit_on_input() -> None:
    if os.read(0, 1):
        os._exit(0)


def _stream(link: socket.socket, width: int, most_samples: float) -> int:
    """Expand the runs from `link` into samples on stdout, and return the number of samples."""
    sent = 0
    pending = b""
    while sent < most_samples:
        received = link.recv(1 << 16)
        if not received:
            break
        pending += received
        whole = len(pending) // RUN.size * RUN.size
        runs, pending = pending[:whole], pending[whole:]
        for offset in range(0, whole, _CHUNK_BYTES):
            chunk = RUN.iter_unpack(runs[offset : offset + _CHUNK_BYTES])
            samples = b"".join(word.to_bytes(8, "little")[:width] * count for count, word in chunk)
            sys.stdout.buffer.write(samples)
            sent += len(samples) // width
        sys.stdout.buffer.flush()
    return sent


def main() -> int:
    """Write samples to stdout until a byte comes on stdin, or the simulation hangs up."""
    options = _parse_arguments()
    driver = options.driver.partition(":")[0]
    config = dict(pair.split("=") for pair in options.config.split(":"))
    channels = options.channels.split(",")
    most_samples = float("inf")
    if driver in _DRIVERS:
        refusal = _refusal(driver, channels, config, options.samples)
        if refusal:
            print(refusal, file=sys.stderr)
            return 1
        most_samples = _most_samples(driver, config, options.samples)
    width = options.width or _bytes_per_sample(driver, len(channels))

    threading.Thread(target=_exit_on_input, daemon=True).start()
    with socket.create_connection(("127.0.0.1", options.port), timeout=10) as link:
        link.settimeout(None)
        sent = _stream(link, width, most_samples)
    # Like the real sigrok-cli, end a failed capture with exit status 0.
    print(f"Device only sent {sent} samples.", file=sys.stderr, flush=True)
    os._exit(0)


if __name__ == "__main__":
    sys.exit(main())
