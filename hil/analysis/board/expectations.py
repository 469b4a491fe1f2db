"""Judges what a board file asks of one chip: its required rules, waivers and end state.

Each demand becomes one more rule in the chip's result, such as "expect.registers.BR_CTRL", so that
every report shows it as it shows the datasheet's rules.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hil.analysis.board.board import BoardChip
from hil.analysis.findings import waivers
from hil.analysis.judging import Judgement
from hil.verdict.limit import Limit
from hil.verdict.readings import Readings
from hil.verdict.tally import Rule, Tally

_UNMET = "The firmware leaves the chip in another state, or the board file is out of date"
_UNKNOWN = "Nothing in the capture shows this value"
_CAPTURE_MORE = "capture the traffic that sets it, with the chip's enable and dimming pins"


def with_expectations(
    chip: BoardChip, result: Judgement, source: str, is_trusted: bool
) -> Judgement:
    """Return the chip's result with the demands of the board file.

    Args:
        chip: What the file says of the chip.
        result: The chip's result against its datasheet.
        source: The name of the board file, for reports.
        is_trusted: False if the capture may have missed traffic, so that the end state is unsure.
    """
    judge = _Judge(chip, result, f"{source}, chips.{chip.name}", is_trusted)
    tallies = [*judge.required_rules(), *judge.registers(), *judge.currents()]
    result = replace(
        result,
        rules=result.rules | {tally.rule.id: tally for tally in tallies},
        waived=frozenset(chip.waivers),
        waiver_reasons=chip.waivers,
    )
    unneeded = [
        f"the waiver of {waiver['rule']} was not needed ({waiver['reason']})"
        for waiver in waivers(result)
        if not waiver["needed"]
    ]
    return replace(result, notes=[*result.notes, *unneeded])


class _Judge:
    def __init__(self, chip: BoardChip, result: Judgement, source: str, is_trusted: bool) -> None:
        self._chip = chip
        self._result = result
        self._source = source
        self._is_trusted = is_trusted
        self._end = result.end

    def required_rules(self) -> Iterator[Tally]:
        for rule in self._chip.required:
            cause = "The capture has no traffic that this rule applies to, or lacks a line"
            tally = self._tally(f"require.{rule}", f"{rule} is observed", cause)
            observed = self._result.rules.get(rule)
            if observed and observed.count:
                tally.passed()
            else:
                tally.block_pass(0, 0, f"{rule} is required, and was not observed")
            yield tally

    def registers(self) -> Iterator[Tally]:
        for name, expected in self._chip.registers.items():
            is_register = name in self._chip.sheet.registers
            value, problem = self._end_value("registers" if is_register else "fields", name)
            rule_id, title = f"expect.registers.{name}", f"final value of {name}"
            if value is None:
                yield self._unknown(rule_id, title, problem)
                continue
            tally = self._tally(rule_id, title, _UNMET)
            if value == expected:
                tally.passed()
            else:
                found, wanted = _number(value, is_register), _number(expected, is_register)
                detail = f"{name} ends as {found}, where the board file expects {wanted}"
                tally.add_violation(self._end, self._end, detail)
            yield tally

    def currents(self) -> Iterator[Tally]:
        for sink, limit in self._chip.currents.items():
            milliamps, problem = self._end_value("current_ma", sink)
            rule_id, title = f"expect.current.{sink}", f"final current of {sink}"
            if milliamps is None:
                yield self._unknown(rule_id, title, problem, limit)
                continue
            tally = self._tally(rule_id, title, _UNMET, limit)
            end = np.array([self._end])
            amps = np.array([milliamps * 1e-3])
            tally.measure(Readings(rule_id, end, np.zeros_like(end), "given", amps))
            yield tally

    def _end_value(self, group: str, name: str) -> tuple[Any, str]:
        """Return a value of the chip's end state, or None and the reason why it is unknown."""
        devices = self._result.devices
        if len(devices) > 1:
            return None, f"the capture has {len(devices)} such devices; give this chip's `address`"
        if not self._is_trusted:
            return None, "the capture may have missed traffic"
        if not devices:
            return None, "the capture has no traffic for this chip"
        return devices[0].get(group, {}).get(name), "nothing in the capture sets it"

    def _unknown(self, rule_id: str, title: str, why: str, limit: Limit | None = None) -> Tally:
        tally = self._tally(rule_id, title, _UNKNOWN, limit)
        tally.block_pass(self._end, self._end, f"the {title} is unknown: {why}", _CAPTURE_MORE)
        return tally

    def _tally(self, rule_id: str, title: str, cause: str, limit: Limit | None = None) -> Tally:
        rule = Rule(
            id=rule_id,
            title=title,
            source=self._source,
            limit=limit or Limit(),
            causes=(cause, cause),
            # A met expectation must not make a pass of a chip whose traffic was never seen.
            supporting=True,
        )
        return Tally(rule, self._result.timebase)


def _number(value: int, is_register: bool) -> str:
    return f"0x{value:02X}" if is_register else str(value)
