from hil.chips.drivers.s2cwire import S2cDriver


class Firefly(S2cDriver):
    def after_power_on(self):
        self.host.set_line("led_en", 1)


DRIVER = Firefly
