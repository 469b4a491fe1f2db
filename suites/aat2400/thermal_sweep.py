"""What the AAT2400 adds to the shared temperature sweep: its status bits and its FAULT pin."""

from dataclasses import dataclass, field

from ..support.thermal_sweep import ThermalRecord, ThermalSweep

# What `chip.temperatures()` can give for a zone, from the coolest to the hottest.
STATUSES = ("normal", "warning", "code 10", "shutdown")


@dataclass
class Aat2400ThermalRecord(ThermalRecord):
    """A record that also has the flags "ZONE warns" and "ZONE reads shutdown".

    Attributes:
        fault_levels: The level of FAULT, by the hottest status and whether warnings are reported.
    """

    fault_levels: dict = field(default_factory=dict)


class Aat2400ThermalSweep(ThermalSweep):
    record_class = Aat2400ThermalRecord

    def light(self):
        super().light()
        self._mask_led_faults()

    def prepare_restart(self):
        """Leave EN high. Writing the registers again is enough to restart this chip."""

    def read_flags(self):
        flags = super().read_flags()
        statuses = self.chip.temperatures()
        hottest = max(statuses.values(), key=STATUSES.index)
        if (hottest, True) not in self.record.fault_levels:
            self._record_fault_pin(hottest)
        for zone, status in statuses.items():
            flags[f"{zone} warns"] = status != "normal"
            flags[f"{zone} reads shutdown"] = status == "shutdown"
        return flags

    def _record_fault_pin(self, status):
        self._mask_led_faults()
        for reports_warnings in (False, True):
            self.chip.report_warnings(reports_warnings)
            self.bench.settle()
            self.record.fault_levels[status, reports_warnings] = self.bench.level("fault")

    def _mask_led_faults(self):
        """Keep open and shorted strings off the FAULT pin, so that it shows only heat."""
        self.chip.set_reporting(dict.fromkeys(self.sheet.sinks, "none"))
