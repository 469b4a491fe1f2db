/* The Arduino core's calls, on hil.h. */
#ifndef HIL_ARDUINO_H
#define HIL_ARDUINO_H

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "hil.h"

enum { LOW, HIGH };
enum { INPUT, OUTPUT, INPUT_PULLUP };
enum { LSBFIRST, MSBFIRST };
enum { BIN = 2, DEC = 10, HEX = 16, LED_BUILTIN = 13, OCT = 8 };
enum { SS = 10, MOSI, MISO, SCK, A0, A1, A2, A3, A4, A5, SDA = A4, SCL = A5 };
enum { CHANGE = 1, FALLING, RISING };
typedef uint8_t byte;
typedef uint16_t word;
typedef bool boolean;

#define PROGMEM
#define IRAM_ATTR
#define F(text) (text)
#define PSTR(text) (text)
#define PI 3.14159265358979323846
#define sq(value) ((value) * (value))
#define _BV(n) (1 << (n))
#define pgm_read_word(address) (*(const uint16_t *)(address))
#define pgm_read_byte(address) (*(const uint8_t *)(address))
#define bit(n) (1UL << (n))
#define bitRead(value, n) (((value) >> (n)) & 1)
#define bitSet(value, n) ((value) |= bit(n))
#define bitClear(value, n) ((value) &= ~bit(n))
#define bitWrite(value, n, level) ((level) ? bitSet(value, n) : bitClear(value, n))
#define lowByte(value) ((uint8_t)(value))
#define highByte(value) ((uint8_t)((value) >> 8))
#define constrain(value, low, high) ((value) < (low) ? (low) : (value) > (high) ? (high) : (value))

#ifdef __cplusplus
extern "C" {
#endif
/* As on a real board, a pin drives nothing until it is made an OUTPUT. */
void pinMode(uint8_t pin, uint8_t mode);
void digitalWrite(uint8_t pin, uint8_t level);
#ifdef __cplusplus
}
#endif

static inline int digitalRead(uint8_t pin) { return hil_pin_read(pin); }
static inline void analogWrite(uint8_t pin, int value) { hil_pwm(pin, 490, (uint32_t)constrain(value, 0, 255), 255); }
static inline void delay(unsigned long milliseconds) {
    if (milliseconds > 1) hil_require_interrupts("calls delay() for over a millisecond");
    hil_delay_ms((uint32_t)milliseconds);
}
static inline void delayMicroseconds(unsigned int microseconds) { hil_delay_us(microseconds); }
/* On a board an unsigned long has 32 bits, and here 64. Code that is right across the wrap is right with one of these. */
#ifdef HIL_NARROW_CLOCK
static inline uint32_t micros(void) { return hil_micros(); }
static inline uint32_t millis(void) { return hil_millis(); }
#else
static inline unsigned long micros(void) { return hil_clock(1000); }
static inline unsigned long millis(void) { return hil_clock(1000000); }
#endif
static inline void noInterrupts(void) { hil_mask_interrupts(true); }
static inline void interrupts(void) { hil_mask_interrupts(false); }
static inline void cli(void) { noInterrupts(); }
static inline void sei(void) { interrupts(); }
static inline void yield(void) {}
/* Nothing else is on the board: analog inputs read 0, and no pin interrupts. */
static inline int analogRead(uint8_t pin) { return (void)pin, 0; }
static inline void attachInterrupt(int number, void (*handler)(void), int mode) { (void)number, (void)handler, (void)mode; }
static inline void detachInterrupt(int number) { (void)number; }
#define digitalPinToInterrupt(pin) (pin)
#define tone(...) ((void)0)
#define noTone(pin) ((void)0)
#define itoa(value, text, base) (sprintf(text, (base) == HEX ? "%x" : "%d", (int)(value)), text)
#define dtostrf(value, width, decimals, text) (sprintf(text, "%*.*f", width, decimals, (double)(value)), text)

static inline long map(long value, long from_low, long from_high, long to_low, long to_high) {
    return to_low + (value - from_low) * (to_high - to_low) / (from_high - from_low);
}

static inline void shiftOut(uint8_t data, uint8_t clock, uint8_t order, uint8_t value) {
    for (int place = 0; place < 8; place++) {
        digitalWrite(data, bitRead(value, order == MSBFIRST ? 7 - place : place));
        digitalWrite(clock, HIGH);
        digitalWrite(clock, LOW);
    }
}

#ifdef __cplusplus
template <class A, class B> auto min(A a, B b) -> decltype(a + b) { return a < b ? a : b; }
template <class A, class B> auto max(A a, B b) -> decltype(a + b) { return a < b ? b : a; }

static inline long random(long below) { return below > 0 ? rand() % below : 0; }
static inline long random(long least, long below) { return least + random(below - least); }
static inline void randomSeed(unsigned long seed) { srand((unsigned)seed); }
static inline bool isDigit(int character) { return isdigit(character); }

#include "arduino_text.h"

/* Only its interrupt flag, for saving and restoring. */
static struct {
    operator uint8_t() const { return hil_interrupts_are_masked() ? 0 : 0x80; }
    void operator=(uint8_t status) { hil_mask_interrupts(!(status & 0x80)); }
} SREG __attribute__((unused));
#else
#define min(a, b) ((a) < (b) ? (a) : (b))
#define max(a, b) ((a) < (b) ? (b) : (a))
#endif
#endif
