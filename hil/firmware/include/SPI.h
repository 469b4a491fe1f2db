/* Arduino's SPI master, on hil.h. The driver moves the select with digitalWrite. */
#ifndef HIL_SPI_H
#define HIL_SPI_H

#include "Arduino.h"

enum { SPI_MODE0, SPI_MODE1, SPI_MODE2, SPI_MODE3 };
/* Of an Uno's 16 MHz. */
enum {
    SPI_CLOCK_DIV2 = 2, SPI_CLOCK_DIV4 = 4, SPI_CLOCK_DIV8 = 8, SPI_CLOCK_DIV16 = 16, SPI_CLOCK_DIV32 = 32,
    SPI_CLOCK_DIV64 = 64, SPI_CLOCK_DIV128 = 128
};

struct SPISettings {
    SPISettings(uint32_t hertz = 4000000, int order = MSBFIRST, int mode = SPI_MODE0)
        : hertz(hertz), order(order), mode(mode) {}
    uint32_t hertz;
    int order, mode;
};

struct SPIClass {
    bool begun = false;
    SPISettings settings;

    void begin(int = 0, int = 0, int = 0, int = 0) { begun = true, beginTransaction(settings); }
    void end() { begun = false; }
    void beginTransaction(SPISettings to) { settings = to, hil_spi_format(to.hertz, to.mode, to.order == MSBFIRST); }
    void endTransaction() {}
    void setDataMode(int mode) { beginTransaction({settings.hertz, settings.order, mode}); }
    void setBitOrder(int order) { beginTransaction({settings.hertz, order, settings.mode}); }
    void setClockDivider(uint32_t divider) { beginTransaction({16000000 / divider, settings.order, settings.mode}); }

    uint8_t transfer(uint8_t value) {
        if (!begun) hil_fail("the driver uses SPI before SPI.begin(), so the bus does not work");
        return hil_spi_exchange(value);
    }

    uint16_t transfer16(uint16_t value) {
        int first = settings.order == MSBFIRST ? 8 : 0;
        int received = transfer(uint8_t(value >> first)) << first;
        return received | transfer(uint8_t(value >> (8 - first))) << (8 - first);
    }

    void transfer(void *data, size_t count) {
        for (uint8_t *next = (uint8_t *)data; count--; next++) *next = transfer(*next);
    }
};

inline SPIClass SPI;
#endif
