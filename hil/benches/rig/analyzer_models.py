"""What sigrok's drivers of logic analyzers differ in. The facts are from libsigrok's `src/hardware`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from hil.benches.rig.file_schema import AnalyzerTable
from hil.trace.quantity import parse, show


@dataclass(frozen=True)
class AnalyzerModel:
    """`rates` are in kHz, and `most_bits` is what it can stream: channels times samples a second.

    sigrok-cli warns of a capture that ends early only if it has a `sample_limit`, which not every driver takes.
    """

    channel_name: str = "D{}"
    channels: int = 32
    least_bytes: int = 1
    rates: tuple[int, ...] = ()
    most_bits: float = float("inf")
    sample_limit: int | None = 2**52
    options: Mapping[str, str] = field(default_factory=dict)


_DECADES = (10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000, 100_000, 200_000)
_STREAMING = {"continuous": "on"}
MODELS = {
    "fx2lafw": AnalyzerModel(
        channels=16,
        rates=(
            20,
            25,
            50,
            100,
            200,
            250,
            500,
            *(1000 * each for each in (1, 2, 3, 4, 6, 8, 12, 16, 24)),
        ),
        most_bits=192e6,
    ),
    # Its FPGA takes the limit over 16 in 32 bits.
    "dreamsourcelab-dslogic": AnalyzerModel(
        "{}", 16, 2, (*_DECADES, 25_000), 320e6, 2**36 - 1024, _STREAMING
    ),
    "saleae-logic16": AnalyzerModel(
        "{}",
        16,
        2,
        (
            500,
            *(
                round(1000 * each)
                for each in (1, 2, 4, 5, 8, 10, 12.5, 16, 20, 25, 32, 40, 50, 80, 100)
            ),
        ),
        300e6,
    ),
    "saleae-logic-pro": AnalyzerModel(
        "{}", 16, 2, (1000, 2000, 2500, 10_000, 25_000, 50_000), sample_limit=None
    ),
    "kingst-la2016": AnalyzerModel("CH{}", 32, 2, _DECADES, 300e6, None, _STREAMING),
}


def _known(table: AnalyzerTable) -> AnalyzerModel | None:
    return MODELS.get(table.driver.partition(":")[0])


def sample_bytes(table: AnalyzerTable) -> int:
    """The size of a sample in its stream."""
    needed = next(size for size in (1, 2, 4) if max(table.channels.values()) < 8 * size)
    return table.sample_bytes or max(needed, (_known(table) or AnalyzerModel()).least_bytes)


def arguments(table: AnalyzerTable) -> list[str]:
    """Those of sigrok-cli that make it stream."""
    model = _known(table) or AnalyzerModel()
    options = {"samplerate": round(parse(table.samplerate, "Hz")), **model.options, **table.options}
    names = map(
        (table.channel_name or model.channel_name).format, range(max(table.channels.values()) + 1)
    )
    return [
        *("-d", table.driver),
        *("-c", ":".join(f"{key}={value}" for key, value in options.items())),
        *("-C", ",".join(names)),
        "--continuous",
        *(("--samples", str(model.sample_limit)) if model.sample_limit else ()),
        *("-O", "binary"),
    ]


def problems_of(table: AnalyzerTable) -> Iterator[tuple[str, str]]:
    """Each as the key at fault, and what is wrong with it."""
    model, count = _known(table), max(table.channels.values(), default=0) + 1
    if not (model or table.sample_bytes or table.command):
        yield (
            "sample_bytes",
            "give it for this driver: it is the `unitsize` in a .sr that the driver saves",
        )
    if table.sample_bytes and count > 8 * table.sample_bytes:
        yield "sample_bytes", "it is too few for the channels"
    if model and count > model.channels:
        yield (
            "channels",
            f"{table.driver.partition(':')[0]} has channels 0 to {model.channels - 1} only",
        )
    if not _may_have_other_rates(table):
        yield from _rate_problems(table)


def doubts_of(table: AnalyzerTable) -> Iterator[tuple[str, str]]:
    """The problems that only earn a warning, in the same form."""
    if _may_have_other_rates(table):
        yield from _rate_problems(table)


def _may_have_other_rates(table: AnalyzerTable) -> bool:
    """A file that describes the stream itself may be for a variant of the analyzer that we do not know."""
    return bool(table.sample_bytes or table.command)


def _rate_problems(table: AnalyzerTable) -> Iterator[tuple[str, str]]:
    model = _known(table)
    if not model or not table.channels:
        return
    streamed = max(table.channels.values()) + 1
    if model.least_bytes == 1:
        streamed = 8 * sample_bytes(table)
    rates = sorted(1e3 * each for each in model.rates if 1e3 * each * streamed <= model.most_bits)
    if parse(table.samplerate, "Hz") not in rates:
        listed = ", ".join(show(each, "Hz") for each in rates)
        yield "samplerate", f"with these channels {table.driver.partition(':')[0]} has {listed}"
