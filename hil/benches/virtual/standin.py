"""Stands in for sigrok-cli with a logic analyzer: each driver's channels, rates and options, and its ways of failing.

Its first argument is the loopback port on which the simulation sends runs of samples. It imports nothing of ours.
"""

import argparse
import os
import socket
import struct
import sys
import threading

RUN = struct.Struct("<II")
_ONE_TWO_FIVE = [step * 10.0**power for power in range(4, 9) for step in (1, 2, 5)]
_FX2 = [1e3 * each for each in (20, 25, 50, 100, 200, 250, 500)] + [
    1e6 * n for n in (1, 2, 3, 4, 6, 8, 12, 16, 24)
]
_LOGIC16 = [1e6 * each for each in (0.5, 1, 2, 4, 5, 8, 10, 12.5, 16, 20, 25, 32, 40, 50, 80, 100)]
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
    names, rates = _DRIVERS[driver]
    if strangers := [name for name in channels if name not in names]:
        return f"unknown channel '{strangers[0]}'."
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
    """One with a memory of its own fills that and stops, unless it is told to stream."""
    if driver in ("dreamsourcelab-dslogic", "kingst-la2016") and config.get("continuous") != "on":
        return _BUFFERED_SAMPLES
    if driver == "dreamsourcelab-dslogic":
        return (limit or 0) // 16 % 2**32 * 16
    return limit or float("inf")


def main() -> int:
    """Write samples to stdout until a byte comes on stdin, or the simulation hangs up."""
    parser = argparse.ArgumentParser()
    parser.add_argument("port", type=int)
    parser.add_argument("width", type=int)
    for option in ("-d", "-c", "-C"):
        parser.add_argument(option, required=True)
    parser.add_argument("-O", choices=["binary"], required=True)
    parser.add_argument("--samples", type=int)
    parser.add_argument("--continuous", action="store_true", required=True)
    options = parser.parse_args()
    driver, config = (
        options.d.partition(":")[0],
        dict(pair.split("=") for pair in options.c.split(":")),
    )
    channels, most = options.C.split(","), float("inf")
    if driver in _DRIVERS:
        if refusal := _refusal(driver, channels, config, options.samples):
            print(refusal, file=sys.stderr)
            return 1
        most = _most_samples(driver, config, options.samples)
    wide = 1 + (len(channels) > 8) if driver == "fx2lafw" else 4 if len(channels) > 16 else 2
    width = options.width or wide

    def stop_on_a_byte() -> None:
        if os.read(0, 1):
            os._exit(0)

    threading.Thread(target=stop_on_a_byte, daemon=True).start()
    sent, pending = 0, b""
    with socket.create_connection(("127.0.0.1", options.port), timeout=10) as link:
        link.settimeout(None)
        while sent < most and (received := link.recv(1 << 16)):
            whole = (len(pending) + len(received)) // RUN.size * RUN.size
            runs, pending = (pending + received)[:whole], (pending + received)[whole:]
            for first in range(0, whole, 1 << 12):
                some = RUN.iter_unpack(runs[first : first + (1 << 12)])
                samples = b"".join(
                    word.to_bytes(8, "little")[:width] * count for count, word in some
                )
                sys.stdout.buffer.write(samples)
                sent += len(samples) // width
            sys.stdout.buffer.flush()
    # Like the real one, it ends a failed capture as if all were well.
    print(f"Device only sent {sent} samples.", file=sys.stderr, flush=True)
    os._exit(0)


if __name__ == "__main__":
    sys.exit(main())
