"""`hil decode`: frames and events as text, JSON lines or CSV."""

import csv
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import chain, repeat
from operator import itemgetter
from typing import IO, Any

import msgspec

from hil.analysis.decoding import Listing, Record
from hil.text import plural, spreadsheet_text
from hil.trace.quantity import show

COLUMNS = {
    "i2c": ("address", "read", "data", "acks", "complete"),
    "spi": ("mosi", "miso", "bits", "complete"),
    "s2cwire": ("edges", "ending", "clean", "complete"),
    "pwm": ("frequency", "duty", "complete"),
    "chip": ("kind", "text"),
}
_CUT = "  (cut by the capture)"
# The text of each I2C byte, indexed by [was acknowledged][byte], so that it is formatted once.
_ACKNOWLEDGED = [[f" {byte:02X}{mark}" for byte in range(256)] for mark in (" NACK", "")]


def write_listing(out: IO[str], listing: Listing, style: str) -> None:
    """Write it as "text", "jsonl" or "csv"."""
    writer = csv.writer(out, lineterminator="\n")
    time_columns = ("start", "end") if listing.timed else ("start_sample", "end_sample")
    columns = (*time_columns, *COLUMNS[listing.kind])
    words = _FORMATTERS[listing.kind]
    if listing.chips:
        columns = (*time_columns, "chip", *COLUMNS[listing.kind])
        words = partial(_board_text, max(map(len, listing.chips)))
    if style == "csv":
        writer.writerow(columns)
    encoder = msgspec.json.Encoder(enc_hook=lambda number: number.item())
    for batch in listing.batches():
        if style == "jsonl":
            out.write(encoder.encode_lines(batch).decode())
        elif style == "csv":
            writer.writerows(
                [_cell(name, record.get(name)) for name in columns] for record in batch
            )
        else:
            out.write(_lines(batch, words, listing.timed))


def _lines(records: list[Record], words: Callable[[Record], str], timed: bool) -> str:
    starts = list(map(itemgetter("start" if timed else "start_sample"), records))
    # A frame often has several lines.
    when = {
        start: f"{start * 1e3:12.4f} ms" if timed else f"sample {start:>10}"
        for start in set(starts)
    }
    return "".join(
        [
            f"{when[start]}  {words(record)}{'' if record.get('complete', True) else _CUT}\n"
            for start, record in zip(starts, records, strict=True)
        ]
    )


@lru_cache(maxsize=1024)
def _cell_of_word(word: int) -> str:
    return f"0x{word:02X}"


def _cell(name: str, value: Any) -> Any:
    """Bytes get 0x, or a spreadsheet would take 1E05 for a number."""
    if name == "acks":
        return "".join("A" if ack else "N" for ack in value)
    if isinstance(value, list):
        return " ".join(map(_cell_of_word, value))
    return spreadsheet_text(value) if isinstance(value, str) else value


def _board_text(name_width: int, event: Record) -> str:
    return f"{event['chip']:{name_width}}  {_FORMATTERS['chip'](event)}"


def _i2c_text(frame: Record) -> str:
    if frame["address"] is None:
        return "START with no whole address"
    data, acks, address = frame["data"], frame["acks"], f"0x{frame['address']:02X}"
    if "address_10bit" in frame:
        address = f"0x{frame['address_10bit']:03X} (10-bit)"
        if not frame["read"]:
            data, acks = data[1:], [all(acks[:2]), *acks[2:]]
    data_text = "".join(
        _ACKNOWLEDGED[ack][byte]
        for byte, ack in zip(data, chain(acks[1:], repeat(True)), strict=False)
    )
    left_over = frame.get("clocks", 0) % 9 if frame["complete"] else 0
    direction = "read" if frame["read"] else "write"
    words = f"{address} {direction}"
    if acks and not acks[0]:
        words += " NACK"
    if data_text:
        words += f":{data_text}"
    return f"{words}  (broken off {plural(left_over, 'clock')} into a byte)" if left_over else words


def _spi_text(frame: Record) -> str:
    bits = frame.get("word_bits", 8)
    lines = [
        f"{name.upper()} {_hex(frame[name], bits)}" for name in ("mosi", "miso") if frame[name]
    ]
    left_over = frame["bits"] % bits
    if left_over:
        lines.append(f"({plural(left_over, 'bit')} left over)")
    return "  ".join(lines) or "selected with no data"


def _hex(words: list[int], bits: int) -> str:
    if bits == 8:
        return bytes(words).hex(" ").upper()
    digits = (bits + 3) // 4
    return " ".join(f"{word:0{digits}X}" for word in words)


def _s2c_text(burst: Record) -> str:
    ending = {
        "latch": "high past the latch time",
        "shutdown": "low past the off time",
        None: "no rest",
    }[burst["ending"]]
    words = f"{plural(burst['edges'], 'edge')}, then {ending}" if burst["edges"] else ending
    return words if burst["clean"] else f"{words}  (timing out of limits)"


_FORMATTERS: dict[str, Callable[[Record], str]] = {
    "i2c": _i2c_text,
    "spi": _spi_text,
    "s2cwire": _s2c_text,
    "pwm": lambda cycle: f"{show(cycle['frequency'], 'Hz')}, {cycle['duty'] * 100:.1f} % duty",
    "chip": lambda event: (
        f"! {event['text']} ({event['rule']})" if event["kind"] == "fault" else event["text"]
    ),
}
