"""The AAT1402's oracle and scenario: what it adds to those of any single-wire part."""

from hil import Led, action

from ..support.limits import regulating_limit, unboosted_limit
from ..support.single_wire import SingleWireScenario
from ..support.single_wire_oracle import SingleWireOracle


class Aat1402Oracle(SingleWireOracle):
    def voltages(self):
        return {"VOUT": [self._output_limit()]}

    def _output_limit(self):
        if not self.enabled or self.hot:
            return unboosted_limit(self.supply)
        is_open = self.leds["CS"] is Led.OPEN
        if is_open and self.must_run and self.duty:
            return self.protected()
        if is_open or self.usual_output is None:
            return self.not_above_protection()
        return regulating_limit(self.usual_output)


class Aat1402Scenario(SingleWireScenario):
    oracle_class = Aat1402Oracle

    @action()
    def dim_to_nothing(self, draw):
        with self.step("PWM held low"):
            self.run_pwm(0)
