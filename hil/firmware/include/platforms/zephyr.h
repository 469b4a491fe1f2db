/* Zephyr's calls, on hil.h. The devicetree has one instance, hil_device, which hil_probe() initialises.
   Its property `steps` is the macro HIL_DT_steps, which the test defines. */
#ifndef HIL_ZEPHYR_H
#define HIL_ZEPHYR_H

#include "common.h"

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) < (b) ? (b) : (a))
#define CLAMP(value, low, high) MIN(MAX(value, low), high)
#define ARG_UNUSED(name) ((void)(name))

/* Logging. */
#define LOG_MODULE_REGISTER(...) struct device
#define LOG_MODULE_DECLARE LOG_MODULE_REGISTER
#define printk(...) ((void)0)
#define LOG_DBG printk
#define LOG_INF printk
#define LOG_WRN printk
#define LOG_ERR printk

/* Time. A sleep lasts whole ticks, and may last one more. */
#ifndef CONFIG_SYS_CLOCK_TICKS_PER_SEC
#define CONFIG_SYS_CLOCK_TICKS_PER_SEC 10000
#endif
#define HIL_TICK_US (1000000 / CONFIG_SYS_CLOCK_TICKS_PER_SEC)
#define K_USEC(time) (time)
#define K_MSEC(time) ((time) * 1000)
#define K_NO_WAIT 0
#define K_FOREVER (-1)
#define k_busy_wait hil_delay_us
#define k_usleep k_sleep
#define k_msleep(time) k_sleep(K_MSEC(time))
#define k_uptime_get_32 hil_millis
#define k_cycle_get_32 hil_micros
#define k_cyc_to_us_floor32(cycles) (cycles)
#define k_cyc_to_us_ceil32(cycles) (cycles)

static inline int k_sleep(uint32_t us) {
    uint32_t whole = DIV_ROUND_UP(us, HIL_TICK_US) * HIL_TICK_US;
    return hil_sleep_us(whole, whole + HIL_TICK_US), 0;
}

/* Locks. */
struct k_mutex { int unused; };
struct k_spinlock { int unused; };
typedef bool k_spinlock_key_t;
#define K_MUTEX_DEFINE(name) struct k_mutex name
#define k_mutex_init(lock) 0
#define k_mutex_lock(lock, timeout) 0
#define k_mutex_unlock(lock) 0
#define k_sched_lock() ((void)0)
#define k_sched_unlock() ((void)0)
#define irq_lock() hil_mask_interrupts(true)
#define irq_unlock(key) hil_mask_interrupts(key)
#define k_spin_lock(lock) irq_lock()
#define k_spin_unlock(lock, key) irq_unlock(key)

/* Devices. */
struct device { const char *name; const void *config, *api; void *data; };
static const struct device hil_controller = {"hil"};
#define device_is_ready(device) ((device) != NULL)
#define DEVICE_DT_GET(node) (&hil_controller)
#define DEVICE_API(kind, name) const struct kind##_driver_api name
#define DT_INST_PROP(instance, name) HIL_DT_##name
#define DT_INST_FOREACH_STATUS_OKAY(macro) macro(0)
#define DEVICE_DT_INST_DEFINE(instance, init, pm, data, config, level, priority, api) \
    const struct device hil_device = {"hil", config, api, data}; \
    void hil_probe(void) { if ((*(init))(&hil_device)) hil_fail("the driver's init returned an error"); }

/* GPIO. Every pin from the devicetree is the chip's enable. */
enum {
    GPIO_INPUT = 1, GPIO_OUTPUT = 2, GPIO_OUTPUT_LOW = 6, GPIO_OUTPUT_HIGH = 10, GPIO_OPEN_DRAIN = 16,
    GPIO_OUTPUT_INACTIVE = GPIO_OUTPUT_LOW, GPIO_OUTPUT_ACTIVE = GPIO_OUTPUT_HIGH, GPIO_ACTIVE_HIGH = 0, GPIO_PULL_UP = 0
};
struct gpio_dt_spec { const struct device *port; int pin, dt_flags; };
#define GPIO_DT_SPEC_GET(...) {&hil_controller, HIL_PIN_EN, 0}
#define GPIO_DT_SPEC_INST_GET GPIO_DT_SPEC_GET
#define GPIO_DT_SPEC_INST_GET_OR GPIO_DT_SPEC_GET
#define gpio_is_ready_dt(spec) true
#define gpio_pin_set(port, pin, level) (hil_set_level(pin, level), 0)
#define gpio_pin_get(port, pin) hil_pin_read(pin)
#define gpio_pin_set_dt(spec, level) gpio_pin_set((spec)->port, (spec)->pin, level)
#define gpio_pin_get_dt(spec) hil_pin_read((spec)->pin)
#define gpio_pin_toggle_dt(spec) gpio_pin_set_dt(spec, !hil_pins[(uint8_t)(spec)->pin].level)
#define gpio_pin_configure_dt(spec, flags) gpio_pin_configure((spec)->port, (spec)->pin, flags)

static inline int gpio_pin_configure(const struct device *port, int pin, int flags) {
    enum hil_pin_mode mode = !(flags & GPIO_OUTPUT) ? HIL_INPUT : flags & GPIO_OPEN_DRAIN ? HIL_OPEN_DRAIN : HIL_OUTPUT;
    int level = (flags & GPIO_OUTPUT_HIGH) == GPIO_OUTPUT_HIGH ? 1 : (flags & GPIO_OUTPUT_LOW) == GPIO_OUTPUT_LOW ? 0 : -1;
    return (void)port, hil_set_mode(pin, mode, level);
}

/* The LED class. */
struct led_driver_api {
    int (*on)(const struct device *, uint32_t), (*off)(const struct device *, uint32_t);
    int (*set_brightness)(const struct device *, uint32_t, uint8_t);
    void *blink, *get_info, *set_color, *write_channels;
};
#define HIL_LED(device) ((const struct led_driver_api *)(device)->api)
#define led_on(device, led) HIL_LED(device)->on(device, led)
#define led_off(device, led) HIL_LED(device)->off(device, led)
#define led_set_brightness(device, led, value) HIL_LED(device)->set_brightness(device, led, value)

/* I2C. */
struct i2c_dt_spec { const struct device *bus; uint16_t addr; };
#define I2C_DT_SPEC_GET(...) {&hil_controller, HIL_ADDRESS}
#define I2C_DT_SPEC_INST_GET I2C_DT_SPEC_GET
#define i2c_is_ready_dt(spec) true
#define HIL_STATUS(acknowledged) ((acknowledged) ? 0 : -EIO)
#define i2c_write(bus, data, count, address) HIL_STATUS(hil_i2c_write(address, data, count, true))
#define i2c_write_dt(spec, data, count) i2c_write((spec)->bus, data, count, (spec)->addr)
#define i2c_read_dt(spec, data, count) HIL_STATUS(hil_i2c_read((spec)->addr, data, count))
#define i2c_write_read_dt(spec, ...) HIL_STATUS(hil_i2c_write_read((spec)->addr, __VA_ARGS__))
#define i2c_burst_write_dt(spec, ...) HIL_STATUS(hil_i2c_write_at((spec)->addr, __VA_ARGS__))
#define i2c_reg_write_byte_dt(spec, at, value) HIL_STATUS(hil_i2c_write_byte((spec)->addr, at, value))

static inline int i2c_reg_read_byte_dt(const struct i2c_dt_spec *spec, uint8_t at, uint8_t *value) {
    return i2c_write_read_dt(spec, &at, 1, value, 1);
}

/* SPI, at HIL_DT_spi_max_frequency. */
#ifndef HIL_DT_spi_max_frequency
#define HIL_DT_spi_max_frequency 1000000
#endif
enum { SPI_OP_MODE_MASTER, SPI_TRANSFER_MSB = 0, SPI_MODE_CPHA = 1, SPI_MODE_CPOL = 2, SPI_TRANSFER_LSB = 4 };
struct spi_buf { void *buf; size_t len; };
struct spi_buf_set { const struct spi_buf *buffers; size_t count; };
struct spi_dt_spec { const struct device *bus; int operation; };
#define SPI_WORD_SET(bits) 0
#define SPI_DT_SPEC_GET(node, operation, ...) {&hil_controller, operation}
#define SPI_DT_SPEC_INST_GET SPI_DT_SPEC_GET
#define spi_is_ready_dt(spec) true
#define spi_write_dt(spec, out) spi_transceive_dt(spec, out, NULL)

/* Copies between a set of buffers and one frame, and gives their length. */
static inline size_t hil_spi_copy(const struct spi_buf_set *set, uint8_t *frame, bool to_frame) {
    size_t count = 0;
    for (size_t place = 0; set && place < set->count; count += set->buffers[place++].len) {
        struct spi_buf part = set->buffers[place];
        if (frame && part.buf) memcpy(to_frame ? frame + count : part.buf, to_frame ? part.buf : frame + count, part.len);
    }
    return count;
}

static inline int spi_transceive_dt(const struct spi_dt_spec *spec, const struct spi_buf_set *out, const struct spi_buf_set *in) {
    uint8_t frame[MAX(hil_spi_copy(out, NULL, true), hil_spi_copy(in, NULL, false))];
    hil_spi_copy(out, (uint8_t *)memset(frame, 0, sizeof frame), true);
    hil_spi_format(HIL_DT_spi_max_frequency, spec->operation & 3, !(spec->operation & SPI_TRANSFER_LSB));
    hil_spi_transfer(frame, frame, sizeof frame);
    hil_spi_copy(in, frame, false);
    return 0;
}
#endif
