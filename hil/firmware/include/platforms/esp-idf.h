/* ESP-IDF's calls, on hil.h. */
#ifndef HIL_ESP_IDF_H
#define HIL_ESP_IDF_H

#include "common.h"

typedef int esp_err_t;
enum { ESP_FAIL = -1, ESP_OK, ESP_ERR_NO_MEM = 0x101, ESP_ERR_INVALID_ARG, ESP_ERR_INVALID_STATE, ESP_ERR_TIMEOUT = 0x107 };
#define IRAM_ATTR
#define BIT64(n) (1ULL << (n))
#define esp_err_to_name(error) "an error"
#define ESP_ERROR_CHECK(call) ((call) == ESP_OK ? (void)0 : hil_fail("ESP_ERROR_CHECK aborted at " #call))
#define ESP_RETURN_ON_ERROR(call, ...) do { esp_err_t hil_error = (call); if (hil_error) return hil_error; } while (0)
#define ESP_RETURN_ON_FALSE(condition, error, ...) do { if (!(condition)) return error; } while (0)

/* Logging. */
#define ESP_LOGI(...) ((void)0)
#define ESP_LOGD ESP_LOGI
#define ESP_LOGV ESP_LOGI
#define ESP_LOGW ESP_LOGI
#define ESP_LOGE ESP_LOGI

/* Time. At the usual 100 Hz, pdMS_TO_TICKS(1) is no tick at all, and a delay ends at a tick, so up to one early. */
#ifndef CONFIG_FREERTOS_HZ
#define CONFIG_FREERTOS_HZ 100
#endif
typedef uint32_t TickType_t;
#define configTICK_RATE_HZ CONFIG_FREERTOS_HZ
#define portTICK_PERIOD_MS (1000 / configTICK_RATE_HZ)
#define portMAX_DELAY 0xFFFFFFFFu
#define pdMS_TO_TICKS(time) ((TickType_t)((time) * configTICK_RATE_HZ / 1000))
#define esp_rom_delay_us hil_delay_us
#define ets_delay_us hil_delay_us
#define esp_timer_get_time() ((int64_t)hil_clock(1000))
#define xTaskGetTickCount() ((TickType_t)hil_clock(portTICK_PERIOD_MS * 1000000))

static inline void vTaskDelay(TickType_t ticks) {
    int64_t tick = portTICK_PERIOD_MS * 1000;
    hil_require_interrupts("sleeps");
    if (ticks) hil_delay_ns(1000 * (ticks * tick - (esp_timer_get_time() % tick + tick) % tick));
}

/* Locks. Only a critical section keeps interrupts away. */
typedef int portMUX_TYPE, *SemaphoreHandle_t;
enum { pdFALSE, pdTRUE, portMUX_INITIALIZER_UNLOCKED = 0 };
#define portENTER_CRITICAL(lock) hil_enter_critical()
#define portEXIT_CRITICAL(lock) hil_exit_critical()
#define taskENTER_CRITICAL portENTER_CRITICAL
#define taskEXIT_CRITICAL portEXIT_CRITICAL
#define portDISABLE_INTERRUPTS() hil_mask_interrupts(true)
#define portENABLE_INTERRUPTS() hil_mask_interrupts(false)
#define xSemaphoreCreateMutex() ((SemaphoreHandle_t)malloc(sizeof(int)))
#define xSemaphoreTake(lock, timeout) pdTRUE
#define xSemaphoreGive(lock) pdTRUE

/* GPIO. */
typedef int gpio_num_t, gpio_mode_t;
#define HIL_TEN_PINS(tens) GPIO_NUM_##tens##0, GPIO_NUM_##tens##1, GPIO_NUM_##tens##2, GPIO_NUM_##tens##3, \
    GPIO_NUM_##tens##4, GPIO_NUM_##tens##5, GPIO_NUM_##tens##6, GPIO_NUM_##tens##7, GPIO_NUM_##tens##8, GPIO_NUM_##tens##9
enum { GPIO_NUM_NC = -1, HIL_TEN_PINS(), HIL_TEN_PINS(1), HIL_TEN_PINS(2), HIL_TEN_PINS(3), HIL_TEN_PINS(4) };
enum {
    GPIO_MODE_INPUT = HIL_INPUT, GPIO_MODE_OUTPUT = HIL_OUTPUT, GPIO_MODE_INPUT_OUTPUT = HIL_OUTPUT,
    GPIO_MODE_OUTPUT_OD = HIL_OPEN_DRAIN, GPIO_MODE_INPUT_OUTPUT_OD = HIL_OPEN_DRAIN
};
enum { GPIO_PULLUP_DISABLE, GPIO_PULLUP_ENABLE, GPIO_PULLDOWN_DISABLE = 0, GPIO_PULLDOWN_ENABLE, GPIO_INTR_DISABLE = 0 };
typedef struct { uint64_t pin_bit_mask; gpio_mode_t mode; int pull_up_en, pull_down_en, intr_type; } gpio_config_t;
#define gpio_set_direction(pin, mode) hil_set_mode(pin, (enum hil_pin_mode)(mode), -1)
#define gpio_reset_pin(pin) gpio_set_direction(pin, GPIO_MODE_INPUT)
#define gpio_set_level(pin, level) (hil_set_level(pin, level), ESP_OK)
#define gpio_get_level hil_pin_read

static inline esp_err_t gpio_config(const gpio_config_t *config) {
    for (int pin = 0; pin < 64; pin++)
        if (config->pin_bit_mask >> pin & 1) gpio_set_direction(pin, config->mode);
    return ESP_OK;
}

/* I2C, by the driver of version 5.2 and by the older one's whole transfers. */
typedef int i2c_port_t;
enum { I2C_NUM_0, I2C_NUM_1, I2C_MODE_MASTER, I2C_CLK_SRC_DEFAULT, I2C_ADDR_BIT_LEN_7 };
typedef struct {
    int mode, sda_io_num, scl_io_num, sda_pullup_en, scl_pullup_en;
    struct { uint32_t clk_speed; } master;
    int clk_flags;
} i2c_config_t;
typedef struct {
    int i2c_port, sda_io_num, scl_io_num, clk_source, glitch_ignore_cnt;
    struct { bool enable_internal_pullup; } flags;
} i2c_master_bus_config_t, *i2c_master_bus_handle_t;
typedef struct { int dev_addr_length; uint16_t device_address; uint32_t scl_speed_hz; } i2c_device_config_t, *i2c_master_dev_handle_t;
HIL_SHARED bool hil_i2c_is_installed = false;
#define HIL_COPY(from) memcpy(malloc(sizeof *(from)), from, sizeof *(from))
#define HIL_STATUS(acknowledged) (!hil_i2c_is_installed ? ESP_ERR_INVALID_STATE : (acknowledged) ? ESP_OK : ESP_FAIL)
#define i2c_param_config(port, config) (hil_i2c_clock((config)->master.clk_speed), ESP_OK)
#define i2c_driver_install(...) (hil_i2c_is_installed = true, ESP_OK)
#define i2c_master_write_to_device(port, address, data, count, timeout) HIL_STATUS(hil_i2c_write(address, data, count, true))
#define i2c_master_read_from_device(port, address, data, count, timeout) HIL_STATUS(hil_i2c_read(address, data, count))
#define i2c_master_write_read_device(port, address, out, sent, in, wanted, timeout) \
    HIL_STATUS(hil_i2c_write_read(address, out, sent, in, wanted))
#define i2c_new_master_bus(config, bus) (*(bus) = (i2c_master_bus_handle_t)HIL_COPY(config), i2c_driver_install())
#define i2c_master_bus_add_device(bus, config, device) \
    (*(device) = (i2c_master_dev_handle_t)HIL_COPY(config), hil_i2c_clock((config)->scl_speed_hz), i2c_driver_install())
#define i2c_master_transmit(device, ...) i2c_master_write_to_device(0, (device)->device_address, __VA_ARGS__)
#define i2c_master_receive(device, ...) i2c_master_read_from_device(0, (device)->device_address, __VA_ARGS__)
#define i2c_master_transmit_receive(device, ...) i2c_master_write_read_device(0, (device)->device_address, __VA_ARGS__)

/* SPI. With no spics_io_num, the driver moves the select. */
enum { SPI2_HOST = 1, SPI3_HOST, SPI_DMA_DISABLED = 0, SPI_DMA_CH_AUTO = 3, SPI_TRANS_USE_RXDATA = 4, SPI_TRANS_USE_TXDATA = 8 };
typedef struct { int mosi_io_num, miso_io_num, sclk_io_num, quadwp_io_num, quadhd_io_num, max_transfer_sz; } spi_bus_config_t;
typedef struct { int mode, clock_speed_hz, spics_io_num, queue_size; } spi_device_interface_config_t, *spi_device_handle_t;
typedef struct {
    uint32_t flags;
    size_t length, rxlength;
    union { const void *tx_buffer; uint8_t tx_data[4]; };
    union { void *rx_buffer; uint8_t rx_data[4]; };
} spi_transaction_t;
#define spi_bus_initialize(host, config, dma) ESP_OK
#define spi_bus_add_device(host, config, device) (*(device) = (spi_device_handle_t)HIL_COPY(config), ESP_OK)
#define spi_device_polling_transmit spi_device_transmit

static inline esp_err_t spi_device_transmit(spi_device_handle_t device, spi_transaction_t *it) {
    const void *out = it->flags & SPI_TRANS_USE_TXDATA ? it->tx_data : it->tx_buffer;
    void *in = it->flags & SPI_TRANS_USE_RXDATA ? it->rx_data : it->rx_buffer;
    if (it->length % 8 || !out) hil_fail("an SPI transaction must send whole bytes; its length counts bits");
    hil_spi_format(device->clock_speed_hz, device->mode, true);
    if (device->spics_io_num < 0) hil_spi_exchange_all(out, in, it->length / 8);
    else hil_spi_transfer((const uint8_t *)out, (uint8_t *)in, it->length / 8);
    return ESP_OK;
}
#endif
