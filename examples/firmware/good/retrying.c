/* AAT1402 on S2Cwire, where interrupts may not be masked: time each pulse, and start again after a long one. */
#include "hil.h"

#define EN_PIN 4
#define LONGEST_PULSE_US 73 /* 75, less the clock's rounding. */

/* A pulse is timed from before its first edge until after its second, so no interrupt can go unseen. */
static bool send_burst(int edges) {
    uint32_t before_last = hil_micros();
    for (int half = 0; half < 2 * edges; half++) {
        uint32_t before = hil_micros();
        hil_pin_write(EN_PIN, half % 2);
        if (hil_micros() - before_last > LONGEST_PULSE_US) return false;
        before_last = before;
        hil_delay_us(2);
    }
    return true;
}

static void hold(int level) {
    hil_pin_write(EN_PIN, level);
    hil_delay_us(550);
}

void backlight_set(int code) {
    while (code && !send_burst(code)) hold(0); /* Only a shutdown is sure to clear the count. */
    hold(code != 0);
}
