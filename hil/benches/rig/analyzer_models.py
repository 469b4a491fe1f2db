"""The differences between sigrok's logic analyzer drivers, and checks of a bench file for them.

The facts are from libsigrok's `src/hardware`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from hil.benches.rig.file_schema import AnalyzerTable
from hil.trace.quantity import parse, show


@dataclass(frozen=True)
class AnalyzerModel:
    """What one sigrok driver can do. The defaults serve for a driver that we do not know.

    Attributes:
        channel_name: The format of sigrok's name for a channel.
        channels: The number of channels.
        min_sample_bytes: The smallest size of a sample in its stream.
        rates_khz: Its sample rates.
        max_bits_per_second: The most that it can stream, as channels times sample rate.
        sample_limit: The value for `--samples`, or None if the driver takes none. sigrok-cli warns
            of a capture that ends early only if it has such a limit.
        options: The driver options that make it stream.
    """

    channel_name: str = "D{}"
    channels: int = 32
    min_sample_bytes: int = 1
    rates_khz: tuple[int, ...] = ()
    max_bits_per_second: float = float("inf")
    sample_limit: int | None = 2**52
    options: Mapping[str, str] = field(default_factory=dict)


_DECADE_RATES = (
    *(10, 20, 50, 100, 200, 500),
    *(1000, 2000, 5000, 10_000, 20_000, 50_000, 100_000, 200_000),
)
_STREAMING = {"continuous": "on"}


def _mhz(*rates: float) -> tuple[int, ...]:
    """Convert sample rates from MHz to kHz."""
    return tuple(round(1000 * rate) for rate in rates)


MODELS = {
    "fx2lafw": AnalyzerModel(
        channels=16,
        rates_khz=(20, 25, 50, 100, 200, 250, 500, *_mhz(1, 2, 3, 4, 6, 8, 12, 16, 24)),
        max_bits_per_second=192e6,
    ),
    "dreamsourcelab-dslogic": AnalyzerModel(
        channel_name="{}",
        channels=16,
        min_sample_bytes=2,
        rates_khz=(*_DECADE_RATES, 25_000),
        max_bits_per_second=320e6,
        sample_limit=2**36 - 1024,  # Its FPGA holds the limit, divided by 16, in 32 bits.
        options=_STREAMING,
    ),
    "saleae-logic16": AnalyzerModel(
        channel_name="{}",
        channels=16,
        min_sample_bytes=2,
        rates_khz=_mhz(0.5, 1, 2, 4, 5, 8, 10, 12.5, 16, 20, 25, 32, 40, 50, 80, 100),
        max_bits_per_second=300e6,
    ),
    "saleae-logic-pro": AnalyzerModel(
        channel_name="{}",
        channels=16,
        min_sample_bytes=2,
        rates_khz=_mhz(1, 2, 2.5, 10, 25, 50),
        sample_limit=None,
    ),
    "kingst-la2016": AnalyzerModel(
        channel_name="CH{}",
        channels=32,
        min_sample_bytes=2,
        rates_khz=_DECADE_RATES,
        max_bits_per_second=300e6,
        sample_limit=None,
        options=_STREAMING,
    ),
}


def _driver_name(table: AnalyzerTable) -> str:
    """Return the driver without its options: "fx2lafw" for "fx2lafw:conn=1.5"."""
    return table.driver.partition(":")[0]


def _known_model(table: AnalyzerTable) -> AnalyzerModel | None:
    return MODELS.get(_driver_name(table))


def sample_bytes(table: AnalyzerTable) -> int:
    """Return the size of one sample in the analyzer's stream."""
    highest_channel = max(table.channels.values())
    needed = next(size for size in (1, 2, 4) if highest_channel < 8 * size)
    model = _known_model(table) or AnalyzerModel()
    return table.sample_bytes or max(needed, model.min_sample_bytes)


def arguments(table: AnalyzerTable) -> list[str]:
    """Return the arguments that make sigrok-cli stream raw samples to its standard output."""
    model = _known_model(table) or AnalyzerModel()
    options = {"samplerate": round(parse(table.samplerate, "Hz")), **model.options, **table.options}
    name_format = table.channel_name or model.channel_name
    # Unused channels below the highest are enabled too, so that channel n is bit n of a sample.
    channel_names = [name_format.format(number) for number in range(_channel_count(table))]
    words = ["-d", table.driver]
    words += ["-c", ":".join(f"{key}={value}" for key, value in options.items())]
    words += ["-C", ",".join(channel_names), "--continuous"]
    if model.sample_limit:
        words += ["--samples", str(model.sample_limit)]
    return [*words, "-O", "binary"]


def _channel_count(table: AnalyzerTable) -> int:
    return max(table.channels.values(), default=0) + 1


def analyzer_errors(table: AnalyzerTable) -> Iterator[tuple[str, str]]:
    """Yield the key and the message of each error in an [analyzer] table."""
    model = _known_model(table)
    count = _channel_count(table)
    if not (model or table.sample_bytes or table.command):
        yield (
            "sample_bytes",
            "give it for this driver: it is the `unitsize` in a .sr that the driver saves",
        )
    if table.sample_bytes and count > 8 * table.sample_bytes:
        yield "sample_bytes", "it is too few for the channels"
    if model and count > model.channels:
        yield "channels", f"{_driver_name(table)} has channels 0 to {model.channels - 1} only"
    if not _may_have_other_rates(table):
        yield from _rate_problems(table)


def analyzer_warnings(table: AnalyzerTable) -> Iterator[tuple[str, str]]:
    """Yield the key and the message of each problem that only deserves a warning."""
    if _may_have_other_rates(table):
        yield from _rate_problems(table)


def _may_have_other_rates(table: AnalyzerTable) -> bool:
    """Return whether the table describes the stream itself, as for a variant unknown to us."""
    return bool(table.sample_bytes or table.command)


def _rate_problems(table: AnalyzerTable) -> Iterator[tuple[str, str]]:
    model = _known_model(table)
    if not model or not table.channels:
        return
    if model.min_sample_bytes == 1:
        bits_per_sample = 8 * sample_bytes(table)  # Such an analyzer streams whole bytes.
    else:
        bits_per_sample = _channel_count(table)
    all_rates = sorted(1e3 * khz for khz in model.rates_khz)
    rates = [rate for rate in all_rates if rate * bits_per_sample <= model.max_bits_per_second]
    if parse(table.samplerate, "Hz") not in rates:
        listed = ", ".join(show(rate, "Hz") for rate in rates)
        yield "samplerate", f"with these channels {_driver_name(table)} has {listed}"
