from hil.chips.models.s2cwire import S2cModel


class FireflyModel(S2cModel):
    def sink_share(self, sink):
        return super().sink_share(sink) * self.pins["led_en"]


MODEL = FireflyModel
