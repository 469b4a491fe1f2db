"""`hil decode`: frames and events as text, JSON lines or CSV."""

import csv
from collections.abc import Callable
from functools import lru_cache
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
_ACKNOWLEDGED = [[f" {byte:02X}{mark}" for byte in range(256)] for mark in (" NACK", "")]


def write_listing(out: IO[str], listing: Listing, style: str) -> None:
    """Write it as "text", "jsonl" or "csv"."""
    writer = csv.writer(out, lineterminator="\n")
    columns = (
        *(("start", "end") if listing.timed else ("start_sample", "end_sample")),
        *COLUMNS[listing.kind],
    )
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
            out.write(_lines(batch, _WORDS[listing.kind], listing.timed))


def _lines(records: list[Record], words: Callable[[Record], str], timed: bool) -> str:
    starts = list(map(itemgetter("start" if timed else "start_sample"), records))
    # A frame often has several lines.
    when = {
        start: f"{start * 1e3:12.4f} ms" if timed else f"sample {start:>10}"
        for start in set(starts)
    }
    return "".join(
        [
            f"{when[start]}  {words(record)}{'' if record.get('complete', True) else '  (cut by the capture)'}\n"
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


def _i2c_words(frame: Record) -> str:
    if frame["address"] is None:
        return "START with no whole address"
    data, acks, address = frame["data"], frame["acks"], f"0x{frame['address']:02X}"
    if "address_10bit" in frame:
        address = f"0x{frame['address_10bit']:03X} (10-bit)"
        if not frame["read"]:
            data, acks = data[1:], [all(acks[:2]), *acks[2:]]
    told = "".join(
        _ACKNOWLEDGED[ack][byte]
        for byte, ack in zip(data, chain(acks[1:], repeat(True)), strict=False)
    )
    spare = frame.get("clocks", 0) % 9 if frame["complete"] else 0
    words = f"{address} {'read' if frame['read'] else 'write'}{'' if all(acks[:1]) else ' NACK'}{':' if told else ''}{told}"
    return f"{words}  (broken off {plural(spare, 'clock')} into a byte)" if spare else words


def _spi_words(frame: Record) -> str:
    bits = frame.get("word_bits", 8)
    lines = [
        f"{name.upper()} {_hex(frame[name], bits)}" for name in ("mosi", "miso") if frame[name]
    ]
    spare = frame["bits"] % bits
    if spare:
        lines.append(f"({plural(spare, 'bit')} left over)")
    return "  ".join(lines) or "selected with no data"


def _hex(words: list[int], bits: int) -> str:
    return (
        bytes(words).hex(" ").upper()
        if bits == 8
        else " ".join(f"{word:0{-(-bits // 4)}X}" for word in words)
    )


def _s2c_words(burst: Record) -> str:
    ending = {
        "latch": "high past the latch time",
        "shutdown": "low past the off time",
        None: "no rest",
    }[burst["ending"]]
    words = f"{plural(burst['edges'], 'edge')}, then {ending}" if burst["edges"] else ending
    return words if burst["clean"] else f"{words}  (timing out of limits)"


_WORDS: dict[str, Callable[[Record], str]] = {
    "i2c": _i2c_words,
    "spi": _spi_words,
    "s2cwire": _s2c_words,
    "pwm": lambda cycle: f"{show(cycle['frequency'], 'Hz')}, {cycle['duty'] * 100:.1f} % duty",
    "chip": lambda event: (
        f"! {event['text']} ({event['rule']})" if event["kind"] == "fault" else event["text"]
    ),
}
