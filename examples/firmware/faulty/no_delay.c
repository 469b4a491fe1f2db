/* Counts on digitalWrite being slow, as it is on an 8-bit board. */
#include "pulses.h"

void backlight_set(int code) {
    masked_burst(code, 0, 0);
    delay(1);
}
