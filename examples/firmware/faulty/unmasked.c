/* Right on the bench, until an interrupt lands in the burst. */
#include "pulses.h"

void backlight_set(int code) {
    for (int edge = 0; edge < code; edge++) pulse(2, 2);
    delay(1);
}
