"""What the traffic has shown of one device, and where it breaks the rules on registers."""

from .register_map import ANY_VALUE, value_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from .register_map import Effect, FieldSpec, RegisterMap


class FrameResult:
    """What one frame did. A `place` is the index of a byte in what was given.

    `selects` and `commands` are pairs of a place and a register or a name. `accesses` is (place, register, value,
    is a read), and `foreseen` gives for the place of a read the bits of it that were known beforehand. `judged` lists
    a rule once for each case of it, and `findings` the broken ones as (rule, first place, last place, text).
    """

    def __init__(self) -> None:
        self.selects = []  # type: list[tuple[int, int]]
        self.commands = []  # type: list[tuple[int, str]]
        self.accesses = []  # type: list[tuple[int, int, int, bool]]
        self.predicted_bits = {}  # type: dict[int, int]
        self.judged = []  # type: list[str]
        self.findings = []  # type: list[tuple[str, int, int, str]]

    def find(self, rule: str, first: int, last: int, text: str) -> None:
        """Only a frame's first finding of each rule is kept, but for values out of range."""
        if rule == "reg.range" or all(rule != finding[0] for finding in self.findings):
            self.findings.append((rule, first, last, text))

    def judge(self, rule: str) -> None:
        """The frame is one case of this rule."""
        if rule not in self.judged:
            self.judged.append(rule)


class RegisterTracker:
    """`values` is each register that is known, and `sure` those of its bits that only the host can change.

    With `fresh`, the chip begins at its defaults. `guesses` counts the times that a burst was taken to move on, though
    the bit that decides it was not known.
    """

    def __init__(self, register_map: "RegisterMap", fresh: bool = False) -> None:
        self.map = register_map
        self.values = {}  # type: dict[int, int]
        self.sure = {}  # type: dict[int, int]
        self.in_force = {} if register_map.is_latched else self.values  # type: dict[int, int]
        self.unwritten = set()  # type: set[int]
        self.pointer = None  # type: int | None
        self.flags = 0
        self.busy_until = float("-inf")
        self.guesses = 0
        self.fields_in = {address: [] for address in register_map.cells}  # type: dict[int, list[FieldSpec]]
        for field in register_map.fields.values():
            for address in {address for address, _, _ in field.bits}:
                self.fields_in[address].append(field)
        self._clearable = {
            address for field in register_map.fields.values() for address in field.clears
        }
        if fresh:
            self.reset()

    def forget(self) -> None:
        """Anything may have changed."""
        for known in (self.values, self.sure, self.in_force, self.unwritten):
            known.clear()
        self.pointer = None

    def reset(self) -> None:
        """Every register is at its default."""
        self.forget()
        for address, cell in self.map.cells.items():
            if cell.default is not None and cell.mirrors is None:
                self.values[address], self.sure[address] = cell.default, cell.mask & ~cell.volatile
                self.unwritten.add(address)
        self.in_force.update(self.values)

    def disable(self) -> None:
        """The enable fell, which may or may not reset the chip. What was never written is its default either way."""
        unwritten = set(self.unwritten)
        self.reset()
        for address in self.unwritten - unwritten:
            self._lose(address)
            self.in_force.pop(address, None)

    def store(self, address: int, value: int) -> None:
        """The host wrote a listed register, and nothing else follows from that."""
        cell, sure = self.map.cells[address], self.sure.get(address, 0)
        kept = sure & ~cell.writable
        self.values[address] = value & cell.writable | self.values.get(address, 0) & kept
        self.sure[address] = cell.writable & ~cell.volatile | kept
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
        """One frame without its device address, which ended at `now` seconds. It is not `whole` if the capture cut it.

        `read` is None where each register byte says so. An I2C read has only `answers`.
        """
        account, access = FrameResult(), self.map.access
        if not access.register_byte:
            self.pointer, self.flags = min(self.map.cells), 0
        if not access.register_byte or (read and access.bus == "i2c"):
            self._burst(account, sent, answers, bool(read), range(len(sent or answers or ())), now)
        else:
            self._headed(account, sent, answers, read, now)
        written = [
            (place, address) for place, address, _, is_read in account.accesses if not is_read
        ]
        if not whole and (written or not (read or account.accesses)):
            for _, address in written:
                self._lose(address)
            return FrameResult()
        if read is False or written:
            account.judged += ["reg.read_only", "reg.test_mode"]
        if self.map.advised:
            self._judge_ranges(account, written)
        return account

    def _headed(
        self,
        account: FrameResult,
        sent: "Sequence[int]",
        answers: "Sequence[int] | None",
        read: "bool | None",
        now: float,
    ) -> None:
        register_map, access, place = self.map, self.map.access, 0
        on_spi = access.bus == "spi"
        if sent:
            account.judged.append("reg.unknown")
        if sent or on_spi:
            account.judged.append("reg.incomplete")
        if on_spi and not sent:
            account.find("reg.incomplete", 0, 0, "the frame ends before any data")
        while place < len(sent):
            header, start, place = sent[place], place, place + 1
            if access.status is not None and answers:
                self._read(account, start, access.status, answers[start])
            command = register_map.command(header)
            if command:
                account.commands.append((start, command.name))
                self._apply(command.effect, ANY_VALUE, now)
                self.pointer = None
                continue
            register, self.flags = register_map.select(header)
            account.selects.append((start, register))
            is_pair = register_map.is_pair(self.flags)
            places = range(place, min(place + 1, len(sent)) if is_pair else len(sent))
            self.pointer = register if register in register_map.cells else None
            if self.pointer is None:
                account.find("reg.unknown", start, start, "no register 0x%02X" % register)
            if not places and on_spi:
                account.find("reg.incomplete", start, start, "the frame ends before any data")
            elif not places and (start or not access.readable):
                account.find(
                    "reg.incomplete",
                    start,
                    start,
                    "no value follows " + register_map.name(register),
                )
            self._burst(
                account,
                sent,
                answers,
                register_map.reads(header) if read is None else read,
                places,
                now,
            )
            place += len(places)
            if is_pair and places:
                self.pointer = None

    def _burst(
        self,
        account: FrameResult,
        sent: "Sequence[int]",
        answers: "Sequence[int] | None",
        read: bool,
        places: range,
        now: float,
    ) -> None:
        register_map, cells = self.map, self.map.cells
        for place in places:
            register = self.pointer
            if register is None:
                return
            if register in cells and not read:
                self._write(account, place, register, sent[place], place > places[0], now)
            elif not read and place > places[0] and not register_map.access.passes_over:
                account.find(
                    "reg.unknown",
                    place,
                    place,
                    "the burst runs into %s" % register_map.name(register),
                )
            elif register in cells and answers is not None:
                self._read(account, place, register, answers[place])
            moves = register_map.moves(self.flags, self.values)
            # A host sends a burst only to a chip that it has told to take one.
            self.guesses += moves is None and place < places[-1]
            if moves or (moves is None and len(places) > 1):
                self.pointer = register_map.following(register, self.flags)
            else:
                self.pointer = None if moves is None else register

    def _write(
        self,
        account: FrameResult,
        place: int,
        address: int,
        value: int,
        on_the_way: bool,
        now: float,
    ) -> None:
        cell = self.map.cells[address]
        if cell.reserved:
            account.find("reg.test_mode", place, place, "write to reserved " + cell.name)
        if not cell.writable:
            if not (on_the_way and self.map.access.passes_over):
                account.find("reg.read_only", place, place, "write to read-only " + cell.name)
            return
        account.accesses.append((place, address, value & cell.writable, False))
        if cell.mirrors is None:
            self.store(address, value)
        else:
            self.store(cell.mirrors, value)
            self.values.pop(address, None)
        if cell.effect:
            self._apply(cell.effect, value, now)

    def _apply(self, effect: "Effect | None", value: int, now: float) -> None:
        if not effect:
            return
        if effect.resets in (ANY_VALUE, value):
            self.reset()
        for destination, source in effect.copies:
            if source in self.values:
                self.store(destination, self.values[source])
            else:
                self._lose(destination)
        if effect.updates:
            self.in_force.clear()
            self.in_force.update(self.values)
        if effect.busy:
            self.busy_until = now + effect.busy

    def _lose(self, address: int) -> None:
        self.values.pop(address, None)
        self.sure.pop(address, None)
        self.unwritten.discard(address)

    def _read(self, account: FrameResult, place: int, address: int, answer: int) -> None:
        cell = self.map.cells[address]
        value, home = answer & cell.mask, address if cell.mirrors is None else cell.mirrors
        sure, expected = self.sure.get(home, 0), self.values.get(home, 0)
        is_constant = cell.default is not None and not (
            cell.writable or cell.volatile or cell.reserved
        )
        if is_constant and cell.mirrors is None:
            sure, expected = cell.mask, cell.default
            self.unwritten.add(home)
        if cell.unless is not None:
            sure &= ~self.values.get(cell.unless, 0xFF)
        account.accesses.append((place, address, value, True))
        if address in self._clearable and not value and expected & sure:
            sure = 0
            account.judge("dev.fault")
            account.find(
                "dev.fault",
                place,
                place,
                cell.name + " reads 0, as after a shutdown or with no chip fitted",
            )
            self._upset([address], presumed=())
        account.predicted_bits[place] = sure
        if sure:
            rule = "reg.default" if home in self.unwritten else "reg.readback"
            account.judge(rule)
            if (value ^ expected) & sure:
                known = "its default is" if home in self.unwritten else "it held"
                wanted = expected & sure | value & ~sure
                account.find(
                    rule,
                    place,
                    place,
                    "%s reads 0x%02X, but %s 0x%02X" % (cell.name, value, known, wanted),
                )
                self.unwritten.discard(home)
        self.values[address] = value
        if cell.unless is None:
            self.values[home], self.sure[home] = value, cell.mask & ~cell.volatile
        for field in self.fields_in[address]:
            if field.codes and address == max(bits[0] for bits in field.bits):
                self._judge_code(account, place, field)

    def _judge_code(self, account: FrameResult, place: int, field: "FieldSpec") -> None:
        code = value_of(field.bits, self.values)
        if code is None:
            return
        account.judge("reg.undefined")
        if code not in field.codes:
            account.find(
                "reg.undefined",
                place,
                place,
                "%s reads %d, which is no code of it" % (field.name, code),
            )
        if field.faults:
            account.judge("dev.fault")
        if code in field.faults:
            account.find("dev.fault", place, place, "%s reads %s" % (field.name, field.codes[code]))
        if code == field.trip:
            self._upset(field.clears[:1], presumed=field.clears[1:])

    def _upset(self, cleared: "Sequence[int]", presumed: "Sequence[int]") -> None:
        """What reports a fault stays known. The `presumed` registers are shown as zero, but not held to it."""
        for address in list(self.values):
            if not any(field.faults for field in self.fields_in[address]):
                self._lose(address)
        self.sure.clear()
        self.unwritten.clear()
        for address in cleared:
            self.store(address, 0)
        self.values.update(dict.fromkeys(presumed, 0))

    def _judge_ranges(self, account: FrameResult, written: "Sequence[tuple[int, int]]") -> None:
        places = {}  # type: dict[str, list[int]]
        for place, address in written:
            for field in self.fields_in[address]:
                if field.ranged:
                    places.setdefault(field.name, []).append(place)
        least, most = self.map.advised
        for name in sorted(places, key=places.__getitem__):
            number = value_of(self.map.fields[name].bits, self.values)
            if number is not None:
                account.judged.append("reg.range")
            if number and not least <= number <= most:
                text = "%s = %d, outside %d to %d" % (name, number, least, most)
                account.find("reg.range", places[name][0], places[name][-1], text)
