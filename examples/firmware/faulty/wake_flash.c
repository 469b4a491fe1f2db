/* Lets the chip wake up first, and so latches code 1, which is full brightness. */
#include "pulses.h"

void backlight_set(int code) {
    digitalWrite(EN_PIN, HIGH);
    delay(1);
    masked_burst(code, 2, 2);
    delay(1);
}
