"""Emulated chips, for each kind of bus. A model has only pins: timed edges in; levels, currents and voltages out."""
