/* Arduino's I2C master, on hil.h. */
#ifndef HIL_WIRE_H
#define HIL_WIRE_H

#include "Arduino.h"

class TwoWire {
  public:
    void begin(int = 0, int = 0) { begun_ = true; }
    void end() { begun_ = false; }
    void setClock(uint32_t hertz) { hil_i2c_clock(hertz); }
    void beginTransmission(int address) { address_ = address, sent_ = 0; }
    size_t write(uint8_t value) { return sent_ < sizeof out_ ? (out_[sent_++] = value, 1) : 0; }

    size_t write(const uint8_t *data, size_t count) {
        size_t taken = 0;
        while (taken < count && write(data[taken])) taken++;
        return taken;
    }

    uint8_t endTransmission(bool stop = true) {
        require_begun();
        return hil_i2c_write(address_, out_, sent_, stop) ? 0 : 2;
    }

    uint8_t requestFrom(int address, int count, int = true) {
        require_begun();
        size_t wanted = min((size_t)count, sizeof in_);
        next_ = 0;
        return received_ = hil_i2c_read(address, in_, wanted) ? wanted : 0;
    }

    int available() { return received_ - next_; }
    int read() { return available() ? in_[next_++] : -1; }

  private:
    void require_begun() {
        if (!begun_) hil_fail("the driver uses Wire before Wire.begin(), so the bus does not work");
        hil_require_interrupts("uses Wire");
    }

    bool begun_ = false;
    /* 32 bytes, as on an AVR, where a longer write is cut short. */
    uint8_t out_[32], in_[32], address_ = 0, sent_ = 0, received_ = 0, next_ = 0;
};

inline TwoWire Wire;
#endif
