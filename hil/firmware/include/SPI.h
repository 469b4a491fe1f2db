/* Arduino's SPI master, on hil.h. The driver moves the select with digitalWrite. */
#ifndef HIL_SPI_H
#define HIL_SPI_H

#include "Arduino.h"

enum { SPI_MODE0, SPI_MODE1, SPI_MODE2, SPI_MODE3 };

struct SPISettings {
    SPISettings(uint32_t hertz = 4000000, int order = MSBFIRST, int mode = SPI_MODE0)
        : hertz(hertz), order(order), mode(mode) {}
    uint32_t hertz;
    int order, mode;
};

struct SPIClass {
    void begin() { beginTransaction(SPISettings()); }
    void end() {}
    void beginTransaction(SPISettings to) { hil_spi_format(to.hertz, to.mode, to.order == MSBFIRST); }
    void endTransaction() {}
    uint8_t transfer(uint8_t value) { return hil_spi_exchange(value); }

    void transfer(void *data, size_t count) {
        for (uint8_t *next = (uint8_t *)data; count--; next++) *next = transfer(*next);
    }
};

inline SPIClass SPI;
#endif
