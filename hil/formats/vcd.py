"""Value change dumps, from simulators and analyzers."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from hil.formats.capture import Capture, Channel
from hil.formats.roles import likely_role
from hil.formats.sigrok import stated_rate
from hil.formats.text import TextFile
from hil.formats.timestamps import LAST_TICK, PeriodEstimate
from hil.formats.vcd_body import BodyReader, Changes
from hil.formats.vcd_signal import Signal
from hil.trace.trace import Timebase, Trace

MAX_HEADER_BYTES = 1 << 25
MAX_SIGNALS = 200_000
_WIDEST_VECTOR = 64
_NOT_LOGIC = ("real", "realtime", "string")
_DEEPEST_ILA = 1 << 18
_UNITS = {"s": 0, "ms": -3, "us": -6, "ns": -9, "ps": -12, "fs": -15}
_SIMULATORS = re.compile(
    r"icarus|verilat|ghdl|modelsim|questa|vcs|xcelium|ncsim|xmsim|aldec|vivado|xsim|isim|nvc|myhdl|systemc|amaranth|yosys|simul",
    re.IGNORECASE,
)


class ValueChangeDump(Capture):
    """Each bit of a signal up to 64 wide is a channel. A simulator's times are taken as exact."""

    def __init__(self, text: TextFile, rate: float | None) -> None:
        super().__init__(text.name)
        self._text = text
        self._signals: dict[int, tuple[bytes, int]] = {}
        self._codes: set[bytes] = set()
        sections = self._sections(text.decode(self._split()[0]))
        self._declare(sections)
        said = {
            kind: " ".join(word for each, words in sections if each == kind for word in words)
            for kind in ("timescale", "version", "comment")
        }
        scale = re.fullmatch(r"(\d{1,6})(?:\.0*)? ?([munpf]?s)", said["timescale"].lower())
        if not scale or not int(scale[1]):
            raise self.refuse(
                "its $timescale is missing or unreadable; add a line like `$timescale 1 ns $end`"
            )
        tick = float(f"{scale[1]}e{_UNITS[scale[2]]}")
        acquired = re.search(r"Acquisition with .* at ([\d.]+ ?[kMG]?Hz)", said["comment"])
        true_rate = stated_rate(acquired[1]) if acquired and not rate else None
        # With its true rate known, the dump's rounded times go back to samples.
        self._samples_per_tick = true_rate * tick if true_rate and true_rate * tick <= 1 else 1.0
        simulated = _SIMULATORS.search(said["version"] + said["comment"]) or any(
            k == "var" and w[0] != "wire" for k, w in sections
        )
        self.timebase = Timebase(tick / self._samples_per_tick, int(bool(true_rate)))
        counts_samples = (
            tick == 1e-12 and "vivado" in said["version"].lower() and self._is_as_short_as_an_ila()
        )
        if rate and (counts_samples or tick == 1):
            self.use_rate(rate)
            self.note("each unit of its times is taken as one sample")
        elif counts_samples:
            self.rate_problem = (
                "it is from an ILA, whose times count samples and which states no rate"
            )
        elif tick == 1:
            self.untimed = "its timescale is 1 s, which a simulator writes when none is set"
            self.note(
                f"{self.untimed}, so its times mean nothing. Set one, like `timescale 1ns/1ps, "
                "and dump it again"
            )
        elif rate or not (true_rate or simulated):
            estimate = PeriodEstimate(tick)
            estimate.add(np.diff(next(self._changes()).times))
            self.timebase = estimate.timebase(rate)

    def _is_as_short_as_an_ila(self) -> bool:
        """Vivado's simulator, whose picoseconds are true, signs its dumps alike."""
        return all(changes.times.max(initial=0) <= _DEEPEST_ILA for changes in self._changes())

    def _sections(self, header: str) -> list[tuple[str, list[str]]]:
        """Split the header into its keywords, each with the words up to its $end."""
        if "\0" in header:
            raise self.refuse("its header holds NUL bytes, so the file is damaged; save it again")
        sections = []
        for section in re.split(r"\$end\b", header):
            # Some writers put a line of their own before the first keyword.
            _, dollar, rest = section.partition("$")
            if dollar and (words := rest.split()):
                sections.append((words[0], words[1:]))
        return sections

    def _declare(self, sections: list[tuple[str, list[str]]]) -> None:
        scopes: list[str] = []
        declared: list[tuple[str, str, int, bool]] = []
        indices: dict[tuple[bytes, int], int] = {}
        for kind, words in sections:
            if kind in ("scope", "upscope"):
                scopes = [*scopes, *words[-1:]] if kind == "scope" else scopes[:-1]
            elif kind == "var" and (len(words) < 4 or not re.fullmatch("[0-9]{1,9}", words[1])):
                raise self.refuse(
                    f"the declaration `$var {' '.join(words)[:40]}` is incomplete; "
                    "save the dump again"
                )
            elif kind == "var":
                width, name = int(words[1]), " ".join(words[3:]).replace(" [", "[")
                self._codes.add(words[2].encode())
                if words[0] in _NOT_LOGIC or width > _WIDEST_VECTOR:
                    if likely_role(Channel(name, 0)):
                        self.note(
                            f"{name} is not read, "
                            f"as it is not a logic signal of 1 to {_WIDEST_VECTOR} bits"
                        )
                    continue
                span = re.fullmatch(r"(.*)\[(-?\d{1,9}):(-?\d{1,9})\]", name)
                base, left, right = (
                    (span[1], int(span[2]), int(span[3])) if span else (name, width - 1, 0)
                )
                for bit in range(width):
                    index = indices.setdefault((words[2].encode(), bit), len(indices))
                    own = (
                        base
                        if width == 1
                        else f"{base}[{right + (bit if left >= right else -bit)}]"
                    )
                    declared.append((".".join([*scopes, own]), own, index, width > 1))
                if len(declared) > MAX_SIGNALS:
                    raise self.refuse(
                        f"it has more than the limit of {MAX_SIGNALS:,} signals; "
                        "dump only the scope of the bus"
                    )
        self._signals = {index: signal for signal, index in indices.items()}
        nested = len({path.rpartition(".")[0] for path, *_ in declared}) > 1
        self.channels = [
            Channel(path if nested else own, index, part_of_bus=in_bus)
            for path, own, index, in_bus in declared
        ]

    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        signals = {
            name: Signal(
                name, channel, *self._signals[channel.index], is_parts_role=name in self.part_roles
            )
            for name, channel in wanted.items()
        }
        self._find_first_levels(list(signals.values()))
        origin: int | None = None
        position = last = 0
        for changes in self._changes():
            self.progress = self._text.progress
            if len(changes.times):
                if origin is None:
                    origin = int(changes.times[0])
                last = int(changes.times[-1]) - origin
            for signal in signals.values():
                signal.add(changes, origin or 0)
            if last > position:
                lines = {name: signal.take(last) for name, signal in signals.items()}
                yield Trace(lines, position, last, self.timebase)
                position = last
        if origin is None:
            raise self.refuse(
                "it has no timestamps, so it holds no waveform. Run the simulation for longer, "
                "or save it again"
            )
        lines = {name: signal.take(LAST_TICK) for name, signal in signals.items()}
        yield Trace(lines, position, last + 1, self.timebase)
        for signal in signals.values():
            for note in signal.notes():
                self.note(note)
            for doubt in signal.doubts(signals.values(), last):
                self.mark_uncertain(doubt)

    def _find_first_levels(self, signals: list[Signal]) -> None:
        """Read ahead, because a line counts as having had its first known level from the start."""
        for changes in self._changes():
            signals = [signal for signal in signals if not signal.find_first_level(changes)]
            if not signals:
                break

    def _split(self) -> tuple[bytes, Iterator[bytes]]:
        """The header, and the blocks of the body."""
        blocks, header = self._text.blocks(), b""
        for block in blocks:
            searched, header = max(len(header) - 64, 0), header + block
            if end := re.compile(rb"\$enddefinitions\s+\$end").search(header, searched):
                return header[: end.start()], (
                    each for part in ([header[end.end() :]], blocks) for each in part
                )
            if len(header) > MAX_HEADER_BYTES:
                break
        raise self.refuse(
            "its header has no $enddefinitions within 32 MB, so it is cut short or no VCD; "
            "save it again"
        )

    def _changes(self) -> Iterator[Changes]:
        return BodyReader(self, self._codes, self._samples_per_tick).changes(self._split()[1])
