/* AAT1402 on S2Cwire. No interrupt can stretch a pulse, as they are masked for the burst. */
#include "hil.h"

#define EN_PIN 4

/* 1 is the brightest of 32 codes, and 0 is off. */
void backlight_set(int code) {
    if (code == 0) {
        hil_pin_write(EN_PIN, 0);
    } else {
        bool was_masked = hil_mask_interrupts(true);
        for (int edge = 0; edge < code; edge++) {
            hil_pin_write(EN_PIN, 0);
            hil_delay_us(2);
            hil_pin_write(EN_PIN, 1);
            hil_delay_us(2);
        }
        hil_mask_interrupts(was_masked);
    }
    hil_delay_us(550); /* The chip latches, or shuts down, within 500 us. */
}
