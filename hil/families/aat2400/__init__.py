"""AAT2400 (master, sinks 1-8) and AAT2401 (slave, sinks 9-16): SPI, and PWM timed by VSYNC."""
