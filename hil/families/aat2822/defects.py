"""Faulty AAT282x models, in addition to the defects that all families share.

`DEFECTS.add` names the requirement whose test must catch the defect. The sizes of the errors are
our own choice. Times are in nanoseconds.
"""

from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defects
from hil.families.aat2822.model import PanelModel

DEFECTS = Defects()
DEFECTS.past_limits(
    "reference", "quiescent-current", "fb-voltage", "fbp-voltage", "fbn-voltage", "fb-line"
)
DEFECTS.past_limits(
    "fb-trip", "fbp-trip", "fbn-trip", "backlight-start", "vcom-offset", "vcom-high", "vcom-low"
)


def _has_backlight(sheet: Datasheet) -> bool:
    return bool(sheet.sinks)


@DEFECTS.add("seq.order", "is the other start-up option")
class OtherOrder(PanelModel):
    """VGH and VGL come up in each other's place."""

    def order(self) -> list[str]:
        first, second, third = super().order()
        return [first, third, second]


@DEFECTS.add("avdd-range", "cannot lift AVDD above 12.5 V")
class AvddCeiling(PanelModel):
    """Shows only with a divider that asks for more."""

    def voltage(self, node: str) -> float:
        volts = super().voltage(node)
        if node == "AVDD":
            return min(volts, 12.5)
        return volts


@DEFECTS.add(
    "supply-range", "lets VGH sag by 5 % at the bottom of its input range", ungated="supply"
)
class VghSags(PanelModel):
    """Shows only within 2 % of the minimum supply."""

    def feedback(self, rail: str) -> float:
        volts = super().feedback(rail)
        supply_is_low = self.supply < 1.02 * self.sheet.limit("supply-range").low
        if rail == "VGH" and supply_is_low:
            return volts * 0.95
        return volts


@DEFECTS.add("rails-off", "leaves 2 V on VGL when disabled")
class VglLingers(PanelModel):
    """VGL never rises above -2 V, though its line says that it is down."""

    def voltage(self, node: str) -> float:
        volts = super().voltage(node)
        if node == "VGL":
            return min(volts, -2.0)
        return volts


@DEFECTS.add("fault-latch", "restarts by itself once the fault is gone")
class Retries(PanelModel):
    """Releasing a forced pin clears the latch. A good chip needs EN or the supply cycled."""

    def force(self, node: str, volts: float | None) -> None:
        if volts is None:
            self.latched = False
        super().force(node, volts)


@DEFECTS.add("thermal-shutdown", "keeps its rails up however hot it is")
class RailsIgnoreHeat(PanelModel):
    """Only its backlight shuts down when hot."""

    def rails_wanted(self) -> bool:
        return bool(self.powered and self.pins["en"] and not self.latched)


@DEFECTS.add("backlight-enable", "lights the backlight only while EN is high")
class BacklightNeedsRails(PanelModel):
    """A good chip's backlight needs only WEN."""

    def sink_share(self, sink: str) -> float:
        return super().sink_share(sink) * self.pins["en"]


@DEFECTS.add("vcom-range", "has an input stage that stops 1 V short of its supply")
class NarrowInput(PanelModel):
    """VCOM cannot come within 1 V of AVDD."""

    def voltage(self, node: str) -> float:
        volts = super().voltage(node)
        if node == "VCOM":
            return min(volts, super().voltage("AVDD") - 1)
        return volts


@DEFECTS.add("avdd-range", "clamps AVDD at 13.5 V")
class AvddClamp(PanelModel):
    """Shows only with a divider for the very top of its range."""

    def voltage(self, node: str) -> float:
        volts = super().voltage(node)
        if node == "AVDD":
            return min(volts, 13.5)
        return volts


@DEFECTS.add("fault-latch", "misses a rail that is shorted from the start")
class MissesEarlyShort(PanelModel):
    """It sees only a feedback pin that leaves its level while the rails run."""

    _forced_before_start: frozenset[str] = frozenset()

    def force(self, node: str, volts: float | None) -> None:
        if volts is None:
            self._forced_before_start -= {node}
        elif not self.pins["en"]:
            self._forced_before_start |= {node}
        super().force(node, volts)

    def past_trip(self, pin: str) -> bool:
        return pin not in self._forced_before_start and super().past_trip(pin)


@DEFECTS.add("fault-latch", "leaves its backlight on in a fault", _has_backlight)
class BacklightIgnoresFault(PanelModel):
    """Only the three rails stop."""

    def latch_off(self) -> None:
        lit_since = self.awake_since
        super().latch_off()
        self.awake_since = lit_since


@DEFECTS.add("any-history", "stays lit with WEN low while EN is high", _has_backlight)
class RailsKeepItLit(PanelModel):
    """The backlight goes off with EN."""

    def on_edge(self, pin: str, level: int) -> None:
        lit_since = self.awake_since
        super().on_edge(pin, level)
        if not self.pins["wen"]:
            self.awake_since = lit_since if self.pins["en"] else None


@DEFECTS.add("any-history", "does not start again once EN has been high and low")
class StartsOnce(PanelModel):
    """The rails start again only after the supply has been cycled."""

    _has_run = False

    def reset(self) -> None:
        super().reset()
        self._has_run = False

    def on_edge(self, pin: str, level: int) -> None:
        if pin == "en" and level and self._has_run:
            return
        super().on_edge(pin, level)
        if pin == "en" and not level:
            self._has_run = True


@DEFECTS.add("pump-start", "has no soft start on VGL")
class AbruptPump(PanelModel):
    """VGL jumps to its full voltage at the moment when its soft start should begin."""

    def rail_progress(self, rail: str) -> float:
        progress = super().rail_progress(rail)
        if rail == "VGL" and progress > 0:
            return 1.0
        return progress


@DEFECTS.add("no-overshoot", "lets VGH overshoot by 8 %")
class VghOvershoots(PanelModel):
    """The overshoot comes in the last tenth of the soft start."""

    def rail_progress(self, rail: str) -> float:
        progress = super().rail_progress(rail)
        if rail == "VGH" and 0.9 < progress < 1:
            return 1.08
        return progress


@DEFECTS.add("any-history", "lets VGH sag for 2 ms as WEN falls", _has_backlight)
class BacklightUpsetsRail(PanelModel):
    """VGH sags to 60 %, and the chip does not latch off."""

    _SAG_TIME = 2_000_000
    _sags_until = 0

    def on_edge(self, pin: str, level: int) -> None:
        super().on_edge(pin, level)
        if pin == "wen" and not level:
            self._sags_until = self.clock.now + self._SAG_TIME

    def voltage(self, node: str) -> float:
        volts = super().voltage(node)
        if node == "VGH" and self.clock.now < self._sags_until:
            return volts * 0.6
        return volts


@DEFECTS.add("vcom-high", "falls 400 mV short of its supply at 5 mA")
class WeakBuffer(PanelModel):
    """With no load it swings fully."""

    def voltage(self, node: str) -> float:
        volts = super().voltage(node)
        if node == "VCOM":
            output_ohms = 80
            injected_amps, _ = self.injected.get(node, (0, 0))
            return volts + output_ohms * injected_amps
        return volts


@DEFECTS.add("any-history", "lets a load on VGH pull VGL in")
class PumpsShareTheirLoad(PanelModel):
    """VGL falls to 80 % while VGH is loaded. VGH itself stays in regulation."""

    def voltage(self, node: str) -> float:
        volts = super().voltage(node)
        if node == "VGL" and "VGH" in self.injected:
            return volts * 0.8
        return volts


@DEFECTS.add("any-history", "does not latch off while both pumps have a fault")
class FaultsCancel(PanelModel):
    """A fault on only one of the pumps still latches the chip off."""

    def past_trip(self, pin: str) -> bool:
        if "FBP" in self.forced and "FBN" in self.forced:
            return False
        return super().past_trip(pin)
