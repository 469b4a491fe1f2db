"""The AAT3195's oracle and scenario: what it adds to those of any single-wire part."""

from hil import Capability, Led, Limit, action

from ..support.limits import unboosted_limit
from ..support.single_wire import SingleWireScenario
from ..support.single_wire_oracle import SingleWireOracle

# V_IN - V_F in the test conditions of the Electrical Characteristics, where the pump is in 1x mode.
HEADROOM_FOR_1X = 1.5


class Aat3195Oracle(SingleWireOracle):
    def voltages(self):
        """Return the output of the charge pump in each mode that it may be in."""
        in_1x = unboosted_limit(self.supply)
        in_2x = Limit(in_1x.max, 2 * self.supply, "V")
        if not self.enabled or self.hot:
            return {"VOUT": [in_1x]}
        if not self.must_run or self.duty < 1:
            return {"VOUT": [in_1x, in_2x]}

        headroom = self.supply - self.sheet.number("string")
        leds = self.leds.values()
        needs_more_voltage = Led.OPEN in leds or (headroom < 0 and Led.OK in leds)
        if needs_more_voltage:
            return {"VOUT": [in_2x]}
        if round(headroom, 3) >= HEADROOM_FOR_1X:
            return {"VOUT": [in_1x]}
        return {"VOUT": [in_1x, in_2x]}


class Aat3195Scenario(SingleWireScenario):
    oracle_class = Aat3195Oracle

    @action(Capability.LED_FAULTS)
    def tie_a_sink_off(self, draw):
        self.set_some_led(draw, Led.UNUSED)

    @action(Capability.SUPPLY)
    def go_to_2x_mode(self, draw):
        lowest = self.sheet.limit("supply-range").min
        volts = self.bench.within_reach(lowest + draw.choice([0, 0.3]))
        with self.step(f"a supply of {volts:.3g} V"):
            self.bench.set_supply(volts)
            self.oracle.supply = volts
