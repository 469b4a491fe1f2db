/* What the faulty AAT1402 drivers share. */
#include <Arduino.h>

#define EN_PIN 4

static void setup(void) { pinMode(EN_PIN, OUTPUT); }

static inline void pulse(unsigned low_us, unsigned high_us) {
    digitalWrite(EN_PIN, LOW);
    delayMicroseconds(low_us);
    digitalWrite(EN_PIN, HIGH);
    delayMicroseconds(high_us);
}

static inline void masked_burst(int edges, unsigned first_low_us, unsigned half_us) {
    noInterrupts();
    for (int edge = 0; edge < edges; edge++) pulse(edge ? half_us : first_low_us, half_us);
    interrupts();
}
