#include <Arduino.h>
#include <SPI.h>
#include <Wire.h>

struct Light {
    explicit Light(uint8_t address) : address(address) {}
    uint8_t address;

    void dim(int step) {
        Wire.beginTransmission(address);
        Wire.write(0x00);
        Wire.write(step);
        Serial.println(Wire.endTransmission());
    }
};

void setup() {
    Serial.begin(9600);
    pinMode(7, OUTPUT);
    digitalWrite(7, HIGH);
    delayMicroseconds(50);
    Wire.begin();
    Wire.setClock(100000);
}

// Built and linked, but never run.
void theRest() {
    noInterrupts(), interrupts(), cli(), sei();
    analogWrite(3, digitalRead(7) == LOW);
    shiftOut(1, 2, MSBFIRST, 0);
    delay(millis() + micros());
    Wire.requestFrom(0x36, Wire.available() + Wire.read());
    SPI.begin(), SPI.beginTransaction(SPISettings(1000000, MSBFIRST, SPI_MODE0));
    SPI.transfer(0), SPI.endTransaction();
}
