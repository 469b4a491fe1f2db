"""Telling channels' roles from their traffic. Lines whose role is open are named "#" and a number.

A wrong guess could give a false pass, so each function answers only where a single choice fits.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from itertools import product

from hil.buses.i2c import I2cDecoder
from hil.buses.pwm import PwmDecoder
from hil.buses.s2cwire import S2cDecoder, S2cLimits
from hil.buses.spi import SpiDecoder, SpiFormat, SpiFrames
from hil.trace.trace import Trace

Roles = dict[str, str]
_MOST_CANDIDATES = 12


def _open(trace: Trace) -> list[str]:
    return [name for name in trace.lines if name.startswith("#")]


def _choices(trace: Trace, roles: Iterable[str]) -> Iterator[Roles]:
    wanted = [role for role in roles if role not in trace.lines]
    for names in (
        product(_open(trace), repeat=len(wanted)) if len(_open(trace)) <= _MOST_CANDIDATES else ()
    ):
        if len(set(names)) == len(names):
            yield dict(zip(wanted, names, strict=True))


def _cast(trace: Trace, roles: Roles) -> Trace:
    return replace(
        trace, lines={**trace.lines, **{role: trace[name] for role, name in roles.items()}}
    )


def _the_one(trace: Trace, roles: Iterable[str], fits: Callable[[Trace], bool]) -> Roles | None:
    fitting = [choice for choice in _choices(trace, roles) if fits(_cast(trace, choice))]
    return fitting[0] if len(fitting) == 1 else None


def infer_i2c(trace: Trace) -> Roles:
    """SCL and SDA are the pair on which at least half of the frames are whole bytes."""

    def fits(cast: Trace) -> bool:
        decoder = I2cDecoder()
        batches = [*decoder.feed(cast), *decoder.finish()]
        whole = sum(int((batch.complete & ~batch.malformed).sum()) for batch in batches)
        return whole > 0 and 2 * whole >= sum(int(batch.complete.sum()) for batch in batches)

    return _the_one(trace, ("scl", "sda"), fits) or {}


def infer_spi(
    trace: Trace, format: SpiFormat, first_bytes: Collection[int] = (), bits: int = 8
) -> Roles:
    """Of two data lines, MOSI is known only by `first_bytes`, which are a chip's addresses."""

    def frames(cast: Trace) -> list[SpiFrames]:
        decoder = SpiDecoder(format)
        return [*decoder.feed(cast), *decoder.finish()]

    def selects(cast: Trace) -> bool:
        batches, clocks = frames(cast.only(["clk", "cs"])), len(cast["clk"].edges) // 2
        whole = sum(
            int((batch.complete & (batch.bits > 0) & (batch.bits % bits == 0)).sum())
            for batch in batches
        )
        framed, count = (
            sum(int(batch.bits.sum()) for batch in batches),
            sum(int(batch.complete.sum()) for batch in batches),
        )
        busiest = all(len(cast[name].edges) <= len(cast["clk"].edges) for name in _open(trace))
        return busiest and whole > 0 and 2 * whole >= count and framed >= 0.9 * clocks

    def addresses(cast: Trace) -> bool:
        heads = [
            frame["mosi"][0]
            for batch in frames(cast.only(["clk", "cs", "mosi"]))
            for frame in batch.records()
            if frame["mosi"]
        ]
        return 2 * sum(head in first_bytes for head in heads) > len(heads)

    roles = _the_one(trace, ("clk", "cs"), selects)
    if roles is None or "mosi" in trace.lines:
        return roles or {}
    rest = [name for name in _open(trace) if name not in roles.values()]
    known = _cast(trace, roles)
    known = known.only(name for name in known.lines if name not in roles.values())
    roles |= _the_one(known, ["mosi"], addresses if first_bytes else lambda cast: True) or {}
    others = [name for name in rest if name not in roles.values()]
    # Beside a chip's MOSI, a line that moves only with the clock is its MISO.
    if "mosi" in roles and len(others) == 1 and "miso" not in trace.lines:
        line, select = trace[others[0]], _cast(trace, roles)["cs"]
        if (select.at(line.edges - 1) == format.select_level).mean() > 0.9:
            roles["miso"] = others[0]
    return roles


def infer_pwm(trace: Trace, role: str) -> Roles:
    """The only open line gets `role`, if it has more than four edges."""
    lines = _open(trace)
    return {role: lines[0]} if len(lines) == 1 and len(trace[lines[0]].edges) > 4 else {}


def infer_s2cwire(trace: Trace, limits: S2cLimits, with_pwm: bool = False) -> Roles:
    """EN/SET is the only open line, or the one whose bursts latch. `with_pwm` also looks for a PWM line."""
    lines = _open(trace)
    if len(lines) == 1 and not with_pwm:
        return {"en": lines[0]}

    def latches(cast: Trace) -> bool:
        bursts = [burst for batch in S2cDecoder(limits).feed(cast) for burst in batch.records()]
        counts = [
            burst["edges"] for burst in bursts if burst["ending"] == "latch" and burst["edges"]
        ]
        return bool(counts) and (max(counts) > 1 or len(counts) < 3) and max(counts) <= 128

    roles = _the_one(trace, ["en"], latches) or {}
    others = [name for name in lines if name not in roles.values()]
    if not roles or not with_pwm or not others:
        return roles
    cycles = sum(len(batch) for batch in PwmDecoder(others[0]).feed(trace))
    return roles | {"pwm": others[0]} if len(others) == 1 and cycles > 3 else {}
