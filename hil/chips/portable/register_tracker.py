"""Tracks what the traffic shows of one device's registers, and checks the rules on registers.

The tracker knows nothing of waveforms. It is given the bytes of each frame, and returns a
`FrameResult`. A capture can begin at any time, so each register is unknown until a frame shows it.
"""

from .register_map import ANY_VALUE, from_bcd, holds, value_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from .register_map import Cell, Effect, FieldSpec, RegisterMap

_NO_DATA = "the frame ends before any data"


class FrameResult:
    """What one frame did. Each `index` is the position of a byte after the device address.

    Attributes:
        selects: Each register byte, as (index, register).
        commands: Each command, as (index, name).
        accesses: Each value that was written or read, as (index, register, value, is_read).
            For a register of several bytes, the index is that of the first.
        sizes: By the index of an access to such a register, how many of its bytes the frame has.
        missing_bits: By the same index, the bits that the frame ends without. They are given as 0.
        predicted_bits: By the index of a read, the bits whose values were known beforehand.
        judged: A rule's id for each case of it that the frame contains, passed or failed.
        findings: Each failed case, as (rule, first index, last index, text).
    """

    def __init__(self) -> None:
        self.selects = []  # type: list[tuple[int, int]]
        self.commands = []  # type: list[tuple[int, str]]
        self.accesses = []  # type: list[tuple[int, int, int, bool]]
        self.sizes = {}  # type: dict[int, int]
        self.missing_bits = {}  # type: dict[int, int]
        self.predicted_bits = {}  # type: dict[int, int]
        self.judged = []  # type: list[str]
        self.findings = []  # type: list[tuple[str, int, int, str]]

    def last_index(self, index: int) -> int:
        """Return the index of the last byte of the access that begins at `index`."""
        return index + self.sizes.get(index, 1) - 1

    def find(self, rule: str, first: int, last: int, text: str) -> None:
        """Add a finding. Only the first of each rule is kept, except for values out of range."""
        if rule == "reg.range" or all(rule != finding[0] for finding in self.findings):
            self.findings.append((rule, first, last, text))

    def judge(self, rule: str) -> None:
        """Count the frame as one case of `rule`, however often this is called."""
        if rule not in self.judged:
            self.judged.append(rule)


def _join_bytes(result: FrameResult, index: int, cell: "Cell", data: "Sequence[int]") -> int:
    """Return the value of the wide register whose bytes are `data`, and record its extent."""
    present = bytes(data)
    missing = cell.size - len(present)
    result.sizes[index] = len(present)
    if missing:
        gap = bytes(len(present)) + b"\xff" * missing
        result.missing_bits[index] = int.from_bytes(gap, cell.byte_order)
    return int.from_bytes(present + bytes(missing), cell.byte_order)


class RegisterTracker:
    """The known state of one device.

    Args:
        register_map: The part's registers.
        fresh: Whether the capture begins at power-on, with all registers at their defaults.

    Attributes:
        values: The value of each known register, by address.
        stable_bits: For each known register, the bits that only the host can change. A read must
            agree with `values` in these bits.
        in_force: The values that the sinks use. Without an update latch, it is `values` itself.
        unwritten: The registers that still have their defaults.
        pointer: The register that the next value belongs to, or None if that is unknown.
        flags: The flag bits of the last register byte.
        busy_until: The time in seconds until which the chip may ignore the bus.
        guesses: How often auto-increment was assumed, while the bit that sets it was unknown.
        fields_in: The fields that have bits in each register, by address.
    """

    def __init__(self, register_map: "RegisterMap", fresh: bool = False) -> None:
        self.map = register_map
        self.values = {}  # type: dict[int, int]
        self.stable_bits = {}  # type: dict[int, int]
        self.in_force = {} if register_map.is_latched else self.values  # type: dict[int, int]
        self.unwritten = set()  # type: set[int]
        self.pointer = None  # type: int | None
        self.flags = 0
        self.busy_until = float("-inf")
        self.guesses = 0
        # The registers of which only some bytes were read. `stable_bits` says which bits count.
        self._partly_known = {}  # type: dict[int, int]
        # The value and the stable bits of each register that a general call may have reset.
        self._before_reset = {}  # type: dict[int, tuple[int, int]]
        self._has_bcd = any(field.bcd for field in register_map.fields.values())
        self.fields_in = {}  # type: dict[int, list[FieldSpec]]
        for address in register_map.cells:
            self.fields_in[address] = []
        for field in register_map.fields.values():
            for address in {address for address, _, _ in field.bits}:
                self.fields_in[address].append(field)
        # The registers that a protective shutdown sets to zero.
        self._clearable = {
            address for field in register_map.fields.values() for address in field.clears
        }
        if fresh:
            self.reset()

    def forget(self) -> None:
        """Make every register unknown."""
        for known in (self.values, self.stable_bits, self.in_force, self.unwritten):
            known.clear()
        self._partly_known.clear()
        self._before_reset.clear()
        self.pointer = None

    def reset(self) -> None:
        """Set every register to its default. A register without a default becomes unknown."""
        self.forget()
        for address, cell in self.map.cells.items():
            if cell.default is not None and cell.mirrors is None:
                self.values[address] = cell.default
                self.stable_bits[address] = cell.mask & ~cell.volatile
                self.unwritten.add(address)
        self.in_force.update(self.values)

    def disable(self) -> None:
        """Handle an event that may or may not reset the chip, such as a falling enable.

        Only a register that was never written stays known, as it has its default either way.
        """
        unwritten = set(self.unwritten)
        self.reset()
        for address in self.unwritten - unwritten:
            self._forget_register(address)
            self.in_force.pop(address, None)

    def take_general_call(self, is_certain: bool = True) -> None:
        """Handle a software reset. `is_certain` is false if the frame was damaged or cut off."""
        obeys = self.map.access.general_call_reset
        if obeys is False:
            return
        if obeys and is_certain:
            self.reset()
            return
        # Each register now has either its default or the value that it had.
        before = dict(self._before_reset)
        for address, value in self.values.items():
            if self.map.cells[address].default is not None:
                before[address] = (value, self.stable_bits.get(address, 0))
        self.disable()
        for address in before.keys() - self.values.keys():
            self._before_reset[address] = before[address]

    def is_in_group(self) -> "bool | None":
        """Return whether the device listens to its group addresses, or None if that is unknown."""
        return holds(self.map.access.group_when, self.values)

    def store(self, address: int, value: int) -> None:
        """Record a write to a listed register, without any check or side effect."""
        cell = self.map.cells[address]
        kept_bits = self.stable_bits.get(address, 0) & ~cell.writable
        before = self.values.get(address, 0)
        if self._partly_known or self._before_reset:
            before = self._partly_known.pop(address, before)
            self._before_reset.pop(address, None)
        self.values[address] = (value & cell.writable) | (before & kept_bits)
        self.stable_bits[address] = (cell.writable & ~cell.volatile) | kept_bits
        self.unwritten.discard(address)
        if cell.at_once:
            self.in_force[address] = self.values[address]

    def take(
        self,
        sent: "Sequence[int]",
        answers: "Sequence[int] | None",
        read: "bool | None",
        now: float,
        whole: bool = True,
    ) -> FrameResult:
        """Apply one frame, and return what it did.

        Args:
            sent: The bytes from the host, without the device address. An I2C read has none.
            answers: The bytes from the chip, or None if they were not captured.
            read: Whether the frame is a read, or None if each register byte says so.
            now: The time in seconds at which the frame ended.
            whole: False if the capture cuts the frame off.
        """
        result = FrameResult()
        access = self.map.access
        if not access.register_byte:
            self.pointer = min(self.map.cells)
            self.flags = 0
        if not access.register_byte or (read and access.bus == "i2c"):
            indices = range(len(sent or answers or ()))
            self._take_values(result, sent, answers, bool(read), indices, now)
        else:
            self._take_register_bytes(result, sent, answers, read, now)

        written = [
            (index, address) for index, address, _, is_read in result.accesses if not is_read
        ]
        if not whole and (written or not (read or result.accesses)):
            # The chip may or may not have applied a write whose end is missing.
            for _, address in written:
                self._forget_register(address)
            return FrameResult()

        if read is False or written:
            result.judged += ["reg.read_only", "reg.test_mode"]
        if self.map.advised:
            self._judge_ranges(result, written)
        return result

    def _take_register_bytes(
        self,
        result: FrameResult,
        sent: "Sequence[int]",
        answers: "Sequence[int] | None",
        read: "bool | None",
        now: float,
    ) -> None:
        """Take a frame that is a series of commands, and register bytes with their values."""
        register_map = self.map
        access = register_map.access
        on_spi = access.bus == "spi"
        if sent:
            result.judged.append("reg.unknown")
        if sent or on_spi:
            result.judged.append("reg.incomplete")
        if on_spi and not sent:
            result.find("reg.incomplete", 0, 0, _NO_DATA)

        index = 0
        while index < len(sent):
            header = sent[index]
            if access.status is not None and answers:
                self._read(result, index, access.status, answers[index])

            command = register_map.command(header)
            if command:
                result.commands.append((index, command.name))
                self._apply(command.effect, ANY_VALUE, now)
                self.pointer = None
                if command.takes_data:
                    return
                index += 1
                continue

            register, self.flags = register_map.select(header)
            result.selects.append((index, register))
            if register in register_map.cells:
                self.pointer = register
            else:
                self.pointer = None
                result.find("reg.unknown", index, index, "no register 0x%02X" % register)

            is_pair = register_map.is_pair(self.flags)
            end = min(index + 1 + register_map.size(register), len(sent)) if is_pair else len(sent)
            indices = range(index + 1, end)
            if not indices:
                self._judge_missing_value(result, index, register)
            is_read = register_map.reads(header) if read is None else read
            self._take_values(result, sent, answers, is_read, indices, now)
            if is_pair and indices:
                self.pointer = None
            index = end

    def _judge_missing_value(self, result: FrameResult, index: int, register: int) -> None:
        access = self.map.access
        # On I2C, a register byte alone is how a host sets the pointer before a read.
        may_prepare_a_read = index == 0 and access.readable
        if access.bus == "spi":
            result.find("reg.incomplete", index, index, _NO_DATA)
        elif not may_prepare_a_read:
            text = "no value follows " + self.map.name(register)
            result.find("reg.incomplete", index, index, text)

    def _take_values(
        self,
        result: FrameResult,
        sent: "Sequence[int]",
        answers: "Sequence[int] | None",
        read: bool,
        indices: range,
        now: float,
    ) -> None:
        """Write or read the bytes at `indices`, beginning at the pointer."""
        register_map = self.map
        cells = register_map.cells
        index = indices.start
        while index < indices.stop:
            register = self.pointer
            if register is None:
                return
            is_inside_burst = index > indices.start
            cell = cells.get(register)
            size = cell.size if cell else 1
            data = answers if read else sent
            if cell and data is not None:
                if size == 1:
                    value = data[index]
                else:
                    value = _join_bytes(
                        result, index, cell, data[index : min(index + size, indices.stop)]
                    )
                if read:
                    self._read(result, index, register, value)
                else:
                    self._write(result, index, register, value, is_inside_burst, now)
            elif not read and is_inside_burst and not register_map.access.passes_over:
                text = "the burst runs into %s" % register_map.name(register)
                result.find("reg.unknown", index, index, text)
            index += size

            moves = register_map.moves(self.flags, self.values)
            if moves is None and (is_inside_burst or index < indices.stop):
                # Assume that a host sends a burst only after it has turned auto-increment on.
                moves = True
                if index < indices.stop:
                    self.guesses += 1
            if moves is False:
                self.pointer = register
            elif moves and index <= indices.stop:
                self.pointer = register_map.following(register, self.flags)
            else:
                # Chips differ in whether the pointer moves after only a part of a register.
                self.pointer = None

    def _write(
        self,
        result: FrameResult,
        index: int,
        address: int,
        value: int,
        is_inside_burst: bool,
        now: float,
    ) -> None:
        cell = self.map.cells[address]
        if cell.reserved:
            text = "write to reserved " + cell.name
            result.find("reg.test_mode", index, result.last_index(index), text)
        is_unlocked = holds(cell.writable_when, self.values) if cell.writable_when else True
        if not cell.writable or is_unlocked is False:
            if not (is_inside_burst and self.map.access.passes_over):
                text = self._why_read_only(cell)
                result.find("reg.read_only", index, result.last_index(index), text)
            return

        result.accesses.append((index, address, value & cell.writable, False))
        storage = address if cell.mirrors is None else cell.mirrors
        if storage != address:
            self.values.pop(address, None)
        is_short = index in result.missing_bits
        if is_short:
            text = "%s gets %d of its %d bytes" % (cell.name, result.sizes[index], cell.size)
            result.find("reg.incomplete", index, result.last_index(index), text)
        if is_short or is_unlocked is None:
            # The chip may or may not have taken the write.
            self._forget_register(storage)
            if cell.effect:
                self.forget()
            return

        self.store(storage, value)
        if self._has_bcd:
            self._judge_digits(result, index, address, "is set to")
        if cell.effect:
            self._apply(cell.effect, value, now)

    def _why_read_only(self, cell: "Cell") -> str:
        if not cell.writable:
            return "write to read-only %s" % cell.name
        unmet = [each for each in cell.writable_when if holds([each], self.values) is False]
        address, _, _ = unmet[0].bits[0]
        value = self.map.hex(address, self.values[address])
        return "%s ignores a write while %s is %s" % (cell.name, self.map.name(address), value)

    def _apply(self, effect: "Effect | None", value: int, now: float) -> None:
        if not effect:
            return
        if effect.resets in (ANY_VALUE, value):
            self.reset()
        for destination, source in effect.copies:
            if source in self.values:
                self.store(destination, self.values[source])
            else:
                self._forget_register(destination)
        if effect.updates:
            self.in_force.clear()
            self.in_force.update(self.values)
        if effect.busy:
            self.busy_until = now + effect.busy

    def _forget_register(self, address: int) -> None:
        self.values.pop(address, None)
        self.stable_bits.pop(address, None)
        self.unwritten.discard(address)
        self._partly_known.pop(address, None)
        self._before_reset.pop(address, None)

    def _read(self, result: FrameResult, index: int, address: int, answer: int) -> None:
        """Compare a value that was read with what is known, and then record it."""
        cell = self.map.cells[address]
        value = answer & cell.mask
        # The address at which the value is really stored.
        storage = address if cell.mirrors is None else cell.mirrors
        result.accesses.append((index, address, value, True))
        missing_bits = result.missing_bits.get(index, 0)
        last = result.last_index(index)

        expected = self.values.get(storage, self._partly_known.get(storage, 0))
        known_bits = self.stable_bits.get(storage, 0)
        if storage in self._before_reset:
            old_value, old_bits = self._before_reset.pop(storage)
            if (value ^ self.map.cells[storage].default) & old_bits & ~missing_bits:
                # This is not the default, so the general call did not reset the register.
                expected = old_value
                known_bits = old_bits
        can_change = cell.writable or cell.volatile or cell.reserved
        if cell.default is not None and not can_change and cell.mirrors is None:
            # A constant, such as a device id, is known even if the capture shows no reset.
            expected = cell.default
            known_bits = cell.mask
            self.unwritten.add(storage)
        if cell.unless is not None:
            known_bits &= ~self.values.get(cell.unless, cell.mask)
        known_bits &= ~missing_bits

        if address in self._clearable and not value and expected & known_bits:
            known_bits = 0
            text = cell.name + " reads 0, as after a shutdown or with no chip fitted"
            result.judge("dev.fault")
            result.find("dev.fault", index, index, text)
            self._after_protective_shutdown([address], presumed=())

        result.predicted_bits[index] = known_bits
        if known_bits:
            if storage in self.unwritten:
                rule, wording = "reg.default", "its default is"
            else:
                rule, wording = "reg.readback", "it held"
            result.judge(rule)
            if (value ^ expected) & known_bits:
                wanted = (expected & known_bits) | (value & ~known_bits)
                got = self.map.hex(address, value, missing_bits)
                due = self.map.hex(address, wanted, missing_bits)
                result.find(
                    rule, index, last, "%s reads %s, but %s %s" % (cell.name, got, wording, due)
                )
                self.unwritten.discard(storage)

        if missing_bits & cell.mask:
            if cell.unless is None:
                self._record_part(storage, value, missing_bits)
            return
        self.values[address] = value
        if cell.unless is None:
            self.values[storage] = value
            self.stable_bits[storage] = cell.mask & ~cell.volatile
        for field in self.fields_in[address]:
            # A field that spans several registers is judged when its last register is read.
            if field.codes and address == max(bits[0] for bits in field.bits):
                self._judge_code(result, index, field)
        # Plain storage with no default may hold any bits until it is written.
        if self._has_bcd and (cell.volatile or cell.default is not None):
            self._judge_digits(result, index, address, "reads")

    def _record_part(self, address: int, value: int, missing_bits: int) -> None:
        """Record a read of only the first bytes of a register."""
        cell = self.map.cells[address]
        before = self.values.pop(address, self._partly_known.pop(address, 0))
        kept_bits = self.stable_bits.get(address, 0) & missing_bits
        merged = value | (before & kept_bits)
        self.stable_bits[address] = kept_bits | (cell.mask & ~cell.volatile & ~missing_bits)
        if kept_bits == cell.mask & missing_bits:
            self.values[address] = merged
        else:
            self._partly_known[address] = merged

    def _judge_digits(self, result: FrameResult, index: int, address: int, verb: str) -> None:
        """Check the BCD fields of a register that was just written or read."""
        for field in self.fields_in[address]:
            # A field that spans several registers is judged at the last of them.
            if not field.bcd or address != max(bits[0] for bits in field.bits):
                continue
            bits = value_of(field.bits, self.values)
            if bits is None:
                continue
            result.judge("reg.bcd")
            if from_bcd(bits) is None:
                text = "%s %s 0x%02X, which is not BCD" % (field.name, verb, bits)
                result.find("reg.bcd", index, result.last_index(index), text)

    def _judge_code(self, result: FrameResult, index: int, field: "FieldSpec") -> None:
        """Check that an enumerated field reads a defined code, and that the code is no fault."""
        code = value_of(field.bits, self.values)
        if code is None:
            return
        result.judge("reg.undefined")
        if code not in field.codes:
            text = "%s reads %d, which is no code of it" % (field.name, code)
            result.find("reg.undefined", index, index, text)
        if field.faults:
            result.judge("dev.fault")
        if code in field.faults:
            result.find("dev.fault", index, index, "%s reads %s" % (field.name, field.codes[code]))
        if code == field.trip:
            self._after_protective_shutdown(field.clears[:1], presumed=field.clears[1:])

    def _after_protective_shutdown(
        self, cleared: "Sequence[int]", presumed: "Sequence[int]"
    ) -> None:
        """Forget all registers except those that report faults, as the chip has shut itself down.

        The `cleared` registers are known to be zero. The `presumed` registers are shown as zero,
        but a read that says otherwise is no violation.
        """
        for address in list(self.values):
            if not any(field.faults for field in self.fields_in[address]):
                self._forget_register(address)
        self.stable_bits.clear()
        self.unwritten.clear()
        self._before_reset.clear()
        for address in cleared:
            self.store(address, 0)
        self.values.update(dict.fromkeys(presumed, 0))

    def _judge_ranges(self, result: FrameResult, written: "Sequence[tuple[int, int]]") -> None:
        """Check each ranged field that the frame wrote. Zero is always allowed."""
        indices = {}  # type: dict[str, list[int]]
        for index, address in written:
            for field in self.fields_in[address]:
                if field.ranged:
                    indices.setdefault(field.name, []).append(index)
        least, most = self.map.advised
        for name in sorted(indices, key=indices.__getitem__):
            field = self.map.fields[name]
            number = value_of(field.bits, self.values)
            if number and field.bcd:
                number = from_bcd(number)
            if number is not None:
                result.judged.append("reg.range")
            if number and not least <= number <= most:
                text = "%s = %d, outside %d to %d" % (name, number, least, most)
                result.find("reg.range", indices[name][0], indices[name][-1], text)
