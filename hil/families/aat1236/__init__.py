"""AAT1236: five sinks in two groups, on a write-only I2C interface."""
