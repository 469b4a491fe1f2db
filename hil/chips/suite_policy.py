"""What the suites and benches choose for a part, where its datasheet gives no figure.

Every number here is our assumption. `Datasheet` offers the results.
"""

from typing import TYPE_CHECKING

from hil.chips.facts import Register
from hil.chips.portable.register_map import Condition

if TYPE_CHECKING:
    from hil.chips.datasheet import Datasheet

_USUAL_LEAST_DUTY = 0.01
# An oscilloscope's range for a switching node is a little over the node's rating. If the node has
# no rating, it is twice the supply's.
_OVER_OWN_RATING = 1.1
_OVER_SUPPLY_RATING = 2


def least_duty(sheet: "Datasheet") -> float:
    """Return the least PWM duty that a test uses."""
    return sheet.rule_limit("pwm.duty").min or _USUAL_LEAST_DUTY


def switching_volts(sheet: "Datasheet") -> float:
    """Return the volts that an oscilloscope must be able to show on a switching node."""
    if sheet.shared_facts.ovp_rating:
        return sheet.shared_facts.ovp_rating * _OVER_OWN_RATING
    return _OVER_SUPPLY_RATING * sheet.supply_rating


def steady_bits(sheet: "Datasheet", register: Register) -> int:
    """Return the bits of a register that a test can write and read back, with no side effect."""
    access = sheet.map.access
    addressing = [*access.assumes, *access.group_when]
    if isinstance(access.increment, Condition):
        addressing.append(access.increment)
    addressing_registers = {address for condition in addressing for address, _, _ in condition.bits}

    cell = sheet.map.cells[register.address]
    has_side_effect = cell.reserved or cell.effect or cell.mirrors is not None
    if has_side_effect or cell.writable_when or register.address in addressing_registers:
        return 0
    return int(cell.writable & ~cell.volatile)


def scratch_register(sheet: "Datasheet") -> Register:
    """Return the register with the most steady bits."""
    return max(
        sheet.registers.values(), key=lambda register: sheet.steady_bits(register.name).bit_count()
    )
