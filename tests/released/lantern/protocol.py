from hil.chips.protocols.i2c import I2cProtocol


class Lantern(I2cProtocol):
    def describe(self, accesses, read, state):
        for text in super().describe(accesses, read, state):
            yield f"lantern: {text}"


PROTOCOL = {"i2c": Lantern}
