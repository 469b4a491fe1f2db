/* Starts each burst with a low that is too long for a pulse, and too short for a shutdown. */
#include "pulses.h"

void backlight_set(int code) {
    masked_burst(code, 84, 2);
    delay(1);
}
