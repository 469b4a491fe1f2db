"""What an AAT1402 may do after any history, from its datasheet, and all that can be done to it."""

from hil import Led, Limit, action

from ..support.single_wire import SingleWireOracle, SingleWireScenario


class Aat1402Oracle(SingleWireOracle):
    def voltages(self):
        if not self.enabled or self.hot:
            return {"VOUT": [Limit(None, self.supply + 0.1, "V")]}  # Its diode passes the input on.
        if self.leds["CS"] is Led.OPEN:
            return {
                "VOUT": [
                    self.protected()
                    if self.surely_runs and self.duty
                    else self.not_above_protection()
                ]
            }
        if self.usual_output is None:
            return {"VOUT": [self.not_above_protection()]}
        return {
            "VOUT": [Limit(None, 1.1 * self.usual_output, "V")]
        }  # LEDs need a little more when cold.


class Aat1402Scenario(SingleWireScenario):
    oracle_class = Aat1402Oracle

    @action()
    def dim_to_nothing(self, draw):
        with self.step("PWM held low"):
            self.run_pwm(0)
