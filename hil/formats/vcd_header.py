"""Parses the header of a value change dump, for `vcd.ValueChangeDump`.

The header is a list of sections, each from a keyword to `$end`. A `$var` section declares a signal
with its type, width, identifier code and name:

    $timescale 1 ns $end
    $scope module tb $end
    $var wire 1 ! scl $end
    $var reg 8 " data [7:0] $end
    $upscope $end
"""

import re
from typing import NamedTuple

from hil.formats.capture import Capture, Channel
from hil.formats.roles import likely_role
from hil.formats.sigrok import stated_rate

# Our limits.
MAX_SIGNALS = 200_000
_WIDEST_VECTOR = 64

_NOT_LOGIC = ("real", "realtime", "string")
_UNIT_EXPONENTS = {"s": 0, "ms": -3, "us": -6, "ns": -9, "ps": -12, "fs": -15}
_TIMESCALE = re.compile(r"(\d{1,6})(?:\.0*)? ?([munpf]?s)")
_BIT_RANGE = re.compile(r"(.*)\[(-?\d{1,9}):(-?\d{1,9})\]")
# sigrok and hil state the sample rate in a comment.
_ACQUISITION = re.compile(r"Acquisition with .* at ([\d.]+ ?[kMG]?Hz)")
_SIMULATORS = re.compile(
    r"icarus|verilat|ghdl|modelsim|questa|vcs|xcelium|ncsim|xmsim|aldec|vivado|xsim|isim|nvc"
    r"|myhdl|systemc|amaranth|yosys|simul",
    re.IGNORECASE,
)


class _Section(NamedTuple):
    keyword: str
    words: list[str]


class _DeclaredBit(NamedTuple):
    path: str  # The name with its scopes, such as "tb.data[3]".
    name: str
    channel_index: int
    part_of_bus: bool


class VcdHeader:
    """What a dump's header declares. `capture` gets the notes, and names the file in errors.

    Attributes:
        channels: A channel for each bit of each logic signal.
        bits: The identifier code and the bit number of each channel, by the channel's index.
        codes: The identifier codes of all signals, including those that are not logic.
        tick: The unit of the timestamps, in seconds.
    """

    def __init__(self, text: str, capture: Capture) -> None:
        self._capture = capture
        self._sections = self._split_sections(text)
        self.codes: set[bytes] = set()
        # A net that is visible in several scopes has one code, and so gets one index.
        self._indices: dict[tuple[bytes, int], int] = {}
        self.channels = self._declare_channels()
        self.bits = {index: code_and_bit for code_and_bit, index in self._indices.items()}
        self.tick = self._read_timescale()

    @property
    def sample_rate(self) -> float | None:
        """The logic analyzer's sample rate in hertz, if a comment states it."""
        acquisition = _ACQUISITION.search(self._text_of("comment"))
        return stated_rate(acquisition[1]) if acquisition else None

    @property
    def is_from_simulator(self) -> bool:
        """Whether a simulator wrote the dump. A logic analyzer declares nothing but wires."""
        if _SIMULATORS.search(self._text_of("version") + self._text_of("comment")):
            return True
        return any(keyword == "var" and words[0] != "wire" for keyword, words in self._sections)

    @property
    def is_from_vivado(self) -> bool:
        """Whether Vivado wrote the dump, from either its simulator or its logic analyzer."""
        return "vivado" in self._text_of("version").lower()

    def _split_sections(self, text: str) -> list[_Section]:
        if "\0" in text:
            raise self._capture.refuse(
                "its header holds NUL bytes, so the file is damaged; save it again"
            )
        sections = []
        for section in re.split(r"\$end\b", text):
            # Some writers put a line of their own before the first keyword.
            _, _, after_dollar = section.partition("$")
            if words := after_dollar.split():
                sections.append(_Section(words[0], words[1:]))
        return sections

    def _text_of(self, keyword: str) -> str:
        """Return the words of all sections with this keyword, joined by spaces."""
        sections = [section for section in self._sections if section.keyword == keyword]
        return " ".join(word for section in sections for word in section.words)

    def _read_timescale(self) -> float:
        timescale = _TIMESCALE.fullmatch(self._text_of("timescale").lower())
        if not timescale or not int(timescale[1]):
            raise self._capture.refuse(
                "its $timescale is missing or unreadable; add a line like `$timescale 1 ns $end`"
            )
        factor, unit = timescale.groups()
        return float(f"{factor}e{_UNIT_EXPONENTS[unit]}")

    def _declare_channels(self) -> list[Channel]:
        scopes: list[str] = []
        declared: list[_DeclaredBit] = []
        for keyword, words in self._sections:
            if keyword == "scope":
                scopes += words[-1:]
            elif keyword == "upscope":
                scopes = scopes[:-1]
            elif keyword == "var":
                declared += self._declare_variable(words, scopes)
                if len(declared) > MAX_SIGNALS:
                    raise self._capture.refuse(
                        f"it has more than the limit of {MAX_SIGNALS:,} signals; "
                        "dump only the scope of the bus"
                    )

        # The scopes are left out of the names if all signals are in the same one.
        needs_scopes = len({bit.path.rpartition(".")[0] for bit in declared}) > 1
        channels = []
        for bit in declared:
            name = bit.path if needs_scopes else bit.name
            channels.append(Channel(name, bit.channel_index, part_of_bus=bit.part_of_bus))
        return channels

    def _declare_variable(self, words: list[str], scopes: list[str]) -> list[_DeclaredBit]:
        if len(words) < 4 or not re.fullmatch("[0-9]{1,9}", words[1]):
            raise self._capture.refuse(
                f"the declaration `$var {' '.join(words)[:40]}` is incomplete; save the dump again"
            )
        kind = words[0]
        width = int(words[1])
        code = words[2].encode()
        name = " ".join(words[3:]).replace(" [", "[")
        self.codes.add(code)
        if kind in _NOT_LOGIC or width > _WIDEST_VECTOR:
            if likely_role(Channel(name, 0)):
                self._capture.note(
                    f"{name} is not read, as it is not a logic signal of 1 to {_WIDEST_VECTOR} bits"
                )
            return []

        declared = []
        for bit, bit_name in enumerate(_bit_names(name, width)):
            index = self._indices.setdefault((code, bit), len(self._indices))
            path = ".".join([*scopes, bit_name])
            declared.append(_DeclaredBit(path, bit_name, index, part_of_bus=width > 1))
        return declared


def _bit_names(name: str, width: int) -> list[str]:
    """Name each bit of a signal, the rightmost first: "d[5:4]" gives "d[4]" and "d[5]"."""
    rightmost = 0
    direction = 1
    if bit_range := _BIT_RANGE.fullmatch(name):
        name = bit_range[1]
        rightmost = int(bit_range[3])
        if int(bit_range[2]) < rightmost:
            direction = -1
    if width == 1:
        return [name]
    return [f"{name}[{rightmost + direction * bit}]" for bit in range(width)]
