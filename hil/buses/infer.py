"""Infers the roles of unnamed channels, such as SCL and SDA, from their traffic.

In the trace that these functions take, a line with no role yet is named "#" and a number. They try
each assignment of those lines to the missing roles, and return one like `{"scl": "#1"}`. A wrong
guess could give a false pass, so they answer only if exactly one assignment fits.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from itertools import permutations

from hil.buses.i2c import I2cDecoder
from hil.buses.pwm import PwmDecoder
from hil.buses.s2cwire import S2cDecoder, S2cLimits
from hil.buses.spi import SpiDecoder, SpiFormat, SpiFrames
from hil.trace.trace import Trace

Roles = dict[str, str]

# All of these are our assumptions. With more unassigned lines than this, nothing is inferred.
_MAX_CANDIDATES = 12
# At least this share of SPI's clock and MISO edges lies inside frames.
_SELECTED_SHARE = 0.9
_MIN_PWM_EDGES = 5
_MIN_PWM_CYCLES = 4
_MAX_BURST_EDGES = 128
# This many S²Cwire bursts of one edge each are more likely a slow PWM or an enable.
_TOO_MANY_SINGLE_EDGES = 3


def _unassigned(trace: Trace) -> list[str]:
    return [name for name in trace.lines if name.startswith("#")]


def _assignments(trace: Trace, roles: Iterable[str]) -> Iterator[Roles]:
    missing = [role for role in roles if role not in trace.lines]
    candidates = _unassigned(trace)
    if len(candidates) <= _MAX_CANDIDATES:
        for names in permutations(candidates, len(missing)):
            yield dict(zip(missing, names, strict=True))


def _with_roles(trace: Trace, roles: Roles) -> Trace:
    assigned = {role: trace[name] for role, name in roles.items()}
    return replace(trace, lines={**trace.lines, **assigned})


def _only_fit(trace: Trace, roles: Iterable[str], fits: Callable[[Trace], bool]) -> Roles | None:
    """Return the assignment for which `fits` is true, or None unless there is exactly one."""
    fitting = [choice for choice in _assignments(trace, roles) if fits(_with_roles(trace, choice))]
    if len(fitting) != 1:
        return None
    return fitting[0]


def _is_mostly_well_formed(well_formed: int, complete: int) -> bool:
    """Return whether at least one frame, and at least half of the complete ones, are good."""
    return well_formed > 0 and 2 * well_formed >= complete


def infer_i2c(trace: Trace) -> Roles:
    """Return SCL and SDA as the pair on which at least half of the frames are whole bytes."""

    def fits(candidate: Trace) -> bool:
        decoder = I2cDecoder()
        batches = [*decoder.feed(candidate), *decoder.finish()]
        complete = sum(int(batch.complete.sum()) for batch in batches)
        well_formed = sum(int((batch.complete & ~batch.malformed).sum()) for batch in batches)
        return _is_mostly_well_formed(well_formed, complete)

    return _only_fit(trace, ("scl", "sda"), fits) or {}


def infer_spi(
    trace: Trace, format: SpiFormat, first_bytes: Collection[int] = (), bits: int = 8
) -> Roles:
    """Return the SPI roles. Of two data lines, MOSI is known only by a chip's `first_bytes`."""

    def fits_clock_and_select(candidate: Trace) -> bool:
        return _frames_fit(candidate, format, bits)

    def fits_mosi(candidate: Trace) -> bool:
        return not first_bytes or _mostly_begins_with(candidate, format, first_bytes)

    roles = _only_fit(trace, ("clk", "cs"), fits_clock_and_select)
    if roles is None:
        return {}
    if "mosi" in trace.lines:
        return roles
    framed = _with_roles(trace, roles)
    framed = framed.only(name for name in framed.lines if name not in roles.values())
    roles |= _only_fit(framed, ["mosi"], fits_mosi) or {}

    # One further line that changes only while the chip is selected is its MISO.
    others = [name for name in _unassigned(trace) if name not in roles.values()]
    needs_miso = "mosi" in roles and "miso" not in trace.lines
    if needs_miso and len(others) == 1:
        while_selected = framed["cs"].at(trace[others[0]].edges - 1) == format.select_level
        if while_selected.mean() > _SELECTED_SHARE:
            roles["miso"] = others[0]
    return roles


def _spi_frames(trace: Trace, format: SpiFormat) -> list[SpiFrames]:
    decoder = SpiDecoder(format)
    return [*decoder.feed(trace), *decoder.finish()]


def _frames_fit(trace: Trace, format: SpiFormat, bits: int) -> bool:
    """Return whether "clk" is the busiest line, and "cs" cuts it mostly into whole words."""
    clock_edges = len(trace["clk"].edges)
    if any(len(trace[name].edges) > clock_edges for name in _unassigned(trace)):
        return False
    complete = 0
    well_formed = 0
    selected_clocks = 0
    for batch in _spi_frames(trace.only(["clk", "cs"]), format):
        has_whole_words = (batch.bits > 0) & (batch.bits % bits == 0)
        complete += int(batch.complete.sum())
        well_formed += int((batch.complete & has_whole_words).sum())
        selected_clocks += int(batch.bits.sum())
    all_clocks = clock_edges // 2
    mostly_selected = selected_clocks >= _SELECTED_SHARE * all_clocks
    return mostly_selected and _is_mostly_well_formed(well_formed, complete)


def _mostly_begins_with(trace: Trace, format: SpiFormat, first_bytes: Collection[int]) -> bool:
    """Return whether most frames on "mosi" begin with one of `first_bytes`."""
    seen = []
    for batch in _spi_frames(trace.only(["clk", "cs", "mosi"]), format):
        seen += [frame["mosi"][0] for frame in batch.records() if frame["mosi"]]
    matching = [byte for byte in seen if byte in first_bytes]
    return 2 * len(matching) > len(seen)


def infer_pwm(trace: Trace, role: str) -> Roles:
    """Give `role` to the only unassigned line, if that line has more than four edges."""
    lines = _unassigned(trace)
    if len(lines) == 1 and len(trace[lines[0]].edges) >= _MIN_PWM_EDGES:
        return {role: lines[0]}
    return {}


def infer_s2cwire(trace: Trace, limits: S2cLimits, with_pwm: bool = False) -> Roles:
    """Return the role "en" for the only unassigned line, or for the only one whose bursts latch.

    With `with_pwm`, one further line gets the role "pwm" if it has enough cycles.
    """
    lines = _unassigned(trace)
    if len(lines) == 1 and not with_pwm:
        return {"en": lines[0]}
    roles = _only_fit(trace, ["en"], lambda candidate: _bursts_fit(candidate, limits)) or {}
    others = [name for name in lines if name not in roles.values()]
    if not roles or not with_pwm or not others:
        return roles
    cycles = sum(len(batch) for batch in PwmDecoder(others[0]).feed(trace))
    if len(others) == 1 and cycles >= _MIN_PWM_CYCLES:
        return roles | {"pwm": others[0]}
    return {}


def _bursts_fit(trace: Trace, limits: S2cLimits) -> bool:
    """Return whether "en" has latched bursts, with counts that a host would plausibly send."""
    counts = []
    for batch in S2cDecoder(limits).feed(trace):
        latched = (batch.level == 1) & (batch.edges > 0)
        counts += batch.edges[latched].tolist()
    if not counts or max(counts) > _MAX_BURST_EDGES:
        return False
    return max(counts) > 1 or len(counts) < _TOO_MANY_SINGLE_EDGES
