"""Following a register device. The sigrok decoders share these modules, so they must run on Python 3.4."""
