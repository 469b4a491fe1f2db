/* ST's HAL, on hil.h. PA0 to PA15 are pins 0 to 15, PB0 is 16, and so on. */
#ifndef HIL_STM32_H
#define HIL_STM32_H

#include "common.h"

typedef enum { HAL_OK, HAL_ERROR, HAL_BUSY, HAL_TIMEOUT } HAL_StatusTypeDef;
#define HAL_MAX_DELAY 0xFFFFFFFFu
#define UNUSED(name) ((void)(name))

/* Time. HAL_Delay waits for one tick more than it is asked. */
#define HAL_GetTick hil_millis
static inline void HAL_Delay(uint32_t milliseconds) {
    uint32_t began = HAL_GetTick();
    hil_delay_ms(milliseconds);
    while (HAL_GetTick() - began <= milliseconds) {}
}

/* The cycle counter, in steps of a microsecond. */
#define SystemCoreClock 64000000u
#define HAL_RCC_GetHCLKFreq() SystemCoreClock
enum { DWT_CTRL_CYCCNTENA_Msk = 1, CoreDebug_DEMCR_TRCENA_Msk = 1 << 24 };
HIL_SHARED struct hil_debug { uint32_t CYCCNT, CTRL, DEMCR, last_read; } hil_debug = {0};
#define CoreDebug (&hil_debug)
#define DWT hil_counted_debug()

static inline struct hil_debug *hil_counted_debug(void) {
    uint32_t now = hil_micros();
    hil_debug.CYCCNT += (now - hil_debug.last_read) * (SystemCoreClock / 1000000);
    hil_debug.last_read = now;
    return &hil_debug;
}

/* Interrupts. */
HIL_SHARED bool hil_primask = false;
#define __get_PRIMASK() hil_primask
#define __set_PRIMASK(masked) hil_mask_interrupts(hil_primask = (masked))
#define __disable_irq() __set_PRIMASK(true)
#define __enable_irq() __set_PRIMASK(false)
#define __NOP() ((void)0)

/* GPIO. Generated code makes the pins outputs, so they are taken to be until HAL_GPIO_Init says otherwise. */
typedef struct { int first_pin; uint16_t configured; } GPIO_TypeDef;
typedef struct { uint32_t Pin, Mode, Pull, Speed, Alternate; } GPIO_InitTypeDef;
typedef enum { GPIO_PIN_RESET, GPIO_PIN_SET } GPIO_PinState;
enum { GPIO_MODE_INPUT = HIL_INPUT, GPIO_MODE_OUTPUT_PP = HIL_OUTPUT, GPIO_MODE_OUTPUT_OD = HIL_OPEN_DRAIN };
enum { GPIO_NOPULL, GPIO_PULLUP, GPIO_PULLDOWN };
enum { GPIO_SPEED_FREQ_LOW, GPIO_SPEED_FREQ_MEDIUM, GPIO_SPEED_FREQ_HIGH, GPIO_SPEED_FREQ_VERY_HIGH };
enum {
    GPIO_PIN_0 = 0x1, GPIO_PIN_1 = 0x2, GPIO_PIN_2 = 0x4, GPIO_PIN_3 = 0x8, GPIO_PIN_4 = 0x10, GPIO_PIN_5 = 0x20,
    GPIO_PIN_6 = 0x40, GPIO_PIN_7 = 0x80, GPIO_PIN_8 = 0x100, GPIO_PIN_9 = 0x200, GPIO_PIN_10 = 0x400,
    GPIO_PIN_11 = 0x800, GPIO_PIN_12 = 0x1000, GPIO_PIN_13 = 0x2000, GPIO_PIN_14 = 0x4000, GPIO_PIN_15 = 0x8000
};
HIL_SHARED GPIO_TypeDef hil_ports[] = {{0}, {16}, {32}, {48}, {64}};
#define GPIOA (&hil_ports[0])
#define GPIOB (&hil_ports[1])
#define GPIOC (&hil_ports[2])
#define GPIOD (&hil_ports[3])
#define GPIOE (&hil_ports[4])
#define __HAL_RCC_GPIOA_CLK_ENABLE() ((void)0)
#define __HAL_RCC_GPIOB_CLK_ENABLE() ((void)0)
#define __HAL_RCC_GPIOC_CLK_ENABLE() ((void)0)
#define __HAL_RCC_GPIOD_CLK_ENABLE() ((void)0)
#define __HAL_RCC_GPIOE_CLK_ENABLE() ((void)0)
#define HIL_EACH_BIT(bit, mask) for (int bit = 0; bit < 16; bit++) if ((mask) >> bit & 1)

static inline void HAL_GPIO_Init(GPIO_TypeDef *port, const GPIO_InitTypeDef *init) {
    port->configured |= init->Pin;
    HIL_EACH_BIT(bit, init->Pin) hil_set_mode(port->first_pin + bit, (enum hil_pin_mode)init->Mode, -1);
}

static inline void HAL_GPIO_WritePin(GPIO_TypeDef *port, uint16_t pins, int level) {
    HIL_EACH_BIT(bit, pins) {
        if (port->configured >> bit & 1) hil_set_level(port->first_pin + bit, level);
        else hil_set_mode(port->first_pin + bit, HIL_OUTPUT, !!level);
    }
}

static inline void HAL_GPIO_TogglePin(GPIO_TypeDef *port, uint16_t pins) {
    HIL_EACH_BIT(bit, pins) HAL_GPIO_WritePin(port, 1 << bit, !hil_pins[port->first_pin + bit].level);
}

static inline GPIO_PinState HAL_GPIO_ReadPin(GPIO_TypeDef *port, uint16_t pin) {
    return (GPIO_PinState)hil_pin_read(port->first_pin + __builtin_ctz(pin));
}

/* I2C, whose addresses are shifted left by one; and SPI. Their clocks are hil.h's. */
typedef struct { int unused; } I2C_HandleTypeDef, SPI_HandleTypeDef;
HIL_SHARED I2C_HandleTypeDef hi2c1 = {0}, hi2c2 = {0};
HIL_SHARED SPI_HandleTypeDef hspi1 = {0}, hspi2 = {0};
enum { I2C_MEMADD_SIZE_8BIT = 1 };
#define HIL_STATUS(acknowledged) ((acknowledged) ? HAL_OK : HAL_ERROR)
#define HAL_I2C_IsDeviceReady(bus, address, tries, timeout) HAL_I2C_Master_Transmit(bus, address, NULL, 0, timeout)
#define HAL_I2C_Master_Transmit(bus, address, data, count, timeout) HIL_STATUS(hil_i2c_write((address) >> 1, data, count, true))
#define HAL_I2C_Master_Receive(bus, address, data, count, timeout) HIL_STATUS(hil_i2c_read((address) >> 1, data, count))
#define HAL_I2C_Mem_Write(bus, address, at, size, data, count, timeout) HIL_STATUS(hil_i2c_write_at((address) >> 1, at, data, count))
#define HAL_I2C_Mem_Read(bus, address, at, size, data, count, timeout) HIL_STATUS(hil_i2c_read_at((address) >> 1, at, data, count))
#define HAL_SPI_TransmitReceive(bus, out, in, count, timeout) (hil_spi_exchange_all(out, in, count), HAL_OK)
#define HAL_SPI_Transmit(bus, out, count, timeout) HAL_SPI_TransmitReceive(bus, out, NULL, count, timeout)
#define HAL_SPI_Receive(bus, in, count, timeout) HAL_SPI_TransmitReceive(bus, NULL, in, count, timeout)

static inline bool hil_i2c_read_at(uint8_t address, uint8_t at, void *data, size_t count) {
    return hil_i2c_write_read(address, &at, 1, data, count);
}
#endif
