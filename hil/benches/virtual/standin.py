"""Stands in for sigrok-cli with an fx2lafw: the same arguments, stream and way of stopping.

Its first argument is the loopback port on which the simulation sends runs of samples. It imports nothing of ours.
"""

import argparse
import os
import socket
import struct
import sys
import threading

RUN = struct.Struct("<IH")
_RATES = (20e3, 25e3, 50e3, 100e3, 200e3, 250e3, 500e3, 1e6, 2e6, 3e6, 4e6, 6e6, 8e6, 12e6, 16e6, 24e6, 48e6)


def main() -> int:
    """Write samples to stdout until a byte comes on stdin, or the simulation hangs up."""
    parser = argparse.ArgumentParser()
    parser.add_argument("port", type=int)
    for option in ("-d", "-c", "-C", "-O", "--samples"):
        parser.add_argument(option, required=True)
    parser.add_argument("--continuous", action="store_true", required=True)
    options = parser.parse_args()
    rate, width = int(options.c.partition("=")[2]), 1 + (len(options.C.split(",")) > 8)
    if rate not in _RATES or options.O != "binary":
        print("Failed to set device option 'samplerate': invalid argument.", file=sys.stderr)
        return 1

    def stop_on_a_byte() -> None:
        if os.read(0, 1):
            os._exit(0)

    threading.Thread(target=stop_on_a_byte, daemon=True).start()
    sent, pending = 0, b""
    with socket.create_connection(("127.0.0.1", options.port), timeout=10) as link:
        link.settimeout(None)
        while received := link.recv(1 << 12):
            whole = (len(pending) + len(received)) // RUN.size * RUN.size
            runs, pending = (pending + received)[:whole], (pending + received)[whole:]
            samples = b"".join(word.to_bytes(2, "little")[:width] * count for count, word in RUN.iter_unpack(runs))
            sys.stdout.buffer.write(samples)
            sys.stdout.buffer.flush()
            sent += len(samples) // width
    # Like the real one, it ends a failed capture as if all were well.
    print(f"Device only sent {sent} samples.", file=sys.stderr, flush=True)
    os._exit(0)


if __name__ == "__main__":
    sys.exit(main())
