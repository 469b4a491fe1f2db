"""The currents and voltages that an AAT282x may show after any history, by its datasheet."""

from enum import Enum, auto

from hil import Led, Limit, Oracle

from ..support.limits import dimmed_limit, full_scale_limit_at, unboosted_limit

FEEDBACK_PINS = {"AVDD": "FB", "VGH": "FBP", "VGL": "FBN"}
RAILS = tuple(FEEDBACK_PINS)


def divider(sheet, rail):
    """Return the ratio of the top resistor to the bottom one, in a rail's feedback divider."""
    return sheet.number(f"{rail.lower()}_top") / sheet.number(f"{rail.lower()}_bottom")


def feedback_limit(sheet, rail, supply):
    """Return the limit for the voltage on a rail's feedback pin."""
    limit = sheet.limit(f"{FEEDBACK_PINS[rail].lower()}-voltage")
    drift = 0
    if rail == "AVDD":
        # FB is stated at the nominal supply, and may move by its line regulation.
        drift = sheet.limit("fb-line").max * abs(supply - sheet.supply) * limit.max
    return Limit(limit.min - drift, limit.max + drift, "V")


def regulated_limit(sheet, rail, supply):
    """Return the limit for a running rail. VGL's divider ends at REF, and the others at ground."""
    ratio = divider(sheet, rail)
    at_the_pin = feedback_limit(sheet, rail, supply)
    far_end = sheet.limit("reference") if rail == "VGL" else Limit(0, 0)
    return Limit(
        at_the_pin.min * (1 + ratio) - far_end.max * ratio,
        at_the_pin.max * (1 + ratio) - far_end.min * ratio,
        "V",
    )


def stopped_limit(rail, supply):
    """Return the limit for a rail that is off. Diodes still pass the supply on to AVDD and VGH."""
    if rail == "VGL":
        return Limit(-1, None, "V")
    return unboosted_limit(supply)


class Latch(Enum):
    """The state of the fault latch, which holds every output off until the enables are cycled."""

    CLEAR = auto()
    SET = auto()
    UNKNOWN = auto()  # The datasheet does not say.


class PanelOracle(Oracle):
    """Tracks the two enables, the backlight's PWM, the fault latch and the VCOM buffer's input."""

    regulated = RAILS

    def __init__(self, sheet, supply):
        super().__init__(sheet, supply)
        self.lines = {"en": False, "wen": False}
        self.duty = 0
        self.frequency = 0
        self.latch = Latch.CLEAR
        self.vcom_input = None

    def set_line(self, line, high):
        """Record a level on an enable. Only both enables low is certain to clear the latch."""
        has_changed = self.lines[line] != high
        self.lines[line] = high
        if self.is_shut_down():
            self.latch = Latch.CLEAR
        elif self.hot or (self.latch is Latch.SET and has_changed):
            self.latch = Latch.UNKNOWN

    def fault(self):
        """Record a lasting fault with EN high. A chip that was already off may not have seen it."""
        if self.hot or self.latch is Latch.UNKNOWN:
            self.latch = Latch.UNKNOWN
        else:
            self.latch = Latch.SET

    def heat(self, zone=""):
        super().heat()
        if not self.is_shut_down() and self.latch is not Latch.SET:
            self.latch = Latch.UNKNOWN

    def lose_power(self):
        if self.hot and not self.is_shut_down():
            self.latch = Latch.UNKNOWN
        else:
            self.latch = Latch.CLEAR

    def is_shut_down(self):
        return not any(self.lines.values())

    def currents(self, sink):
        if self.leds[sink] is Led.OPEN:
            return [self.sheet.dark]
        full = full_scale_limit_at(self.sheet, self.supply)
        running = dimmed_limit(self.sheet, full, self.duty, self.frequency)
        return self._allowed("wen", running, self.sheet.dark)

    def peak(self, sink):
        if self._must_be_off("wen") or not self.duty:
            return 0
        return full_scale_limit_at(self.sheet, self.supply).high

    def voltages(self):
        sheet = self.sheet
        limits = {}
        for rail in RAILS:
            running = regulated_limit(sheet, rail, self.supply)
            limits[rail] = self._allowed("en", running, stopped_limit(rail, self.supply))
        if self.lines["en"] and not self.hot and self.latch is Latch.CLEAR:
            limits["REF"] = [sheet.limit("reference")]
            if self.vcom_input is not None:
                limits["VCOM"] = [Limit.around(self.vcom_input, sheet.limit("vcom-high").max, "V")]
        if sheet.sinks:
            is_driven_open = self.leds["WLED"] is Led.OPEN and self.duty == 1
            running = self.protected() if is_driven_open else self.not_above_protection()
            limits["VLED"] = self._allowed("wen", running, unboosted_limit(self.supply))
        return limits

    def _must_be_off(self, line):
        return not self.lines[line] or self.hot or self.latch is Latch.SET

    def _allowed(self, line, running, stopped):
        """Return which of two limits may apply now to an output that `line` enables."""
        if self._must_be_off(line):
            return [stopped]
        if self.latch is Latch.CLEAR:
            return [running]
        return [running, stopped]
