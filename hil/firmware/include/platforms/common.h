/* What the platforms' headers share. The test defines HIL_ADDRESS, and HIL_PIN_EN and the like from its `pins`. */
#ifndef HIL_COMMON_H
#define HIL_COMMON_H

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../hil.h"

#ifndef HIL_PIN_EN
#define HIL_PIN_EN (-1)
#endif
#ifndef HIL_PIN_PWM
#define HIL_PIN_PWM (-1)
#endif

/* One copy for all of a driver's files. */
#define HIL_SHARED __attribute__((weak))
#define BIT(n) (1UL << (n))
#define GENMASK(high, low) ((~0UL << (low)) & (~0UL >> (sizeof(long) * 8 - 1 - (high))))
#define ARRAY_SIZE(array) (sizeof(array) / sizeof *(array))
#define DIV_ROUND_UP(a, b) (((a) + (b) - 1) / (b))
#define DIV_ROUND_CLOSEST(a, b) (((a) + (b) / 2) / (b))

/* A pin drives nothing until it is made an output. */
enum hil_pin_mode { HIL_INPUT, HIL_OUTPUT, HIL_OPEN_DRAIN };
enum { HIL_PINS = 256 };
HIL_SHARED struct hil_pin { enum hil_pin_mode mode; bool level; } hil_pins[HIL_PINS] = {{HIL_INPUT, false}};

static inline void hil_set_level(int pin, int level) {
    struct hil_pin *own = &hil_pins[(uint8_t)pin];
    own->level = level;
    if (own->mode == HIL_INPUT || (own->mode == HIL_OPEN_DRAIN && level)) hil_pin_release(pin);
    else hil_pin_write(pin, level);
}

/* With a level below zero, the pin keeps the one last written. */
static inline int hil_set_mode(int pin, enum hil_pin_mode mode, int level) {
    hil_pins[(uint8_t)pin].mode = mode;
    hil_set_level(pin, level < 0 ? hil_pins[(uint8_t)pin].level : level);
    return 0;
}

/* Critical sections that nest. */
HIL_SHARED int hil_critical_depth = 0;
static inline void hil_enter_critical(void) { hil_mask_interrupts(true), hil_critical_depth++; }
static inline void hil_exit_critical(void) { hil_mask_interrupts(--hil_critical_depth > 0); }

static inline bool hil_i2c_write_read(uint8_t address, const void *out, size_t sent, void *in, size_t wanted) {
    return hil_i2c_write(address, (const uint8_t *)out, sent, false) && hil_i2c_read(address, (uint8_t *)in, wanted);
}

static inline bool hil_i2c_write_at(uint8_t address, uint8_t first, const void *data, size_t count) {
    uint8_t frame[count + 1];
    frame[0] = first;
    memcpy(frame + 1, data, count);
    return hil_i2c_write(address, frame, count + 1, true);
}

static inline bool hil_i2c_write_byte(uint8_t address, uint8_t first, uint8_t value) {
    return hil_i2c_write_at(address, first, &value, 1);
}

/* The driver moves the select. Either buffer may be null. */
static inline void hil_spi_exchange_all(const void *out, void *in, size_t count) {
    for (size_t place = 0; place < count; place++) {
        uint8_t received = hil_spi_exchange(out ? ((const uint8_t *)out)[place] : 0);
        if (in) ((uint8_t *)in)[place] = received;
    }
}
#endif
