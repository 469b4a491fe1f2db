from hil.chips.protocols.s2cwire import S2cProtocol


class FireflyProtocol(S2cProtocol):
    def feed(self, piece):
        super().feed(piece)
        if {"en", "led_en"} <= self.lines:
            rises = piece["en"].rises
            too_early = piece["led_en"].at(rises) == 0
            self.observe(
                "firefly.order",
                too_early,
                rises,
                rises,
                lambda _: "EN/SET rises while LEDON is low",
            )


PROTOCOL = FireflyProtocol
