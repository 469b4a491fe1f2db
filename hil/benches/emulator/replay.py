"""Driving a capture's host side into the emulated chip, and comparing each answer with the real one."""

from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any, cast

from hil.analysis.judging import Analysis
from hil.analysis.opening import CaptureFile, Watch
from hil.analysis.setup import Setup
from hil.analysis.subject import lines_of
from hil.benches.emulator.circuit import Circuit
from hil.benches.emulator.default_timing import i2c_timing, spi_timing
from hil.buses.spi import SpiFormat
from hil.buses.waveforms import I2cMaster, SpiMaster
from hil.chips.datasheet import Datasheet
from hil.chips.models.base import Corner
from hil.chips.models.registers import RegisterModel
from hil.chips.pins import PinKind
from hil.chips.portable.register_tracker import FrameResult, RegisterTracker
from hil.chips.protocols.registers import RegisterProtocol, TrackedFrame
from hil.errors import InputError
from hil.text import plural
from hil.trace.trace import Timebase
from hil.verdict.limit import Verdict

SCHEMA = 1
MOST_DIFFERENCES = 10_000
_OUTCOMES = ("agree", "differ", "unknown")


@dataclass(frozen=True)
class Difference:
    """An "ack" or a "byte", in the frame that began `at` so many seconds. Of a byte, only the bits of `mask` count."""

    at: float
    kind: str
    address: int | None
    register: str | None
    real: int | bool
    emulated: int | bool
    mask: int | None = None


@dataclass
class Replay:
    """How many answers agree, differ or are unknown, and the first of those that differ."""

    capture: str
    sheet: Datasheet
    acks: Counter[str] = field(default_factory=Counter)
    bytes: Counter[str] = field(default_factory=Counter)
    differences: list[Difference] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_doubtful: bool = False
    setup: Setup = field(default_factory=Setup)
    skipped_frames: int = 0

    @property
    def verdict(self) -> Verdict:
        """A pass needs an answer that could be compared, and a capture that can be trusted."""
        if self.differences:
            return Verdict.INCONCLUSIVE if self.is_doubtful else Verdict.FAIL
        if not (self.acks["agree"] or self.bytes["agree"]):
            return Verdict.NOT_OBSERVED
        return Verdict.INCONCLUSIVE if self.is_doubtful else Verdict.PASS

    def as_json(self) -> dict[str, Any]:
        """What `hil replay --format json` prints."""
        counts = {
            kind: {each: getattr(self, kind)[each] for each in _OUTCOMES}
            for kind in ("acks", "bytes")
        }
        head = {
            "schema": SCHEMA,
            "capture": self.capture,
            "chip": self.sheet.part,
            "verdict": self.verdict.value,
        }
        differences = [asdict(each) for each in self.differences]
        return (
            head | self.setup.as_json() | counts | {"differences": differences, "notes": self.notes}
        )


def replay(capture: CaptureFile, sheet: Datasheet, watch: Watch = lambda capture: None) -> Replay:
    """Each frame is sent as its bytes were, at a legal speed, so timing is left to `hil check`."""
    if sheet.interface.bus not in ("i2c", "spi"):
        raise InputError(
            f"{sheet.part} gives no answers on its lines, so there is nothing to replay; use `hil check`"
        )
    result = Replay(capture.name, sheet)
    with capture.opened(lines_of(sheet), watch=watch) as source:
        analysis = Analysis(sheet, source.pieces())
        protocol = cast(RegisterProtocol, analysis.protocol)
        protocol.listener = _Replayer(result, analysis.timebase, protocol.addresses)
        judgement = analysis.result(source=source)
        result.notes, result.setup = judgement.notes, judgement.setup
        result.is_doubtful = protocol.undersampled
        if (
            sheet.interface.bus == "spi"
            and sheet.interface.readable
            and "miso" not in protocol.lines
        ):
            result.notes.append(
                "no channel is MISO, so no answer was captured; give it with --map miso=CHANNEL"
            )
    if result.skipped_frames:
        frames = plural(result.skipped_frames, "frame")
        result.notes.append(f"{frames} broken, cut or not heard by the chip, and so not replayed")
    if result.acks["differ"] + result.bytes["differ"] > MOST_DIFFERENCES:
        result.notes.append(f"only the first {MOST_DIFFERENCES:,} differences are listed")
    if result.is_doubtful:
        doubt = (
            "a difference may not be the chip's"
            if result.differences
            else "some answers may not have been seen"
        )
        result.notes.append(f"the capture may have missed pulses, so {doubt}")
    return result


class _Replayer:
    """An emulated chip for each device. It is told only what the capture could not have shown beforehand."""

    def __init__(self, result: Replay, timebase: Timebase, addresses: list[int]) -> None:
        self._result, self._sheet = result, result.sheet
        self._timebase = timebase
        self._addresses = addresses
        self._circuits: dict[int, Circuit] = {}

    def __call__(self, frame: TrackedFrame) -> None:
        on_i2c, account = self._sheet.interface.bus == "i2c", frame.result
        if account is None and not frame.refused:
            self._result.acks["unknown"] += len(frame.acks)
            self._result.skipped_frames += 1
            return
        circuit = self._circuit(frame.device)
        chip = cast(RegisterModel, circuit.chip)
        chip.busy_until = 0  # How soon a real chip is ready again is its own affair.
        self._assume(chip, frame.tracker, frame.guessed)
        if account:
            self._teach(chip, account)
        before = dict(chip.registers)
        answers = self._send_i2c(circuit, frame) if on_i2c else self._send_spi(circuit, frame)
        circuit.forget()
        if account:
            self._compare(chip, frame, account, answers)
        else:
            chip.registers.update(before)  # The real chip refused the frame.

    def _circuit(self, device: int) -> Circuit:
        if device not in self._circuits:
            circuit = self._circuits[device] = Circuit(
                self._sheet, Corner.TYP, None, [self._address(device)]
            )
            circuit.chip.set_supply(self._sheet.supply)
            for line in circuit.driven:
                if self._sheet.pin(line).kind is PinKind.ENABLE:
                    circuit.set(line, 1)
        return self._circuits[device]

    def _address(self, device: int) -> int | None:
        return self._addresses[device] if self._sheet.interface.addresses else None

    def _assume(self, chip: RegisterModel, follower: RegisterTracker, guessed: bool) -> None:
        """Where a burst was taken to move on, the emulated chip is set so that it does."""
        if guessed:
            (address, shift, _), *_ = follower.map.access.increment.bits
            if not follower.map.moves(0, chip.registers):
                chip.registers[address] ^= 1 << shift

    def _teach(self, chip: RegisterModel, account: FrameResult) -> None:
        """Bits that this frame is the first to show, so that later answers can be compared with them."""
        for place, register, real, read in account.accesses:
            cell = self._sheet.map.cells[register]
            if read and cell.unless is None:
                home = register if cell.mirrors is None else cell.mirrors
                new = ~account.predicted_bits[place] & ~cell.volatile
                chip.registers[home] = chip.registers[home] & ~new | real & new

    def _send_i2c(self, circuit: Circuit, frame: TrackedFrame) -> bytes:
        master, answers = I2cMaster(circuit, i2c_timing(self._sheet)), b""
        master.start()
        sent = [self._addresses[frame.device] << 1 | bool(frame.read), *frame.sent]
        for place, (byte, real) in enumerate(zip(sent, frame.acks, strict=False)):
            emulated = master.write(byte)
            self._result.acks["agree" if emulated == real else "differ"] += 1
            if emulated != real:
                self._differ(
                    frame,
                    "ack",
                    self._sheet.map.select(sent[1])[0] if place else None,
                    bool(real),
                    emulated,
                )
                break  # After that the two chips are not in one state.
        if frame.read:
            answers = bytes(
                master.read(left > 1) for left in range(len(frame.answers or b"") or 1, 0, -1)
            )
        master.stop()
        return answers

    def _send_spi(self, circuit: Circuit, frame: TrackedFrame) -> bytes:
        access, address = self._sheet.map.access, self._address(frame.device)
        head = (
            b""
            if address is None
            else bytes([address | (access.read_bit if frame.read else access.write_bit)])
        )
        master = SpiMaster(circuit, spi_timing(self._sheet), SpiFormat(self._sheet.interface.mode))
        return master.transfer(head + frame.sent)[len(head) :]

    def _compare(
        self, chip: RegisterModel, frame: TrackedFrame, account: FrameResult, answers: bytes
    ) -> None:
        counts, cells = self._result.bytes, self._sheet.map.cells
        reads = [access for access in account.accesses if access[3]]
        if frame.read and not frame.sent:
            counts["unknown"] += len(frame.answers or b"") - len(reads)
        for place, register, real, _ in reads:
            mask = account.predicted_bits[place]
            outcome = (
                "unknown" if not mask else "differ" if (real ^ answers[place]) & mask else "agree"
            )
            counts[outcome] += 1
            if outcome == "differ":
                self._differ(
                    frame, "byte", register, real, answers[place] & cells[register].mask, mask
                )
        if any(finding[0] == "dev.fault" for finding in account.findings):
            for register in (
                each for named in self._sheet.map.fields.values() for each in named.clears
            ):
                chip.registers[register] = frame.tracker.values.get(
                    register, chip.registers[register]
                )

    def _differ(
        self,
        frame: TrackedFrame,
        kind: str,
        register: int | None,
        real: int,
        emulated: int,
        mask: int | None = None,
    ) -> None:
        if len(self._result.differences) < MOST_DIFFERENCES:
            name = None if register is None else self._sheet.map.name(register)
            at, address = self._timebase.seconds(frame.start), self._address(frame.device)
            self._result.differences.append(
                Difference(at, kind, address, name, real, emulated, mask)
            )
