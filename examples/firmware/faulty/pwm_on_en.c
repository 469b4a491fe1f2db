/* Dims by PWM, on a pin that counts pulses. */
#include "pulses.h"

void backlight_set(int code) { hil_pwm(EN_PIN, 20000, 33 - code, 32); }
