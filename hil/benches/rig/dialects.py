"""SCPI dialects as data: the shipped ones in `dialects.toml`, and a bench file's own."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from string import Formatter
from typing import Annotated, Any, Literal, TypeVar

from msgspec import Meta
from msgspec.structs import asdict

from hil.chips.schema import StrictTable
from hil.errors import InputError, unknown
from hil.toml_files import convert, convert_each, read_toml

SCHEMA = 1
Commands = list[str]
Ranges = Annotated[list[Annotated[float, Meta(gt=0)]], Meta(min_length=1)]


class Dialect(StrictTable, frozen=True, kw_only=True):
    """It is chosen if the pattern `identity` is found in the answer to *IDN?. One with none serves when no other does.

    `error` asks whether a command was taken. `pause` is the seconds that the instrument needs after each message.
    """

    kind: str
    identity: str = ""
    error: str = "SYST:ERR?"
    pause: Annotated[float, Meta(ge=0, le=5)] = 0
    setup: Commands = []


class SourceDialect(Dialect, frozen=True, kw_only=True):
    """A supply or a load. Where a reading is a list, `fields` are the places of the volts and the amperes in it."""

    channels: int = 0
    four_quadrant: bool = False
    select: Commands = []
    current_limit: Commands = []
    voltage: Commands = []
    voltage_limit: Commands = []
    current: Commands = []
    on: Commands
    off: Commands
    read_voltage: str
    read_current: str
    fields: tuple[int, int] = (0, 0)


class MeterDialect(Dialect, frozen=True, kw_only=True):
    """It integrates for any time within `apertures`, or else for one of `cycles`: mains cycles, by their names.

    One that is `free_running` answers with its latest reading, which need not span whole periods of anything.
    """

    range: Commands
    integration: Commands
    read: str
    current_ranges: Ranges
    voltage_ranges: Ranges
    apertures: tuple[float, float] | None = None
    cycles: dict[str, float] = {}
    free_running: bool = False


class ScopeDialect(Dialect, frozen=True, kw_only=True):
    """`armed` and `done` are each a query and a pattern for its answer.

    `scaling` says what turns bytes into volts: a preamble whose origin is in codes or in volts, or else the answers
    to `scales`, which are the volts a division, the offset, the seconds a division, the delay and the sample rate.
    """

    divisions: int
    vertical: Commands
    horizontal: Commands
    trigger: Commands
    arm: Commands
    armed: tuple[str, str]
    done: tuple[str, str]
    fetch: Commands
    data: str
    trailing_bytes: int = 1
    scaling: Literal["origin-in-codes", "origin-in-volts", "divisions"]
    scales: Commands
    signed: bool = False


D = TypeVar("D", bound=Dialect)
_KINDS: dict[str, type[Dialect]] = {
    "supply": SourceDialect,
    "load": SourceDialect,
    "meter": MeterDialect,
    "scope": ScopeDialect,
}
# What a command may name in braces: in any command of the kind, and in those of one key.
_FIELDS = {
    "supply": {
        "": "channel",
        "current_limit": "amperes",
        "voltage": "volts",
        "voltage_limit": "volts",
        "current": "amperes",
    },
    "load": {"": "channel", "current": "amperes"},
    "meter": {"": "function range index", "integration": "seconds cycles"},
    "scope": {
        "vertical": "channel probe scale centre minus_centre",
        "horizontal": "scale centre minus_centre",
        "trigger": "channel level",
        "fetch": "channel sparsing points",
        "data": "channel",
        "scales": "channel",
    },
}
_NEEDED = {
    "supply": ("error", "current_limit", "voltage", "on", "off"),
    "load": ("current", "on", "off"),
}


@cache
def _shipped() -> dict[str, Any]:
    return read_toml(Path(__file__).with_suffix(".toml"), SCHEMA)


def read_dialects(own: Mapping[str, Any], path: Path) -> dict[str, Dialect]:
    """A bench file's `own`, which come first, and ours. One that is `like` another has its keys but its identity."""
    tables = {**convert_each(own, dict[str, Any], path, "dialects")}
    tables |= {name: table for name, table in _shipped().items() if name not in tables}
    dialects = {}
    for name, table in tables.items():
        key, merged, seen = f"dialects.{name}", {"identity": "", **table}, [name]
        while (like := merged.pop("like", None)) is not None:
            # A file's own dialect may take the name of the shipped one that it changes.
            parent = (_shipped() if like in seen else tables).get(str(like))
            if parent is None:
                raise InputError(
                    f"{path}: at `{key}.like`: {unknown('dialect', str(like), _shipped())}"
                )
            merged, seen = parent | merged, [*seen, like]
        kind = _KINDS.get(str(merged.get("kind")))
        if not kind:
            raise InputError(
                f"{path}: at `{key}.kind`: give {', '.join(_KINDS)}, or a dialect that it is `like`"
            )
        dialects[name] = convert(merged, kind, path, key)
        for place, problem in _mistakes(dialects[name]):
            raise InputError(f"{path}: at `{key}.{place}`: {problem}")
    return dialects


def _mistakes(dialect: Dialect) -> Iterator[tuple[str, str]]:
    patterns = {
        key: getattr(dialect, key)[1]
        for key in ("armed", "done")
        if isinstance(dialect, ScopeDialect)
    }
    for key, pattern in (patterns | {"identity": dialect.identity}).items():
        try:
            re.compile(pattern)
        except re.error as error:
            yield key, f"it is no regular expression: {error}"
    for key in _NEEDED.get(dialect.kind, ()):
        if not getattr(dialect, key):
            yield key, "give it: no output goes on unless each of its settings was taken"
    if isinstance(dialect, MeterDialect) and not (dialect.apertures or dialect.cycles):
        yield "cycles", "give either it or `apertures`"
    fields = _FIELDS[dialect.kind]
    for key, value in asdict(dialect).items():
        known = f"{fields.get('', '')} {fields.get(key, '')}".split()
        for command in (value if isinstance(value, list) else [value]) if key != "identity" else ():
            if isinstance(command, str) and (problem := _in_command(command, known)):
                yield key, problem


def _in_command(command: str, known: list[str]) -> str:
    try:
        named = [name for _, name, _, _ in Formatter().parse(command) if name is not None]
        if strangers := [name for name in named if name not in known]:
            return f"{{{strangers[0]}}} means nothing here; it may name {', '.join(known) or 'nothing'}"
        command.format(**dict.fromkeys(known, 1))
    except ValueError as error:
        return f"{command!r}: {error}"
    return (
        ""
        if command.isascii() and command.isprintable()
        else f"{command!r} must be one line of ASCII"
    )


def choose(dialects: Mapping[str, Dialect], kind: str, identity: str) -> str | None:
    """The name of the one for an instrument of this kind that answers *IDN? so."""
    identified = [
        name
        for name, each in dialects.items()
        if each.identity and re.search(each.identity, identity, re.I)
    ]
    fallback = f"scpi-{kind}"
    own = [name for name in identified if dialects[name].kind == kind]
    return next(iter(own or identified), fallback if fallback in dialects else None)
