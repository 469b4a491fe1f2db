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
_NOT_SET = "nothing sets it, or it is lost to a shutdown, or to a broken or cut frame or burst"
_COARSE_DUTY = "the sample rate leaves the PWM duty uncertain, so capture faster"


def with_expectations(
    chip: BoardChip, result: Judgement, source: str, is_trusted: bool, pwm_period: int
) -> Judgement:
    """Return the chip's result with the demands of the board file.

    Args:
        chip: What the file says of the chip.
        result: The chip's result against its datasheet.
        source: The name of the board file, for reports.
        is_trusted: False if the capture may have missed traffic, so that the end state is unsure.
        pwm_period: The ticks of the chip's last PWM cycle, or 0 if no PWM runs at the end.
    """
    judge = _Judge(chip, result, f"{source}, chips.{chip.name}", is_trusted)
    tallies = [*judge.required_rules(), *judge.registers(), *judge.currents(pwm_period)]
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
        self._is_chain = chip.sheet.board.get("chain", 1) != 1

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
            group = "registers" if is_register else "fields"
            tally = self._tally(f"expect.registers.{name}", f"final value of {name}", _UNMET)
            for device, value in self._end_values(tally, group, name):
                if value == expected:
                    tally.passed()
                    continue
                found, wanted = _number(value, is_register), _number(expected, is_register)
                where = f" of chip {device['place_in_chain']}" if self._is_chain else ""
                detail = f"{name}{where} ends as {found}, where the board file expects {wanted}"
                tally.add_violation(self._end, self._end, detail)
            yield tally

    def currents(self, pwm_period: int) -> Iterator[Tally]:
        end = np.array([self._end])
        for sink, limit in self._chip.currents.items():
            tally = self._tally(f"expect.current.{sink}", f"final current of {sink}", _UNMET, limit)
            for device, milliamps in self._end_values(tally, "current_ma", sink):
                amps = np.array([milliamps * 1e-3])
                readings = Readings(
                    rule=tally.rule.id,
                    begin=end,
                    length=np.zeros_like(end),
                    kind="given",
                    values=amps,
                    spread=amps * self._relative_uncertainty(device.get("duty"), pwm_period),
                    advice=_COARSE_DUTY,
                )
                tally.measure(readings)
            yield tally

    def _relative_uncertainty(self, duty: float | None, pwm_period: int) -> float:
        """Return the share by which a measured duty may be off, given that its high time may be."""
        if not pwm_period or not duty or duty == 1:
            return 0.0
        return self._result.timebase.uncertainty / (duty * pwm_period)

    def _end_values(self, tally: Tally, group: str, name: str) -> list[tuple[dict[str, Any], Any]]:
        """Return each device that has a known final value, with that value.

        A chip is one device, unless it is a daisy chain. An unknown value blocks a pass of `tally`.
        """
        devices = self._result.devices
        if len(devices) > 1 and not self._is_chain:
            why = f"the capture has {len(devices)} such devices"
            self._block(tally, why, advice="give this chip's `address`")
            return []
        if not self._is_trusted:
            self._block(tally, "the capture may have missed traffic")
            return []
        if not devices:
            self._block(tally, "the capture has no traffic for this chip")
            return []
        values = [(device, device.get(group, {}).get(name)) for device in devices]
        known = [(device, value) for device, value in values if value is not None]
        if len(known) < len(values):
            self._block(tally, _NOT_SET)
        return known

    def _block(self, tally: Tally, why: str, advice: str = _CAPTURE_MORE) -> None:
        tally.block_pass(self._end, self._end, f"the {tally.rule.title} is unknown: {why}", advice)
        tally.rule = replace(tally.rule, causes=(_UNKNOWN, _UNKNOWN))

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
