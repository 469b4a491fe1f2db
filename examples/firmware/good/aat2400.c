/* AAT2400 on SPI. A frame is the device's address, a register, and the values from there on. */
#include "hil.h"

#define EN_PIN 2
#define ADDRESS 0xB6
#define GS1_LSB 0x40

void backlight_init(void) {
    hil_spi_format(4000000, 0, true);
    hil_pin_write(EN_PIN, 1);
    hil_delay_us(20);
}

/* `sink` counts from 1. */
void backlight_gray_scale(int sink, int counts) {
    const uint8_t frame[] = {ADDRESS, GS1_LSB + 4 * (sink - 1), counts & 0xFF, counts >> 8};
    hil_spi_transfer(frame, NULL, sizeof frame);
}
