// AAT1236 on I2C, as an Arduino sketch.
#include <Wire.h>

const int EN_PIN = 7;
const byte ADDRESS = 0x36, BR_CTRL = 0x00, CH_CTRL = 0x01;

void setup() {
  pinMode(EN_PIN, OUTPUT);
  digitalWrite(EN_PIN, HIGH);
  delayMicroseconds(20);
  Wire.begin();
  Wire.setClock(400000);
}

// The chip takes pairs of a register and its value.
bool setBrightness(byte groupA, byte groupB) {
  const byte pairs[] = {BR_CTRL, byte(groupB << 4 | groupA), CH_CTRL, 0x1F};
  Wire.beginTransmission(ADDRESS);
  Wire.write(pairs, sizeof pairs);
  return Wire.endTransmission() == 0;
}

void loop() {}
