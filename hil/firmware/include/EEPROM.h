/* Arduino's EEPROM, which is erased at the start of each run. */
#ifndef HIL_EEPROM_H
#define HIL_EEPROM_H

#include "Arduino.h"

struct EEPROMClass {
    uint8_t cells[1024];

    EEPROMClass() { memset(cells, 0xFF, sizeof cells); }
    uint16_t length() const { return sizeof cells; }
    uint8_t &operator[](int at) { return cells[at]; }
    uint8_t read(int at) const { return cells[at]; }
    void write(int at, uint8_t value) { cells[at] = value; }
    void update(int at, uint8_t value) { write(at, value); }
    template <class Any> Any &get(int at, Any &value) const { return memcpy(&value, cells + at, sizeof value), value; }
    template <class Any> void put(int at, const Any &value) { memcpy(cells + at, &value, sizeof value); }
};

inline EEPROMClass EEPROM;
#endif
