"""`hil replay`: sends a capture's frames to an emulated chip, and compares the two chips' answers.

A difference means that the real chip does not behave as the model of its datasheet does.
"""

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
from hil.buses.waveforms import I2cMaster, I2cMessage, SpiMaster
from hil.chips.datasheet import Datasheet
from hil.chips.models.base import Corner
from hil.chips.models.registers import RegisterModel
from hil.chips.pins import PinKind
from hil.chips.portable.register_map import GENERAL_CALL, SOFTWARE_RESET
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
    """One answer in which the real chip and the emulated chip differ.

    Attributes:
        at: The start of the frame, in seconds.
        kind: "ack" or "byte".
        address: The chip's bus address, if it has one.
        register: The name of the register, if the answer belongs to one.
        real: The answer in the capture.
        emulated: The model's answer.
        mask: The bits of a byte that could be compared.
    """

    at: float
    kind: str
    address: int | None
    register: str | None
    real: int | bool
    emulated: int | bool
    mask: int | None = None


@dataclass
class Replay:
    """The result of a replay. `acks` and `bytes` count the answers by outcome."""

    capture: str
    sheet: Datasheet
    acks: Counter[str] = field(default_factory=Counter)
    bytes: Counter[str] = field(default_factory=Counter)
    differences: list[Difference] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_undersampled: bool = False
    setup: Setup = field(default_factory=Setup)
    skipped_frames: int = 0

    @property
    def verdict(self) -> Verdict:
        """The verdict. A pass needs a compared answer, and a capture that missed no pulses."""
        has_agreement = self.acks["agree"] > 0 or self.bytes["agree"] > 0
        if not self.differences and not has_agreement:
            return Verdict.NOT_OBSERVED
        if self.is_undersampled:
            return Verdict.INCONCLUSIVE
        if self.differences:
            return Verdict.FAIL
        return Verdict.PASS

    def as_json(self) -> dict[str, Any]:
        """Return the object that `hil replay --format json` prints."""
        return {
            "schema": SCHEMA,
            "capture": self.capture,
            "chip": self.sheet.part,
            "verdict": self.verdict.value,
            **self.setup.as_json(),
            "acks": {outcome: self.acks[outcome] for outcome in _OUTCOMES},
            "bytes": {outcome: self.bytes[outcome] for outcome in _OUTCOMES},
            "differences": [asdict(difference) for difference in self.differences],
            "notes": self.notes,
        }


def replay(capture: CaptureFile, sheet: Datasheet, watch: Watch = lambda capture: None) -> Replay:
    """Replay a capture into an emulated chip, and return how the answers compare.

    Each frame's bytes are sent at a legal speed. Checking the timing is left to `hil check`.

    Raises:
        InputError: The part has no bus on which it answers.
    """
    if sheet.interface.bus not in ("i2c", "spi"):
        raise InputError(
            f"{sheet.part} gives no answers on its lines, so there is nothing to replay; "
            "use `hil check`"
        )
    result = Replay(capture.name, sheet)
    with capture.opened(lines_of(sheet), watch=watch) as source:
        analysis = Analysis(sheet, source.pieces())
        protocol = cast(RegisterProtocol, analysis.protocol)
        replayer = _Replayer(result, analysis.timebase, protocol.addresses)
        protocol.listener = replayer
        protocol.reset_listener = replayer.send_general_call
        judgement = analysis.result(source=source)
        result.notes = judgement.notes
        result.setup = judgement.setup
        result.is_undersampled = protocol.undersampled
        answers_on_miso = sheet.interface.bus == "spi" and sheet.interface.readable
        if answers_on_miso and "miso" not in protocol.lines:
            result.notes.append(
                "no channel is MISO, so no answer was captured; give it with --map miso=CHANNEL"
            )
    _add_caveats(result)
    return result


def _add_caveats(result: Replay) -> None:
    """Add a note for everything that the replay left out or cannot be sure of."""
    if result.skipped_frames:
        frames = plural(result.skipped_frames, "frame")
        result.notes.append(f"{frames} broken, cut or not heard by the chip, and so not replayed")
    if result.acks["differ"] + result.bytes["differ"] > MOST_DIFFERENCES:
        result.notes.append(f"only the first {MOST_DIFFERENCES:,} differences are listed")
    if result.is_undersampled:
        if result.differences:
            consequence = "a difference may not be the chip's"
        else:
            consequence = "some answers may not have been seen"
        result.notes.append(f"the capture may have missed pulses, so {consequence}")


class _Replayer:
    """Receives each decoded frame, and sends it to an emulated chip for that frame's device.

    A capture may begin at any time, so the real registers are unknown at first. The emulated chip
    copies a bit the first time that it is read, and must predict it from then on.
    """

    def __init__(self, result: Replay, timebase: Timebase, addresses: list[int]) -> None:
        self._result = result
        self._sheet = result.sheet
        self._timebase = timebase
        self._addresses = addresses
        self._circuits: dict[int, Circuit] = {}

    def __call__(self, frame: TrackedFrame) -> None:
        decoded = frame.result
        if decoded is None and frame.silent:
            return
        if decoded is None and not frame.refused:
            self._result.acks["unknown"] += len(frame.acks)
            self._result.skipped_frames += 1
            return
        circuit = self._circuit(frame.device)
        chip = cast(RegisterModel, circuit.chip)
        chip.busy_until = 0  # A real chip may be ready again sooner than the model.
        self._enable_increment(chip, frame.tracker, frame.guessed)
        if decoded:
            self._learn_bits(chip, decoded)
        before = dict(chip.registers)
        if self._sheet.interface.bus == "i2c":
            answers = self._send_i2c(circuit, frame)
        else:
            answers = self._send_spi(circuit, frame)
        circuit.forget()
        if decoded:
            self._compare(chip, frame, decoded, answers)
        else:
            chip.registers.update(before)  # The real chip refused the frame.

    def send_general_call(self) -> None:
        """Send a software reset to every emulated chip."""
        for circuit in self._circuits.values():
            cast(RegisterModel, circuit.chip).busy_until = 0
            master = I2cMaster(circuit, i2c_timing(self._sheet))
            master.transfer(I2cMessage(GENERAL_CALL, bytes([SOFTWARE_RESET])))

    def _circuit(self, device: int) -> Circuit:
        """Return the device's emulated chip, which is powered and enabled on first use."""
        if device not in self._circuits:
            circuit = Circuit(self._sheet, Corner.TYP, addresses=[self._address(device)])
            circuit.chip.set_supply(self._sheet.supply)
            for line in circuit.driven:
                if self._sheet.pin(line).kind is PinKind.ENABLE:
                    circuit.set(line, 1)
            self._circuits[device] = circuit
        return self._circuits[device]

    def _address(self, device: int) -> int | None:
        return self._addresses[device] if self._sheet.interface.addresses else None

    def _enable_increment(
        self, chip: RegisterModel, tracker: RegisterTracker, guessed: bool
    ) -> None:
        """If the decoder `guessed` that a burst auto-increments, make the model do so too."""
        if guessed:
            (address, shift, _), *_ = tracker.map.access.increment.bits
            if not tracker.map.moves(0, chip.registers):
                chip.registers[address] ^= 1 << shift

    def _learn_bits(self, chip: RegisterModel, decoded: FrameResult) -> None:
        """Copy into the model the bits that this frame is the first to show."""
        for index, register, real, is_read in decoded.accesses:
            cell = self._sheet.map.cells[register]
            if not is_read or cell.unless is not None:
                continue
            stored_in = register if cell.mirrors is None else cell.mirrors
            new_bits = ~decoded.predicted_bits[index] & ~cell.volatile
            new_bits &= ~decoded.missing_bits.get(index, 0)
            chip.registers[stored_in] = (chip.registers[stored_in] & ~new_bits) | (real & new_bits)

    def _send_i2c(self, circuit: Circuit, frame: TrackedFrame) -> bytes:
        """Send the frame and compare its acknowledges. Return the bytes that the model answers."""
        master = I2cMaster(circuit, i2c_timing(self._sheet))
        master.start()
        address = self._addresses[frame.device]
        # Where the capture does not show that the group address is on, the model may have it off.
        if frame.group is not None and frame.tracker.is_in_group():
            address = frame.group
        address_byte = (address << 1) | bool(frame.read)
        sent = [address_byte, *frame.sent]
        for index, (byte, real_ack) in enumerate(zip(sent, frame.acks, strict=False)):
            emulated_ack = master.write(byte)
            if frame.silent:
                continue
            if emulated_ack == real_ack:
                self._result.acks["agree"] += 1
                continue
            self._result.acks["differ"] += 1
            register = None
            if index > 0:
                register = self._sheet.map.select(sent[1])[0]
            self._add_difference(frame, "ack", register, bool(real_ack), emulated_ack)
            break  # From here on the two chips are in different states.

        answers = bytearray()
        if frame.read:
            count = max(len(frame.answers or b""), 1)
            for index in range(count):
                acknowledge = index < count - 1
                answers.append(master.read(acknowledge))
        master.stop()
        return bytes(answers)

    def _send_spi(self, circuit: Circuit, frame: TrackedFrame) -> bytes:
        """Send the frame, and return the bytes on MISO after any address byte."""
        access = self._sheet.map.access
        address = self._address(frame.device)
        head = b""
        if address is not None:
            direction = access.read_bit if frame.read else access.write_bit
            head = bytes([address | direction])
        master = SpiMaster(circuit, spi_timing(self._sheet), SpiFormat(self._sheet.interface.mode))
        return master.transfer(head + frame.sent)[len(head) :]

    def _compare(
        self, chip: RegisterModel, frame: TrackedFrame, decoded: FrameResult, answers: bytes
    ) -> None:
        """Compare each byte that was read, in the bits that earlier traffic determines."""
        counts = self._result.bytes
        reads = [
            (index, register, real)
            for index, register, real, is_read in decoded.accesses
            if is_read
        ]
        if frame.read and not frame.sent:
            known_bytes = sum(decoded.sizes.get(index, 1) for index, _, _ in reads)
            counts["unknown"] += len(frame.answers or b"") - known_bytes

        for index, register, real in reads:
            mask = decoded.predicted_bits[index]
            listed = self._sheet.register_at[register]
            data = answers[index : decoded.last_index(index) + 1]
            emulated = listed.from_bytes(data.ljust(listed.size, b"\0")) & listed.mask
            wrong_bits = (real ^ emulated) & mask
            if wrong_bits:
                self._add_difference(frame, "byte", register, real, emulated, mask)
            for position in range(len(data)):
                if listed.to_bytes(wrong_bits)[position]:
                    counts["differ"] += 1
                elif listed.to_bytes(mask)[position]:
                    counts["agree"] += 1
                else:
                    counts["unknown"] += 1

        # The model never has the real chip's faults, so copy the registers that a fault clears.
        if any(finding[0] == "dev.fault" for finding in decoded.findings):
            for register_field in self._sheet.map.fields.values():
                for register in register_field.clears:
                    if register in frame.tracker.values:
                        chip.registers[register] = frame.tracker.values[register]

    def _add_difference(
        self,
        frame: TrackedFrame,
        kind: str,
        register: int | None,
        real: int,
        emulated: int,
        mask: int | None = None,
    ) -> None:
        if len(self._result.differences) >= MOST_DIFFERENCES:
            return
        difference = Difference(
            at=self._timebase.seconds(frame.start),
            kind=kind,
            address=self._address(frame.device),
            register=None if register is None else self._sheet.map.name(register),
            real=real,
            emulated=emulated,
            mask=mask,
        )
        self._result.differences.append(difference)
