"""A real rig: FTDI adapters, a logic analyzer, and whatever meters, supplies and relays it has."""
