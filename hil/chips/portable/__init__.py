"""Following a register device. The sigrok decoders get copies of these modules, so they run on Python 3.4."""
