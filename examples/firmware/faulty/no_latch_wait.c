/* Returns before the chip has latched, so two quick calls are counted as one. */
#include "pulses.h"

void backlight_set(int code) { masked_burst(code, 2, 2); }
