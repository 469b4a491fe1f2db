/* The hardware that a driver sees under aat-hil. Time is virtual, and passes only in these calls. */
#ifndef HIL_H
#define HIL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Pins have the numbers that the test gives as `pins`. A released pin goes to the level of the board's resistor. */
void hil_pin_write(int pin, int level);
int hil_pin_read(int pin);
void hil_pin_release(int pin);
/* A timer's output, until the pin is next written. */
void hil_pwm(int pin, uint32_t hertz, uint32_t high, uint32_t period);

void hil_delay_ns(uint64_t nanoseconds);
void hil_delay_us(uint32_t microseconds);
void hil_delay_ms(uint32_t milliseconds);
uint32_t hil_micros(void);
/* It stands still while interrupts are masked, as an interrupt counts it. */
uint32_t hil_millis(void);
/* The same in any unit and in 64 bits, which wrap when the low 32 do. */
uint64_t hil_clock(uint32_t unit_ns);

/* Fails the test with these words. */
void hil_fail(const char *why);

/* Returns whether interrupts were masked before, which a nested section passes back in. */
bool hil_mask_interrupts(bool masked);

bool hil_interrupts_are_masked(void);
/* For what needs interrupts, or may not be done without them: fails the test if they are masked. */
void hil_require_interrupts(const char *what);
/* A wait that lets other tasks run. It is the shortest, but at the chip's `max` corner the longest. */
void hil_sleep_us(uint32_t shortest, uint32_t longest);

/* Addresses have seven bits. These return whether all was acknowledged. The clock starts at 100 kHz. */
void hil_i2c_clock(uint32_t hertz);
bool hil_i2c_write(uint8_t address, const uint8_t *data, size_t count, bool stop);
bool hil_i2c_read(uint8_t address, uint8_t *data, size_t count);

/* The bus starts at 1 MHz in mode 0. A transfer drives the select itself; an exchange leaves it to a pin. */
void hil_spi_format(uint32_t hertz, int mode, bool msb_first);
void hil_spi_transfer(const uint8_t *out, uint8_t *in_or_null, size_t count);
uint8_t hil_spi_exchange(uint8_t out);

#ifdef __cplusplus
}
#endif
#endif
