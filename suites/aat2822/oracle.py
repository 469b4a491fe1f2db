"""What an AAT282x may do after any history, from its datasheet."""

from hil import Led, Limit, Oracle

from ..support.limits import dimmed_limit, full_scale_limit_at

FEEDBACK_PINS = {"AVDD": "FB", "VGH": "FBP", "VGL": "FBN"}
RAILS = tuple(FEEDBACK_PINS)


def divider(sheet, rail):
    return sheet.number(f"{rail.lower()}_top") / sheet.number(f"{rail.lower()}_bottom")


def feedback_limit(sheet, rail, supply):
    """FB is stated on the nominal supply, and may move by its line regulation."""
    limit = sheet.limit(f"{FEEDBACK_PINS[rail].lower()}-voltage")
    moved = (
        sheet.limit("fb-line").max * abs(supply - sheet.supply) * limit.max if rail == "AVDD" else 0
    )
    return Limit(limit.min - moved, limit.max + moved, "V")


def regulated(sheet, rail, supply):
    """VGL's divider ends at REF, and the others' at ground."""
    ratio = divider(sheet, rail)
    at_the_pin = feedback_limit(sheet, rail, supply)
    far_end = sheet.limit("reference") if rail == "VGL" else Limit(0, 0)
    return Limit(
        at_the_pin.min * (1 + ratio) - far_end.max * ratio,
        at_the_pin.max * (1 + ratio) - far_end.min * ratio,
        "V",
    )


def off(rail, supply):
    """AVDD's diode passes the input on, and VGH's diodes pass AVDD on."""
    return Limit(-1, None, "V") if rail == "VGL" else Limit(None, supply + 0.1, "V")


class PanelOracle(Oracle):
    """`held` is what may be holding every supply off: True after a fault, and None where the datasheet does not say."""

    regulated = RAILS

    def __init__(self, sheet, supply):
        super().__init__(sheet, supply)
        self.lines = {"en": False, "wen": False}
        self.duty = 0
        self.frequency = 0
        self.held = False
        self.vcom_input = None

    def set_line(self, line, high):
        """Only both enables low is sure to be the recycling that the datasheet asks for."""
        changed = self.lines[line] != high
        self.lines[line] = high
        if not any(self.lines.values()):
            self.held = False
        elif self.hot or (self.held and changed):
            self.held = None

    def fault(self):
        """One that lasted while EN was high. A chip that was off already may not have seen it."""
        self.held = True if self.held is not None and not self.hot else None

    def heat(self, zone=""):
        super().heat()
        if any(self.lines.values()) and not self.held:
            self.held = None

    def lose_power(self):
        self.held = None if self.hot and any(self.lines.values()) else False

    def is_shut_down(self):
        return not any(self.lines.values())

    def _either(self, line, on, stopped):
        if not self.lines[line] or self.hot or self.held:
            return [stopped]
        return [on] if self.held is False else [on, stopped]

    def currents(self, sink):
        if self.leds[sink] is Led.OPEN:
            return [self.sheet.dark]
        on = dimmed_limit(
            self.sheet, full_scale_limit_at(self.sheet, self.supply), self.duty, self.frequency
        )
        return self._either("wen", on, self.sheet.dark)

    def peak(self, sink):
        lit = self.lines["wen"] and self.duty and not (self.hot or self.held)
        return full_scale_limit_at(self.sheet, self.supply).high if lit else 0

    def voltages(self):
        sheet = self.sheet
        supply = self.supply
        limits = {
            rail: self._either("en", regulated(sheet, rail, supply), off(rail, supply))
            for rail in RAILS
        }
        if self.lines["en"] and not self.hot and self.held is False:
            limits["REF"] = [sheet.limit("reference")]
            if self.vcom_input is not None:
                limits["VCOM"] = [Limit.around(self.vcom_input, sheet.limit("vcom-high").max, "V")]
        if sheet.sinks:
            starved = self.leds["WLED"] is Led.OPEN and self.duty == 1
            on = self.protected() if starved else self.not_above_protection()
            limits["VLED"] = self._either("wen", on, Limit(None, supply + 0.1, "V"))
        return limits
