/* Sends the distance from the last code, as other vendors' chips need. This chip counts afresh. */
#include "pulses.h"

void backlight_set(int code) {
    static int last;
    masked_burst(code >= last ? code - last : code - last + 32, 2, 2);
    last = code;
    delay(1);
}
