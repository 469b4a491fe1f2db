"""A PCA9633 with an RGBW LED, on a Linux board's I2C bus."""

ADDRESS, MODE1, PWM0, LEDOUT = 0x62, 0x00, 0x02, 0x08
AUTO_INCREMENT, ALL_ON_PWM = 0x80, 0xAA


class Lamp:
    first_register = PWM0 | AUTO_INCREMENT

    def __init__(self, bus):
        self._bus = bus
        bus.write_byte_data(ADDRESS, MODE1, 0x00)
        bus.write_byte_data(ADDRESS, LEDOUT, ALL_ON_PWM)

    def set_colour(self, red, green, blue):
        self._bus.write_i2c_block_data(ADDRESS, self.first_register, [red, green, blue])
