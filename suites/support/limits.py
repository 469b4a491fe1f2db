"""Limits that tests and oracles work out from a datasheet's figures. Nothing here uses a bench."""

from hil import Limit

# These figures are our own assumptions. No datasheet gives them.
# A good chip's figure is at most this many times its typical value.
MOST_TIMES_TYPICAL = 3
# Ripple and losses leave this share of a converter's switch current limit for its load.
USABLE_SWITCH_CURRENT = 0.6
# An output that is not boosted stays below the supply plus this many volts.
UNBOOSTED_MARGIN = 0.1
# Cold LEDs may need this many times the voltage that was first measured on the output.
COLD_LED_FACTOR = 1.1
# An output that rises by more volts than this is trying to light a tied-off sink.
MOST_OUTPUT_RISE = 0.5


def is_guaranteed(sheet, key):
    """Return whether the part has the requirement `key`, and its datasheet guarantees it."""
    return sheet.has(key) and sheet.limit(key).standing == "guaranteed"


def period_limit(frequency):
    """Return the limit on a period that corresponds to a limit on a frequency."""
    longest = 1 / frequency.min if frequency.min else None
    return Limit(1 / frequency.high, longest, "s")


def unboosted_limit(supply):
    """Return the limit for the output of a stopped converter, whose diode passes the supply on."""
    return Limit(None, supply + UNBOOSTED_MARGIN, "V")


def regulating_limit(usual_volts):
    """Return the limit for an output that drives good LED strings, as it did at `usual_volts`."""
    return Limit(None, COLD_LED_FACTOR * usual_volts, "V")


def full_scale_limit_at(sheet, supply):
    """Return the limit for a sink's full-scale current at a supply voltage.

    Most datasheets state one limit for every supply. A backlight's limit may be stated only at
    the nominal supply. It is then widened by the line regulation, and lowered where the
    converter's switch cannot deliver the current from a low supply.
    """
    limit = sheet.full_scale_limit()
    if sheet.shared_facts.full_scale_on_any_supply or not sheet.has("backlight-line"):
        return limit
    share_per_volt = MOST_TIMES_TYPICAL * sheet.requirement("backlight-line").typical
    widened = limit.widened(share_per_volt * abs(supply - sheet.supply) * limit.high)
    input_amps = USABLE_SWITCH_CURRENT * sheet.limit("backlight-limit").low
    deliverable_amps = input_amps * supply / sheet.number("string")
    return Limit(min(widened.low, deliverable_amps), widened.high, "A")


def dimmed_limit(sheet, full, duty, frequency):
    """Return the limit for the mean current of a sink that PWM dims from the limit `full`.

    No datasheet gives an accuracy under PWM. So the limit is a typical one, which only warns,
    with a wider backstop that fails the chip.
    """
    dark = sheet.dark
    if duty == 0:
        return dark.widened(dark.high)
    if duty == 1:
        return full

    # Each pulse may lose the turn-on delay. That is why the AAT3195-3's datasheet gives 2.4 mA,
    # and not 3 mA, at a duty of 10 %.
    lost_duty = 0
    if sheet.has("turn-on-delay"):
        lost_duty = sheet.requirement("turn-on-delay").typical * frequency
    typical = Limit(full.low * (duty - lost_duty), full.high * duty, "A")

    widest = full
    if full.backstop and (full.standing != "guaranteed" or full.supplies):
        widest = full.backstop
    least = widest.low * (duty - MOST_TIMES_TYPICAL * lost_duty)
    backstop = Limit(max(least - dark.high, least / 2), widest.high * duty + dark.high, "A")
    return typical.as_typical(backstop)
