"""AAT1236 on a Linux board's I2C bus."""

from time import sleep

ADDRESS, BR_CTRL, CH_CTRL = 0x36, 0x00, 0x01


class Backlight:
    def __init__(self, bus, enable):
        self._bus = bus
        enable.on()
        sleep(20e-6)

    def set_brightness(self, a, b):
        self._bus.write_byte_data(ADDRESS, BR_CTRL, b << 4 | a)
        self._bus.write_byte_data(ADDRESS, CH_CTRL, 0x1F)
