"""Describes captured AAT1236 writes, as in "group A 100 %, 20.2 mA; A1 A2 on"."""

from collections.abc import Iterator, Mapping, Sequence

from hil.chips.facts import Register
from hil.chips.protocols.base import milliamps
from hil.chips.protocols.i2c import I2cProtocol


class Aat1236Protocol(I2cProtocol):
    """Reports each I2C frame as one event, with the step and the lit sinks of each group."""

    told_in = "frame"

    def describe(
        self, accesses: Sequence[tuple[Register, int]], read: bool, state: Mapping[int, int]
    ) -> Iterator[str]:
        written = {register.name for register, _ in accesses}
        phrases: list[str] = []
        for group in ("A", "B"):
            phrases += self._describe_group(group, written, state)
        yield "; ".join(phrases)

    def _describe_group(
        self, group: str, written: set[str], state: Mapping[int, int]
    ) -> Iterator[str]:
        """Yield a phrase for each `written` register: the group's current, and its lit sinks."""
        sheet = self.sheet
        sinks = [sink for name, sink in sheet.sinks.items() if name.startswith(group)]

        code = sheet.sink_code(sinks[0], state)  # The sinks of a group share one step.
        if "BR_CTRL" in written and code is not None:
            share = sheet.fraction(code)
            current = milliamps(sheet.full_scale * share)
            yield f"group {group} {share * 100:.3g} %, {current}"

        switches = state.get(sheet.register("CH_CTRL").address)
        if "CH_CTRL" in written and switches is not None:
            lit = [sink.name for sink in sinks if sink.enable and sink.enable.of(switches)]
            if lit:
                yield f"{' '.join(lit)} on"
            else:
                yield f"group {group} off"


PROTOCOL = Aat1236Protocol
