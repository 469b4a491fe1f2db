"""What an AAT3195 may do after any history, from its datasheet, and all that can be done to it."""

from hil import Capability, Led, Limit, action

from ..support.single_wire import SingleWireOracle, SingleWireScenario

# The characteristics hold in 1x mode with this much between the supply and the LEDs.
_HEADROOM = 1.5


class Aat3195Oracle(SingleWireOracle):
    def voltages(self):
        passed_on, pumped = (
            Limit(None, self.supply + 0.1, "V"),
            Limit(self.supply + 0.1, 2 * self.supply, "V"),
        )
        if not self.enabled or self.hot:
            return {"VOUT": [passed_on]}
        if not self.surely_runs or self.duty < 1:
            return {"VOUT": [passed_on, pumped]}
        headroom = self.supply - self.sheet.number("string")
        if Led.OPEN in self.leds.values() or (headroom < 0 and Led.OK in self.leds.values()):
            return {"VOUT": [pumped]}
        return {"VOUT": [passed_on] if round(headroom, 3) >= _HEADROOM else [passed_on, pumped]}


class Aat3195Scenario(SingleWireScenario):
    oracle_class = Aat3195Oracle

    @action(Capability.LED_FAULTS)
    def tie_a_sink_off(self, draw):
        self.set_some_led(draw, Led.UNUSED)

    @action(Capability.SUPPLY)
    def go_to_2x_mode(self, draw):
        volts = self.bench.within_reach(
            self.sheet.limit("supply-range").min + draw.choice([0, 0.3])
        )
        with self.step(f"a supply of {volts:.3g} V"):
            self.bench.set_supply(volts)
            self.oracle.supply = volts
