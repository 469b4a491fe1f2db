"""Reads the [sinks] of a `datasheet.toml`: the LED channels, and the bits that control each.

A sink's current is full scale times the product of its levels, while all its enables hold:

    "LED{n}" = { count = 4, level = ["PWM{n}", "GROUP"], enable = "!SLEEP" }
"""

from collections.abc import Iterable

from hil.chips import schema
from hil.chips.facts import Field, Sink
from hil.chips.loading.diagnostics import Diagnostics
from hil.chips.loading.numbered_rows import RowExpander
from hil.chips.loading.register_names import RegisterNames
from hil.chips.portable.register_map import Condition, Factor, Output, width_of


def read_sinks(
    diagnostics: Diagnostics,
    rows: Iterable[tuple[str, schema.SinkTable]],
    names: RegisterNames,
    has_steps: bool,
) -> tuple[dict[str, Sink], dict[str, Output]]:
    """Return each sink by name, in two forms.

    A `Sink` has the one level and the one switch that the common tests set. An `Output` has all
    the bits that decide the current. With `has_steps`, the first level is an index into [steps].
    """
    sinks = {}
    outputs = {}
    expander = RowExpander(diagnostics, "sinks")
    for row_name, row in rows:
        key = f"sinks.{row_name}"
        for name, number, _ in expander.members(row_name, row):
            levels: list[Factor] = []
            for table in _level_tables(row):
                is_step = has_steps and not levels
                factor = _read_factor(diagnostics, names, f"{key}.level", table, number, is_step)
                levels.append(factor)
            enables = names.conditions(f"{key}.enable", row.enable, number)
            outputs[name] = Output(levels=tuple(levels), enables=enables)

            switches = [enable for enable in enables if not enable.codes and not enable.negated]
            sinks[name] = Sink(
                name=name,
                level=_first_in_one_register(names, levels[:1]),
                enable=_first_in_one_register(names, switches),
            )
    return sinks, outputs


def _level_tables(row: schema.SinkTable) -> list[schema.FactorTable]:
    """Return a sink's levels in their long form. The file may give one or a list, in any form."""
    if not row.level:
        return []
    levels = row.level if isinstance(row.level, list) else [row.level]
    tables = []
    for level in levels:
        if isinstance(level, str):
            tables.append(schema.FactorTable(bits=level))
        else:
            tables.append(level)
    return tables


def _read_factor(
    diagnostics: Diagnostics,
    names: RegisterNames,
    key: str,
    table: schema.FactorTable,
    number: int,
    is_step: bool,
) -> Factor:
    bits = names.bits(key, table.bits, number)
    if is_step:
        if table.of or table.minus:
            problem = "with [steps], the first level is a step, and takes neither `of` nor `minus`"
            raise diagnostics.error(key, problem)
        divisor = None
    elif table.of:
        divisor = table.of
    elif table.minus:
        # The difference of two counts is a part of the counter's period: 4096 for 12 bits.
        divisor = 1 << width_of(bits)
    else:
        # The largest value gives full scale: 255 for 8 bits.
        divisor = (1 << width_of(bits)) - 1

    minus = names.bits(key, table.minus, number) if table.minus else ()
    return Factor(
        bits=bits, minus=minus, of=divisor, when=names.conditions(key, table.when, number)
    )


def _first_in_one_register(
    names: RegisterNames, candidates: Iterable[Factor | Condition]
) -> Field | None:
    """Return the first candidate whose bits are adjacent in a single register, if there is one."""
    by_address = {register.address: register for register in names.registers.values()}
    for candidate in candidates:
        if len(candidate.bits) == 1:
            address, shift, width = candidate.bits[0]
            return Field(by_address[address], shift, width)
    return None
