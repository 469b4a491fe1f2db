#include "hil.h"

void set(int code) {
    bool before = hil_mask_interrupts(true);
    for (int edge = 0; edge < code; edge++) {
        hil_pin_write(4, 0);
        hil_delay_us(LOW_US);
        hil_pin_write(4, 1);
        hil_delay_ns(2000);
    }
    hil_mask_interrupts(before);
    hil_delay_ms(1);
}

/* Built and linked, but never run. */
void the_rest(uint8_t *data) {
    hil_pin_release(hil_pin_read(4));
    hil_pwm(4, 1000, hil_micros(), hil_millis());
    hil_i2c_clock(400000);
    hil_i2c_write(0x36, data, 2, hil_i2c_read(0x36, data, 2));
    hil_spi_format(1000000, 0, true);
    hil_spi_transfer(data, NULL, hil_spi_exchange(0));
}
